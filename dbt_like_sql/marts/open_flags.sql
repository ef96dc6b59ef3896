{%- set since = "($end - 550)" -%}
with calendar as (select date, lag(date) over (order by date) as day_before from {{ ref('staging.calendar') }}),

flags as (
    from {{ ref('marts.data_quality') }}
    where date <= $end and (is_open or (status = 'watched' and date in (select date from calendar where date <= $end order by 1 desc limit 5)))
    qualify row_number() over (partition by ticker, field, flag, observed_on order by is_open desc, date) = 1
),

-- An outlier is flagged when it is undone, but did its harm on its own day.
dated as materialized (
    select f.* exclude (date), c.date, c.day_before
    from flags f asof join calendar c on case f.flag when 'outlier' then f.observed_on else f.date end <= c.date
),

results as materialized (
    select date, ticker, default_probability_1y as chance, rating_index
    from (select unnest([date, day_before]) as date, ticker from dated where dated.date >= {{ since }})
    left join (from {{ ref('marts.default_risk') }} where date between {{ since }} - 5 and $end) using (date, ticker)
    left join (from {{ ref('marts.rating_drivers') }} where date between {{ since }} - 5 and $end) using (date, ticker)
    group by all
),

effects as (
    select f.*,
        -- The chance of default reads no CDS.
        case when f.date >= {{ since }} and field != 'CDS_SPREAD_BP' and least(now.chance, was.chance) > 0 then now.chance / was.chance end as probability_factor,
        case when f.date >= {{ since }} then now.rating_index - was.rating_index end as rating_notches
    from dated f
    left join results now on (now.date, now.ticker) = (f.date, f.ticker)
    left join results was on (was.date, was.ticker) = (f.day_before, f.ticker)
)

select
    -- From one notch to the next, the chance of default grows by about two thirds.
    row_number() over (
        order by round(greatest(abs(ln(probability_factor)) / ln(5 / 3), abs(rating_notches)), 6) desc nulls last,
            status, date desc, ticker, field, flag, observed_on
    ) as rank,
    ticker, field, flag, status, observed_on, detail, probability_factor, rating_notches
from effects
