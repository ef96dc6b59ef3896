-- The market caps that are rolled forward by the price. The last stored day stands for all that came before it.
select before.ticker, before.date as known_on, market_cap_on as as_of, last_market_cap_mm as market_cap_mm,
    coalesce(p.level, 0) - return_since_cap as level
from previous before
asof left join priced p on p.ticker = before.ticker and before.date >= p.date
union all
-- One that has no price near its date cannot be rolled, and the one before it stands.
-- It is converted at the rate of that price's day, as the price is.
select m.ticker, m.known_on, m.as_of, m.market_cap_mm * coalesce(r.usd_rate / m.usd_rate, 1), p.level
from new_caps m
asof join priced p on p.ticker = m.ticker and m.as_of >= p.observed_on
left join rates r on r.currency = m.currency and r.date = p.date
where m.as_of - p.observed_on <= 7 + 1.5 * coalesce(p.spacing_days, 1)
