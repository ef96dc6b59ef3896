-- Each price with the cumulative return to it, from far enough back to serve the new market caps.
with needed as (
    select ticker, least($start - 200, min(as_of) - 120) as from_day
    from {{ ref('staging.issuers') }} left join new_caps using (ticker)
    group by all
)

select p.ticker, p.date, p.observed_on, c.day_number, p.spacing_days,
    -- Integer sums make a difference of levels exact, wherever the range starts.
    (sum(round(coalesce(price_return, 0) * 1e14)::bigint) over w)::bigint as level,
    max(p.date) filter (has_traded) over w as traded_on,
    least(lead(c.day_number) over w, c.day_number + coalesce(p.spacing_days, 1) + {{ setting('data.price_fill_days') }})
        as carried_until
from {{ ref('staging.prices') }} p
join {{ ref('staging.calendar') }} c using (date)
join needed using (ticker)
where p.date between ($start - {{ life }})::date - 200 and $end and p.date >= from_day
window w as (partition by p.ticker order by p.date)
