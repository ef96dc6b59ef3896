with quotes as (
    select left(ticker, 3) as base, right(ticker, 3) as quoted, field as source, date, arg_max(value, priority) as value
    from {{ current('raw.exchange_rates') }}
    group by all
),

against_the_dollar as (
    select base as currency, source, date, value as usd_rate from quotes where quoted = 'USD'
    union all
    select quoted, source, date, 1 / value from quotes where base = 'USD'
    union all
    select other.quoted, source, date, dollar.value / other.value
    from (from quotes where source = 'ECB' and quoted != 'USD') other
    join (from quotes where quoted = 'USD') dollar using (base, source, date)
),

-- The Federal Reserve publishes a week's rates on the next Monday, after the close. After a holiday it does so on Tuesday.
dated as (
    select r.*,
        trading_monday is null
            or (month(monday) = 10 and day(monday) between 8 and 14)
            or (month(monday) = 11 and day(monday) in (11, 12)) as is_holiday,
        case source when 'ECB' then date when 'FRED' then monday + 1 + is_holiday::int else date + 1 end as known_on,
        row_number() over (partition by currency order by date, list_position({{ RATE_SOURCES | list }}, source) desc, usd_rate)
            as preference
    from (select *, date_trunc('week', date)::date + 7 as monday from against_the_dollar) r
    left join (select date as trading_monday from {{ ref('staging.calendar') }}) on trading_monday = monday
),

newest as (
    select currency, known_on, date as observed_on, source, usd_rate
    from dated
    qualify preference = max(preference) over (partition by currency order by known_on)
),

minor_units (unit, currency, per_major) as (
    values {% for unit, minor in MINOR_UNITS.items() %}('{{ unit }}', '{{ minor.major }}', {{ minor.per_major }}){{ ',' if not loop.last }} {% endfor %}
)

from newest
union all
select unit, known_on, observed_on, source, usd_rate / per_major from newest join minor_units using (currency)
