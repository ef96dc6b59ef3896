with last_days as materialized (
    select ticker, max(date) as date from {{ ref('intermediate.issuer_days') }} where date <= $end group by all
),

a_month_ago as (
    select date from {{ ref('staging.calendar') }} where date < $end order by date desc limit 1 offset 20
),

earlier_scores as (
    select ticker, credit_score as earlier_score from {{ ref('marts.credit_scores') }} where date = (from a_month_ago)
),

earlier_risks as (
    select ticker, default_probability_1y as earlier_risk from {{ ref('marts.default_risk') }} where date = (from a_month_ago)
)

select
    last_days.ticker, date as as_of, date = $end as is_current, credit_score, health_score,
    case when is_current then credit_score - earlier_score end as score_change,
    s.state, s.agency_state, implied_state, s.uses_defaults, override_state, o.reason as override_reason,
    distance_to_default, r.default_probability_1y as default_probability, downgrade_probability,
    i.cds_spread_bp, cds_age_days, fair_spread_bp, position, statement_known_on,
    r.default_probability_5y, case when is_current then earlier_risk end as earlier_default_probability,
    market_state, market_rating, missing_inputs, r.is_financial,
    s.default_probability_1y as cycle_probability, outside_training, e.event as credit_event, e.defaulted_on
from last_days
-- Each table is cut down first, or the join would hash all of its history.
{%- for table, alias in [
    ('intermediate.issuer_days', 'i'), ('marts.kmv', 'k'), ('marts.credit_states', 's'), ('marts.credit_scores', 'c'),
    ('marts.financial_health', 'h'), ('marts.early_warnings', 'w'), ('marts.relative_value', 'v'),
    ('marts.signals', 'g'), ('marts.rating_overrides', 'o'), ('marts.default_risk', 'r'),
] %}
left join (
    from {{ ref(table) }} where date in (select date from last_days) and (date, ticker) in (select date, ticker from last_days)
) {{ alias }} using (date, ticker)
{%- endfor %}
left join earlier_scores using (ticker)
left join earlier_risks using (ticker)
asof left join {{ ref('intermediate.event_defaults') }} e on e.ticker = last_days.ticker and last_days.date >= e.known_on
