with last_days as (
    select ticker, max(date) as date from {{ ref('intermediate.issuer_days') }} where date <= $end group by all
),

earlier as (
    select ticker, credit_score as earlier_score
    from {{ ref('marts.credit_scores') }}
    where date = (select date from {{ ref('staging.calendar') }} where date < $end order by date desc limit 1 offset 20)
)

select
    ticker, date as as_of, date = $end as is_current, credit_score, health_score,
    case when is_current then credit_score - earlier_score end as score_change,
    s.state, s.agency_state, implied_state, uses_defaults, override_state, o.reason as override_reason,
    distance_to_default, default_probability_1y as default_probability, downgrade_probability,
    i.cds_spread_bp, cds_age_days, fair_spread_bp, position, statement_known_on
from last_days
join {{ ref('intermediate.issuer_days') }} i using (date, ticker)
left join {{ ref('marts.kmv') }} using (date, ticker)
left join {{ ref('marts.credit_states') }} s using (date, ticker)
left join {{ ref('marts.credit_scores') }} using (date, ticker)
left join {{ ref('marts.financial_health') }} using (date, ticker)
left join {{ ref('marts.early_warnings') }} using (date, ticker)
left join {{ ref('marts.relative_value') }} using (date, ticker)
left join {{ ref('marts.signals') }} using (date, ticker)
left join {{ ref('marts.rating_overrides') }} o using (date, ticker)
left join earlier using (ticker)
