-- On each day with news, every line's latest figure, and in `<line>_month` the month that its period ends in.
{%- set lines = RESULT_LINES + (TOTAL_DEBT,) %}
{%- set sheet_lines = (ASSETS.column, LIABILITIES.column, BOOK_EQUITY.column, SHORT_DEBT.column, LONG_DEBT.column, TOTAL_DEBT.column) %}
with news as (
    select ticker, firm_since, known_on,
        {%- for line in lines %}
        any_value(struct_pack(value, month := {{ closing_month('period_end') }})) filter (line = '{{ line.column }}') as {{ line.column }},
        {%- endfor %}
        max((line in {{ sheet_lines }}, period_end, -{{ vendor_rank() }}, source_file, vendor)) as sheet,
        min(period_end) as earliest_period,
        max({{ closing_month('period_end') }}) filter (months = 12 and line in {{ sheet_lines }}) as annual_month
    from {{ ref('intermediate.line_values') }}
    group by all
)

select ticker, firm_since, known_on,
    {%- for line in lines %}
    (last_value({{ line.column }} ignore nulls) over w).value as {{ line.column }},
    (last_value({{ line.column }} ignore nulls) over w).month as {{ line.column }}_month,
    {%- endfor %}
    (max(sheet) over w)[2] as period_end,
    (max(sheet) over w)[4] as source_file,
    (max(sheet) over w)[5] as vendor,
    min(earliest_period) over w as first_period,
    max(annual_month) over w as last_annual_month
from news
window w as (partition by ticker, firm_since order by known_on)
