with quotes as (
    select ticker, field, date, arg_max(value, priority) as quote from {{ current('raw.exchange_rates') }} group by all
),

-- A currency can be devalued by half overnight, and never gains as much.
limited as (
    select ticker as pair, field as source, date, quote, ln(quote) as log_level,
        case when is_accepted then 1e99 when ends_with(pair, 'USD') then 1.5 else 3 end as most_rise,
        case when is_accepted then 1e99 when ends_with(pair, 'USD') then 3 else 1.5 end as most_fall
    from quotes left join {{ accepted() }} using (ticker, field, date)
),

-- The Federal Reserve publishes a week's rates on the next Monday, after the close. After a holiday it does so on Tuesday.
dated as (
    select q.*,
        trading_monday is null
            or (month(monday) = 10 and day(monday) between 8 and 14)
            or (month(monday) = 11 and day(monday) in (11, 12)) as is_holiday
    from (select *, date_trunc('week', date)::date + 7 as monday from {{ with_leaps('limited', 'pair, source') }}) q
    left join (select date as trading_monday from {{ ref('staging.calendar') }}) on trading_monday = monday
)

select pair, source, date as observed_on,
    case source when 'ECB' then date when 'FRED' then monday + 1 + is_holiday::int else date + 1 end as known_on,
    quote, withheld_move != 0 as is_withheld
from dated
