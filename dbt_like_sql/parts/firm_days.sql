-- Each day with its firm, which changes at a break in identity, and the time since that firm's share last traded.
select d.* exclude (traded_on), last_trade.date as last_traded_on, d.day_number - last_trade.day_number as untraded_days,
    coalesce(b.known_on, date '1900-01-01') as firm_since
from days d
left join previous before using (ticker)
join {{ ref('staging.calendar') }} last_trade on last_trade.date = coalesce(d.traded_on, before.last_traded_on)
asof left join {{ ref('intermediate.identity_breaks') }} b on b.ticker = d.ticker and d.date >= b.known_on
