{#- The days are chosen first, or DuckDB would prepare all of history once for both uses. -#}
{%- macro listed(days) -%}
(
    from {{ current('raw.prices', yahoo_first=true, only=days) }} p
    where {{ belongs_to_current_issuer('p', 'date') }}
        and (ticker in (select ticker from {{ ref('staging.issuers') }}) or ticker = {{ setting('data.market_ticker') }})
)
{%- endmacro -%}

with recent as materialized {{ listed(with_ten_earlier(this, 210)) }},

-- A share that resumes needs its last day before the gap, however long ago that was.
before_gaps as (
    from {{ listed("date < $start - 210 and ticker in (
        select ticker from recent where field = 'PX_LAST' group by all having min(date) > $start - 10
    )") }}
    qualify date = max(date) filter (field = 'PX_LAST') over (partition by ticker)
),

closes as (
    select
        ticker, date as observed_on, priority, vendor,
        max(value) filter (field = 'PX_LAST') as close,
        max(currency) filter (field = 'PX_LAST') as currency,
        max(value) filter (field = 'PX_VOLUME') as volume,
        -- An adjusted close is not trusted beside a corrected close.
        case when not bool_or(is_corrected and field = 'PX_LAST')
            then max(value) filter (field = 'ADJ_CLOSE') end as adjusted
    from (from recent union all from before_gaps)
    group by all
    having close is not null
),

observed as (
    select c.* from closes c left join {{ first_rates() }} using (currency) where currency is null or observed_on >= first_rate_on
),

rates as materialized {{ daily_rates() }},

sessions as (
    select unnest(range(lag(date) over (order by date) + 1, date + 1, interval 1 day))::date as observed_on,
        date, day_number
    from {{ ref('staging.calendar') }}
),

chosen as (
    select ticker, date, day_number,
        unnest(arg_max(struct_pack(observed_on, vendor, close, currency, volume, adjusted), (observed_on, priority)))
    from observed join sessions using (observed_on)
    group by ticker, date, day_number
),

steps as (
    select c.*, coalesce(r.usd_rate, 1) as usd_rate, coalesce(r.is_stale, false) as rate_is_stale,
        case when b.known_on is null then day_number - lag(day_number) over w end as gap_days,
        case when date - lag(date) over w <= 100 then gap_days end as usual_gap,
        case when date - lag(date, 2) over w <= 200
            then lag(day_number) over w - lag(day_number, 2) over w end as previous_gap,
        lag(observed_on) over w as previous_on,
        lag(volume) over w as previous_volume,
        c.currency is not distinct from lag(c.currency) over w as keeps_currency,
        if(keeps_currency, ln(close / lag(close) over w), ln(close * coalesce(r.usd_rate, 1) / lag(close * coalesce(r.usd_rate, 1)) over w))
            as step,
        -- Two vendors adjust differently, so a large step between them is no return. A fall across a long gap is.
        case when (vendor = lag(vendor) over w and keeps_currency) or abs(step) < 0.15 or (usual_gap is null and step < 0) then step end as spliced_return
    from chosen c
    left join rates r using (currency, date, day_number)
    left join {{ ref('intermediate.identity_breaks') }} b on b.ticker = c.ticker and b.known_on = c.observed_on
    window w as (partition by c.ticker order by date)
),

-- Materialised, or the planner may first pair every price of a file with every other.
ends as materialized (
    select s.date, s.previous_on, o.* from steps s join observed o using (ticker, observed_on)
),

within_a_file as (
    select a.ticker, a.date,
        arg_max(ln(a.close / b.close), a.priority) as price_return,
        arg_max(ln(coalesce(a.adjusted / b.adjusted, a.close / b.close)), a.priority) as total_return,
        arg_max(coalesce(a.currency, 'USD'), a.priority) as currency
    from ends a
    join observed b on b.ticker = a.ticker and b.observed_on = a.previous_on and b.priority = a.priority
        and b.currency is not distinct from a.currency
    group by all
),

local_returns as ({% include 'parts/returns.sql' %}),

returns as (
    select l.*, coalesce(ln(now.usd_rate / before.usd_rate), 0) as currency_return
    from local_returns l
    left join rates now on now.currency = return_currency and now.day_number = l.day_number
    left join rates before on before.currency = return_currency and before.day_number = l.day_number - gap_days
)

select
    date, ticker, observed_on, close,
    case when withheld_field is distinct from 'PX_LAST' then close * usd_rate * volume / 1e6 end as dollar_volume_mm, gap_days,
    case when usual_gap is not null then least(usual_gap, previous_gap) end as spacing_days,
    gap_days is not null and is_unmatched as is_spliced,
    adjusted is not null as has_dividends,
    local_price_return + currency_return as price_return, local_total_return + currency_return as total_return,
    withheld_field, withheld_return,
    -- A vendor fills a halt with the last close, and with no volume or the last one.
    coalesce(local_price_return != 0 or abs(local_total_return) > 1e-4, true)
        and (currency_return = 0 or coalesce(abs(price_return) > 1e-9 or abs(total_return) > 1e-4, true))
        or coalesce(volume > 0 and volume is distinct from previous_volume, false) as has_traded,
    coalesce(currency, 'USD') as currency, usd_rate, currency_return, rate_is_stale
from returns
