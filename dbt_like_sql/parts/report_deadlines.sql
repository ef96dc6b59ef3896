-- The day by which the next balance sheet should have come, at the issuer's recent pace of reports.
with periods as (
    select ticker, firm_since, known_on,
        max({{ closing_month('period_end') }}) as month,
        min(months) as months,
        max({{ closing_month('period_end') }}) filter (months = 12) as annual_month
    from {{ ref('intermediate.line_values') }}
    where line in {{ (ASSETS.column, LIABILITIES.column, LONG_DEBT.column) }}
    group by all
),

next_reports as (
    select ticker, firm_since, known_on,
        -- A firm that gave quarters within the last half year will give the next one.
        min(months) over (w range between interval 200 days preceding and current row) as months_apart,
        last_day(max(month) over w + to_months(months_apart)) as next_period_end,
        month(max(annual_month) over w) as year_end_month
    from periods
    window w as (partition by ticker, firm_since order by known_on)
)

select ticker, firm_since, known_on,
    {{ after_lag('next_period_end', 'coalesce(month(next_period_end) = year_end_month, true)') }}
        + {{ setting('data.report_grace_days') }}::int - 1 as report_due_on
from next_reports
