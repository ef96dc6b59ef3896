with series (ticker, currency, choice) as (
    values {% for name, currency in SHORT_RATES.items() %}('{{ name }}', '{{ currency }}', {{ loop.index }}){{ ',' if not loop.last }} {% endfor %}
),

released as (
    select currency, last_day(date) as month_end, value,
        coalesce(published, month_end + {{ setting('data.cpi_lag_days') }}::int) + 1 as known_on,
        row_number() over (partition by currency order by month_end, choice desc, known_on, priority) as preference
    from {{ current('raw.macro') }} join series using (ticker)
)

-- A three-month rate is quoted as simple interest.
select currency, known_on, month_end, 4 * ln(1 + value / 400) as short_rate
from released
qualify preference = max(preference) over (partition by currency order by known_on)
