-- Each day with its firm, which changes at a break in identity, and the time since that firm's share last traded.
select d.* exclude (traded_on), last_trade.date as last_traded_on,
    coalesce(local.session_number - last_local.session_number, d.day_number - last_trade.day_number)
        - {{ holiday_allowance('last_local') }} as untraded_days,
    coalesce(b.known_on, date '1900-01-01') as firm_since
from days d
left join previous before using (ticker)
left join {{ ref('staging.calendar') }} last_trade on last_trade.date = coalesce(d.traded_on, before.last_traded_on)
left join (select ticker, exchange from {{ ref('staging.issuers') }} where exchange is not null) abroad on abroad.ticker = d.ticker
left join {{ ref('staging.local_calendars') }} local on local.exchange = abroad.exchange and local.date = d.date
left join {{ ref('staging.local_calendars') }} last_local on last_local.exchange = abroad.exchange and last_local.date = last_trade.date
asof left join {{ ref('intermediate.identity_breaks') }} b on b.ticker = d.ticker and d.date >= b.known_on
where last_trade.date is not null or d.is_unlisted
