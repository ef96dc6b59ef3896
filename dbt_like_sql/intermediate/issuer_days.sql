{%- set life = "to_months(" ~ setting('data.statement_life_months') ~ "::int)" -%}
-- Each issuer's last row before the range, from which what is carried goes on.
with previous as materialized (
    select i.*, c.day_number
    from (select ticker, max(date) as date from {{ this }} where date < $start group by all)
    join {{ this }} i using (ticker, date)
    join {{ ref('staging.calendar') }} c using (date)
),

new_caps as materialized (
    select m.*
    from {{ ref('intermediate.market_caps') }} m left join previous using (ticker)
    where coalesce(m.known_on > previous.date, true) and m.known_on <= least($end, m.as_of + {{ life }})
),

rates as materialized {{ daily_rates() }},

priced as materialized ({% include 'parts/price_levels.sql' %}),

quotes as ({% include 'parts/last_quotes.sql' %}),

days as ({% include 'parts/listed_days.sql' %}),

firm_days as ({% include 'parts/firm_days.sql' %}),

anchors as ({% include 'parts/equity_anchors.sql' %}),

-- A month's average stands for a quarter of a year after its release.
short_rates as (
    select r.currency, r.date, short_rate
    from rates r asof join {{ ref('staging.short_rates') }} s on s.currency = r.currency and r.date >= s.known_on
    where r.date - month_end <= 120
)

select
    d.date, d.ticker, price_age_days, spacing_days, is_listed, is_unlisted, last_traded_on,
    not is_unlisted and (untraded_days >= coalesce(spacing_days, 1) + {{ setting('data.price_fill_days') }} or not is_listed) as prices_are_stale,

    case when cap.as_of >= d.firm_since then cap.as_of end as market_cap_on,
    case when market_cap_on is not null then cap.market_cap_mm end as last_market_cap_mm,
    case when market_cap_on is not null then d.level - cap.level end as return_since_cap,
    -- Between prices, and between statements, figures stand still in the statement's currency.
    {%- set equity = "last_market_cap_mm * exp(return_since_cap / 1e14) * coalesce(today.usd_rate / when_priced.usd_rate, 1)" %}
    case when not is_unlisted then {{ equity }} end as equity_value_mm,
    coalesce(not is_unlisted and d.date > market_cap_on + {{ life }}, false) as market_cap_is_old,
    -- A last price counts in full for a year, and fades over two more. That clock stops while a report is overdue.
    case when is_unlisted then {{ equity }} end as last_equity_value_mm,
    case
        when not is_unlisted or last_traded_on is null then null
        when s.known_on is null then 1
        else greatest(least((1095 - (least(d.date, s.report_due_on) - last_traded_on)) / 730, 1), 0)
    end as price_weight,

    s.known_on as statement_known_on,
    {%- for column in RESULT_LINES | map(attribute='column') | list + ['average_ebit_mm'] %}
    s.{{ column }} * coalesce(today.usd_rate / s.usd_rate, 1) as {{ column }},
    {%- endfor %}
    coalesce(s.currency, 'USD') as statement_currency,
    coalesce(today.usd_rate, 1) as usd_rate,
    coalesce(today.is_stale or d.rate_is_stale, false) as exchange_rate_is_stale,
    short_rate,
    s.carried_lines is not null as has_carried_lines,
    coalesce(d.date > s.report_due_on, false) as report_is_overdue,
    coalesce(d.date > s.period_end + {{ life }}, false) as statement_is_old,

    case when q.date >= d.firm_since - 90 then q.date end as last_quoted_on,
    case when last_quoted_on is not null then q.cds_spread_bp end as last_spread_bp,
    case when d.date - last_quoted_on <= {{ setting('data.cds_fill_days') }} then d.date - q.date end as cds_age_days,
    case when cds_age_days is not null then q.cds_spread_bp end as cds_spread_bp,
    coalesce(q.date = d.date and q.is_real, false) as cds_is_real,
    case when last_quoted_on is not null then q.currency end as cds_currency,

    r.agency_state, r.agency_mean, r.agency_count, r.best_state, r.worst_state, r.standing_mean, r.standing_count,
    -- Good news fades, and bad news stands.
    if(d.date - r.known_on <= 365 or r.watch < 0, r.watch, 0) as agency_watch,
    if(d.date - r.known_on <= 730 or r.outlook < 0, r.outlook, 0) as agency_outlook,
    if(d.date - r.changed_on <= 365, r.last_change, 0) as agency_momentum,

    coalesce(e.in_default, false) as in_default,
    coalesce(e.in_full_default, false) as in_full_default
from firm_days d
-- Each of these joins sorts the columns gathered so far, so the widest tables come last.
asof left join {{ ref('intermediate.defaults') }} e on e.ticker = d.ticker and d.date >= e.known_on
asof left join quotes q on q.ticker = d.ticker and d.date >= q.date
asof left join anchors cap on cap.ticker = d.ticker and d.date >= cap.known_on
asof left join {{ ref('intermediate.agency_ratings') }} r on r.ticker = d.ticker and d.date >= r.known_on
asof left join {{ ref('intermediate.statements') }} s on s.ticker = d.ticker and s.firm_since = d.firm_since and d.date >= s.known_on
left join rates today on today.currency = s.currency and today.date = d.date
left join rates when_priced on when_priced.currency = s.currency and when_priced.day_number = d.day_number - price_age_days
left join short_rates on short_rates.currency = s.currency and short_rates.date = d.date
