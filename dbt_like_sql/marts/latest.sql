with last_days as materialized (
    select ticker, max(date) as date from {{ ref('intermediate.issuer_days') }} where date <= $end group by all
),

a_month_ago as (
    select date from {{ ref('staging.calendar') }} where date < $end order by date desc limit 1 offset 20
),

earlier_risks as (
    select ticker, default_probability_1y as earlier_risk from {{ ref('marts.default_risk') }} where date = (from a_month_ago)
),

estimated as (
    select ticker from {{ ref('intermediate.statements') }} join last_days using (ticker)
    where known_on <= date group by all having arg_max(debt_is_estimated, known_on)
    union
    select ticker from {{ ref('intermediate.market_caps') }} join last_days using (ticker)
    where known_on <= date group by all having arg_max(coalesce(is_public_float, false), known_on)
),

notices as ({% include 'parts/standing_notices.sql' %}),

ended as {{ last_endings() }}

select
    last_days.ticker, date as as_of, date = $end as is_current, credit_score, health_score,
    case when is_current then c.score_change end as score_change,
    s.state, s.agency_state, implied_state, s.uses_defaults, override_state, o.reason as override_reason,
    distance_to_default, r.default_probability_1y as default_probability, downgrade_probability,
    i.cds_spread_bp, cds_age_days + ($end - date) as cds_age_days, fair_spread_bp, position, statement_known_on,
    r.default_probability_5y, case when is_current then earlier_risk end as earlier_default_probability,
    market_state, market_rating, missing_inputs, r.is_financial, r.is_outside_us, r.model, level_is_borrowed,
    s.default_probability_1y as cycle_probability, outside_training, e.event as credit_event, e.defaulted_on,
    case
        when is_current and is_listed then if(prices_are_stale, 'halted', 'trading')
        when is_unlisted then if(is_current, 'unlisted', 'ended')
        when ended_on >= last_traded_on - 365 then 'ended'
        else 'unpriced'
    end as listing,
    last_traded_on, market_cap_on, last_spread_bp, last_quoted_on,
    case
        when listing in ('halted', 'trading') or is_unlisted or starts_with(r.stale_inputs, 'prices') then r.stale_inputs
        else concat_ws(', ', 'prices', r.stale_inputs)
    end as stale_inputs,
    case when not coalesce(e.in_default, false) then notices.bankruptcy_notice_on end as bankruptcy_notice_on,
    case when standing_mean > coalesce(agency_mean, 10) then floor(standing_mean + 0.5) end as withdrawn_state,
    nullif(concat_ws(', ',
        case when e.in_default then 'in default' when notices.bankruptcy_notice_on is not null then 'notice of bankruptcy' end,
        case listing when 'trading' then null when 'unpriced' then 'prices stopped' else listing end,
        case when listing in ('trading', 'unlisted') and r.stale_inputs != 'statement lines' then 'stale' end,
        case when contains(missing_inputs, 'market_leverage') or last_days.ticker in (from estimated) then 'estimated' end,
        case when r.is_financial then 'financial' end,
        case when r.is_outside_us then 'non-US' end
    ), '') as cautions,
    -- Most delistings are takeovers of sound firms.
    is_current or listing = 'unpriced' and coalesce(
        r.default_probability_1y >= {{ setting('warnings.watch_probability') }} or s.state >= 17 or e.in_default
        or notices.bankruptcy_notice_on is not null or last_days.ticker in (select ticker from {{ tape_on('$end', 'true') }}),
        false
    ) as is_watched
from last_days
-- Each table is cut down first, or its join would hash every day.
{%- for table, alias in [
    ('intermediate.issuer_days', 'i'), ('marts.kmv', 'k'), ('marts.credit_states', 's'), ('marts.credit_scores', 'c'),
    ('marts.financial_health', 'h'), ('marts.early_warnings', 'w'), ('marts.relative_value', 'v'),
    ('marts.signals', 'g'), ('marts.rating_overrides', 'o'), ('marts.default_risk', 'r'),
] %}
left join (from {{ ref(table) }} semi join last_days using (date, ticker)) {{ alias }} using (date, ticker)
{%- endfor %}
left join notices using (ticker)
left join ended using (ticker)
left join earlier_risks using (ticker)
asof left join {{ ref('intermediate.defaults') }} e on e.ticker = last_days.ticker and last_days.date >= e.known_on
