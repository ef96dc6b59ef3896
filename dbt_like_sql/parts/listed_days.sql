-- The days that get a row: each with a price, a few after it, and those on which a default begins or ends.
with listed as (
    select g.* exclude (priced_on), c.date, c.day_number - g.priced_on as price_age_days, true as is_listed
    from (
        select ticker, level, spacing_days, traded_on, rate_is_stale, day_number as priced_on,
            unnest(range(day_number, carried_until)) as day_number
        from priced
        where date >= $start - 200
    ) g
    join {{ ref('staging.calendar') }} c using (day_number)
    where c.date between $start and $end
),

default_days as (
    select distinct d.ticker, c.date, c.day_number
    from {{ ref('intermediate.defaults') }} d
    asof join {{ ref('staging.calendar') }} c on d.known_on <= c.date
    where c.date between $start and $end
),

-- A share is often delisted before the filing. The default still gets its day.
unlisted as (
    select d.ticker, d.date, d.day_number, coalesce(p.level, 0) as level, p.traded_on, false as is_listed,
        d.day_number - coalesce(p.day_number, before.day_number - before.price_age_days) as price_age_days
    from (from default_days anti join listed using (ticker, date)) d
    asof left join priced p on p.ticker = d.ticker and d.date >= p.date
    left join previous before on before.ticker = d.ticker
    where coalesce(p.day_number, before.day_number) is not null
)

from listed union all by name from unlisted
