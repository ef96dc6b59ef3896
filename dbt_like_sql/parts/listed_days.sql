-- The days that get a row: each with a price, a few after it, those on which a default begins or ends,
-- and every day of an unlisted firm.
with listed as (
    select g.* exclude (priced_on), c.date, c.day_number - g.priced_on as price_age_days, true as is_listed, false as is_unlisted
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

first_news as (
    select ticker, min(known_on) as first_on
    from (
        select ticker, known_on from {{ ref('intermediate.statements') }}
        union all select ticker, known_on from {{ ref('intermediate.agency_ratings') }}
        union all select ticker, known_on from {{ ref('intermediate.defaults') }}
        union all select ticker, date from quotes
        union all select ticker, date from priced
        union all select ticker, date from previous
    )
    where ticker in (select ticker from {{ ref('staging.issuers') }} where not listed)
    group by all
),

unlisted_days as (
    select ticker, c.date, c.day_number
    from first_news
    left join (select ticker, min(ended_on) as ended_on from {{ endings() }} group by all) using (ticker)
    join {{ ref('staging.calendar') }} c on c.date between greatest(first_on, $start) and least(ended_on, $end)
),

-- A share is often delisted before the filing. The default still gets its day.
unpriced as (
    select d.ticker, d.date, d.day_number, coalesce(p.level, 0) as level, p.traded_on, false as is_listed, d.is_unlisted,
        d.day_number - coalesce(p.day_number, before.day_number - before.price_age_days) as price_age_days
    from (
        select *, true as is_unlisted from unlisted_days
        union all select *, false from default_days anti join unlisted_days using (ticker, date)
    ) d
    anti join listed using (ticker, date)
    asof left join priced p on p.ticker = d.ticker and d.date >= p.date
    left join previous before on before.ticker = d.ticker
    where d.is_unlisted or coalesce(p.day_number, before.price_age_days) is not null
)

from listed union all by name from unpriced
