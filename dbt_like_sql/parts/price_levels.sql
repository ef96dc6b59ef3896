-- Each price with the cumulative return to it, from far enough back to serve the last stored day and the new market caps.
with needed as (
    select ticker, exchange,
        least(greatest(max(previous.date) filter (price_age_days = 0), $start - 200), min(as_of) - 120) as from_day
    from {{ ref('staging.issuers') }} left join new_caps using (ticker) left join previous using (ticker)
    group by all
),

prices as (
    select p.*, c.day_number, exchange, coalesce(p.spacing_days, 1) + {{ setting('data.price_fill_days') }} as life_days
    from {{ ref('staging.prices') }} p
    join {{ ref('staging.calendar') }} c using (date)
    join needed using (ticker)
    where p.date between ($start - {{ life }})::date - 200 and $end
        and p.date - from_day >= 0  -- A plain comparison makes one day's query slower.
)

select p.ticker, p.date, p.observed_on, p.day_number, p.spacing_days, p.rate_is_stale,
    -- Integer sums make a difference of levels exact, wherever the range starts.
    (sum(round(coalesce(price_return, 0) * 1e14)::bigint) over w)::bigint as level,
    max(p.date) filter (has_traded) over w as traded_on,
    -- Local holidays do not count towards a price's age.
    least(lead(p.day_number) over w, coalesce(expiry.day_number, p.day_number + life_days)) as carried_until
from prices p
left join {{ ref('staging.local_calendars') }} local on local.exchange = p.exchange and local.date = p.date
left join (from {{ ref('staging.local_calendars') }} where is_open) expiry
    on expiry.exchange = p.exchange and expiry.session_number = local.session_number + life_days + {{ holiday_allowance('local') }}
window w as (partition by p.ticker order by p.date)
