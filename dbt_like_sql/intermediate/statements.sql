with carried as materialized ({% include 'parts/carried_lines.sql' %}),

debt as ({% include 'parts/debt.sql' %}),

deadlines as ({% include 'parts/report_deadlines.sql' %}),

figures as (
    select c.* exclude (short_debt_mm, long_debt_mm, short_debt_mm_month, long_debt_mm_month), debt.* exclude (ticker, known_on),
        report_due_on
    from carried c
    join debt using (ticker, known_on)
    asof left join deadlines d on d.ticker = c.ticker and d.firm_since = c.firm_since and c.known_on >= d.known_on
)

select
    ticker, firm_since, known_on, source_file, vendor, period_end, report_due_on, debt_is_partial, debt_is_estimated, currency, usd_rate,
    {%- for line in RESULT_LINES if line not in (INTEREST, LIABILITIES) %}
    {{ line.column }},
    {%- endfor %}
    -- Carried liabilities are no less than newer assets or equity imply.
    greatest(liabilities_mm, case when liabilities_mm_month < greatest(assets_mm_month, book_equity_mm_month) then assets_mm - book_equity_mm end)
        as liabilities_mm,
    coalesce(interest_mm, (short_debt_mm + long_debt_mm) * {{ setting('data.assumed_interest_rate') }}) as interest_mm,
    figures.interest_mm is null and long_debt_mm is not null as interest_is_assumed,
    last_annual_month is distinct from lag(last_annual_month) over w as is_annual,
    usd_rate * avg((ebit_mm / usd_rate)::decimal(30, 9)) over (
        partition by ticker, firm_since, currency order by known_on range between interval 1300 days preceding and current row
    ) as average_ebit_mm,
    (period_end - first_period) / 365.25 + 1 as history_years,
    nullif(concat_ws(', '
        {%- for line in RESULT_LINES %},
        case when {{ line.column }}_month < {{ closing_month('period_end') }} and {{ line.column }} is not null then '{{ line.column }}' end
        {%- endfor %}
    ), '') as carried_lines
from figures
window w as (partition by ticker, firm_since order by known_on)
