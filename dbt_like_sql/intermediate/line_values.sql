with stocks as materialized (
    select * replace (counts_from as known_on), known_on as published_on
    from {{ by_firm(usable_lines(), 'known_on') }}
    where field not in {{ FLOWS }} and field != 'CUR_MKT_CAP'
),

implied_liabilities as (
    select assets.* replace ('{{ LIABILITIES.mnemonic }}' as field, assets.value - equity.value as value), true as is_implied
    from (from stocks where field = '{{ ASSETS.mnemonic }}') assets
    join (from stocks where field = '{{ BOOK_EQUITY.mnemonic }}') equity
        using (ticker, firm_since, vendor, period_end, months, published_on, currency)
    where assets.value > equity.value
),

names (field, line, choice) as (
    values {% for line in LINES %}('{{ line.mnemonic }}', '{{ line.column }}', {{ loop.index }}){{ ',' if not loop.last }} {% endfor %}
),

ranked as (
    select *,
        -- The latest period comes first, then the better source, then the more direct figure, then the newer one.
        row_number() over (
            partition by ticker, firm_since, line
            order by {{ closing_month('period_end') }}, {{ vendor_rank() }} desc, is_implied is null,
                choice desc, known_on, published_on, value is not null, months, period_end, currency
        ) as preference
    from (from stocks union all by name from implied_liabilities union all by name from {{ ref('intermediate.trailing_flows') }})
    join names using (field)
)

select ticker, firm_since, line, known_on, period_end, months, value, source_file, vendor, currency
from ranked
qualify preference = max(preference) over (partition by ticker, firm_since, line order by known_on)
