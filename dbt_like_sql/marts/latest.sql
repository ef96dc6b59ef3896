with last_days as materialized (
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
-- Each table is cut down first, or the join would hash all of its history.
{%- for table, alias in [
    ('intermediate.issuer_days', 'i'), ('marts.kmv', 'k'), ('marts.credit_states', 's'), ('marts.credit_scores', 'c'),
    ('marts.financial_health', 'h'), ('marts.early_warnings', 'w'), ('marts.relative_value', 'v'),
    ('marts.signals', 'g'), ('marts.rating_overrides', 'o'),
] %}
left join (
    from {{ ref(table) }} where date in (select date from last_days) and (date, ticker) in (select date, ticker from last_days)
) {{ alias }} using (date, ticker)
{%- endfor %}
left join earlier using (ticker)
