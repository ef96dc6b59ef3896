-- On each day with news, every line's latest figure in dollars, and in `<line>_month` the month that its period ends in.
{%- set lines = RESULT_LINES + (TOTAL_DEBT,) %}
{%- set sheet_lines = (ASSETS.column, LIABILITIES.column, BOOK_EQUITY.column, SHORT_DEBT.column, LONG_DEBT.column, TOTAL_DEBT.column) %}
with news as (
    select ticker, firm_since, known_on,
        {%- for line in lines %}
        any_value(struct_pack(value, currency, month := {{ closing_month('period_end') }})) filter (line = '{{ line.column }}') as {{ line.column }},
        {%- endfor %}
        max((line in {{ sheet_lines }}, period_end, -{{ vendor_rank() }}, source_file, vendor, currency)) as sheet,
        min(period_end) as earliest_period,
        max({{ closing_month('period_end') }}) filter (months = 12 and line in {{ sheet_lines }}) as annual_month
    from {{ ref('intermediate.line_values') }}
    group by all
),

latest as (
    select ticker, firm_since, known_on,
        {%- for line in lines %}
        last_value({{ line.column }} ignore nulls) over w as {{ line.column }},
        {%- endfor %}
        max(sheet) over w as sheet,
        min(earliest_period) over w as first_period,
        max(annual_month) over w as last_annual_month
    from news
    window w as (partition by ticker, firm_since order by known_on)
),

-- A line that is carried may be in another currency than the latest balance sheet.
rates as (
    select day.ticker, day.known_on, map(list(used.currency), list(r.usd_rate)) as rate_of
    from (select distinct ticker, known_on from {{ ref('intermediate.line_values') }}) day
    join (select distinct ticker, currency from {{ ref('intermediate.line_values') }} where currency != 'USD') used using (ticker)
    {{ join_rate('r', 'used.currency', 'day.known_on') }}
    group by all
)

select ticker, firm_since, known_on, first_period, last_annual_month,
    {%- for line in lines %}
    latest.{{ line.column }}.value * coalesce(rate_of[latest.{{ line.column }}.currency], 1) as {{ line.column }},
    latest.{{ line.column }}.month as {{ line.column }}_month,
    {%- endfor %}
    sheet[2] as period_end, sheet[4] as source_file, sheet[5] as vendor, sheet[6] as currency,
    coalesce(rate_of[sheet[6]], 1) as usd_rate
from latest left join rates using (ticker, known_on)
