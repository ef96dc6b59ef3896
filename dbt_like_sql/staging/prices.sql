-- A gap of over 100 days breaks a series, so 210 days of history settle every row.
with observed as (
    select
        ticker, date as observed_on, priority, vendor,
        max(value) filter (field = 'PX_LAST') as close,
        max(value) filter (field = 'PX_VOLUME') as volume,
        -- An adjusted close is not trusted beside a corrected close.
        case when not bool_or(is_corrected and field = 'PX_LAST')
            then max(value) filter (field = 'ADJ_CLOSE') end as adjusted
    from {{ current('raw.prices', yahoo_first=true) }} p
    where date between $start - 210 and $end and {{ is_the_listed_firms('p', 'date') }}
        and (ticker in (select ticker from {{ ref('staging.issuers') }})
            or ticker = {{ setting('data.market_ticker') }})
    group by all
    having close is not null
),

sessions as (
    select unnest(range(lag(date) over (order by date) + 1, date + 1, interval 1 day))::date as observed_on,
        date, day_number
    from {{ ref('staging.calendar') }}
),

chosen as (
    select ticker, date, day_number,
        unnest(arg_max(struct_pack(observed_on, vendor, close, volume, adjusted), (observed_on, priority)))
    from observed join sessions using (observed_on)
    group by ticker, date, day_number
),

steps as (
    select *,
        case when date - lag(date) over w <= 100 then day_number - lag(day_number) over w end as gap_days,
        case when date - lag(date, 2) over w <= 200
            then lag(day_number) over w - lag(day_number, 2) over w end as previous_gap,
        lag(observed_on) over w as previous_on,
        vendor = lag(vendor) over w as same_vendor,
        ln(close / lag(close) over w) as spliced_return
    from chosen
    window w as (partition by ticker order by date)
    qualify date between $start and $end
),

-- Materialised, or the planner may first pair every price of a file with every other.
ends as materialized (
    select s.date, s.previous_on, o.* from steps s join observed o using (ticker, observed_on)
),

within_a_file as (
    select a.ticker, a.date,
        arg_max(ln(a.close / b.close), a.priority) as price_return,
        arg_max(ln(coalesce(a.adjusted / b.adjusted, a.close / b.close)), a.priority) as total_return
    from ends a
    join observed b on b.ticker = a.ticker and b.observed_on = a.previous_on and b.priority = a.priority
    group by all
),

splits as (
    select ticker, date, ln(value) as split from {{ ref('staging.corrections') }} where field = 'SPLIT'
)

select
    date, ticker, observed_on, close, close * volume / 1e6 as dollar_volume_mm, gap_days,
    least(gap_days, case when gap_days is not null then previous_gap end) as spacing_days,
    gap_days is not null and w.price_return is null as is_spliced,
    adjusted is not null as has_dividends,
    -- Two vendors adjust differently, so a large step between them is a break and not a return.
    case when gap_days is not null then coalesce(split, 0) + coalesce(
        w.price_return, case when same_vendor or abs(spliced_return) < 0.15 then spliced_return end
    ) end as price_return,
    case
        when gap_days is null then null
        -- An adjusted close may have the split in it already, even beside a close that has not.
        when abs(w.total_return - w.price_return - split) < abs(w.total_return - w.price_return) then w.total_return
        else coalesce(split, 0) + coalesce(
            w.total_return, case when same_vendor or abs(spliced_return) < 0.15 then spliced_return end
        )
    end as total_return
from steps left join within_a_file w using (ticker, date) left join splits using (ticker, date)
