{%- set main_lines = ('BS_ST_BORROW', 'BS_LT_BORROW', 'SHORT_AND_LONG_TERM_DEBT', 'BS_TOT_ASSET', 'TOTAL_EQUITY') -%}
{%- set other_lines = ('BS_TOT_LIAB2', 'CASH_AND_MARKETABLE_SECURITIES', 'BS_CUR_ASSET_REPORT', 'BS_CUR_LIAB') -%}
with lines as (
    -- One source may end a period on its true day, and another on the month's last.
    select *, {{ vendor_rank() }} as rank, {month: last_day(period_end - 10), merit: -rank, day: period_end} as sheet
    from {{ by_firm(ref('staging.statement_lines'), 'known_on') }}
    where field != 'CUR_MKT_CAP'
),

-- The latest balance sheet, from the best source that has it by then. All figures come from that source.
releases as (
    select ticker, firm_since, known_on,
        -- A newer cash figure alone must not displace the last whole balance sheet.
        coalesce(
            max(max(sheet) filter (field in {{ main_lines }})) over w,
            max(max(sheet) filter (field = 'BS_TOT_LIAB2')) over w
        ) as latest,
        min(min(period_end)) over w as first_period,
        max(max(sheet.month) filter (months = 12)) over w as last_annual
    from lines
    group by ticker, firm_since, known_on
    window w as (partition by ticker, firm_since order by known_on)
),

-- Each line of the last two and a half years, as it stood on the day of each release.
as_known as (
    select r.ticker, r.known_on, r.latest.day as balance_date, l.field, l.months, l.period_end,
        arg_max(l.value, l.known_on) as value, arg_max(l.source_file, l.known_on) as source_file
    from releases r
    join lines l on l.ticker = r.ticker and l.known_on between r.firm_since and r.known_on and l.period_end > r.latest.day - 900
        and l.rank = -r.latest.merit
    group by all
),

balance_sheets as (
    select ticker, known_on, min(source_file) as source_file,
        {%- for field in main_lines + other_lines %}
        arg_max(value, months) filter (field = '{{ field }}') as {{ field }},
        {%- endfor %}
    from as_known
    where period_end = balance_date and field not in {{ FLOWS }}
    group by all
),

-- A year of flows needs every period in it: one annual figure, two halves or four quarters.
years as (
    select ticker, known_on, field, period_end, months, (sum(value::decimal(30, 9)) over w)::double as value
    from as_known
    where field in {{ FLOWS }}
    window w as (
        partition by ticker, known_on, field, months order by period_end
        range between (to_days(case months when 3 then 320 when 6 then 250 else 0 end)) preceding and current row
    )
    qualify count(*) over w * months = 12 and period_end > balance_date - 380
),

flows as (
    select ticker, known_on,
        {%- for field in FLOWS %}
        arg_max(value, (period_end, months)) filter (field = '{{ field }}') as {{ field }}_year,
        {%- endfor %}
    from years
    group by all
),

figures as (
    select *, latest.day as period_end,
        coalesce(BS_ST_BORROW, case when SHORT_AND_LONG_TERM_DEBT >= BS_LT_BORROW
            then SHORT_AND_LONG_TERM_DEBT - BS_LT_BORROW end) as short_debt,
        coalesce(BS_LT_BORROW, case when SHORT_AND_LONG_TERM_DEBT >= coalesce(BS_ST_BORROW, 0)
            then SHORT_AND_LONG_TERM_DEBT - coalesce(BS_ST_BORROW, 0) end) as long_debt,
        coalesce(EBIT_year, IS_OPER_INC_year) as ebit_mm
    from releases join balance_sheets using (ticker, known_on) left join flows using (ticker, known_on)
)

select
    ticker, known_on, source_file, period_end,
    last_annual is distinct from lag(last_annual) over (partition by ticker order by known_on) as is_annual,
    coalesce(short_debt, 0 * long_debt) as short_debt_mm,
    coalesce(long_debt, 0 * short_debt) as long_debt_mm,
    (short_debt is null) != (long_debt is null) as debt_is_partial,
    BS_TOT_ASSET as assets_mm,
    TOTAL_EQUITY as book_equity_mm,
    ebit_mm,
    coalesce(IS_INT_EXPENSE_year, (short_debt_mm + long_debt_mm) * {{ setting('data.assumed_interest_rate') }}) as interest_mm,
    IS_INT_EXPENSE_year is null and interest_mm is not null as interest_is_assumed,
    SALES_REV_TURN_year as revenue_mm,
    avg(ebit_mm::decimal(30, 9)) over (
        partition by ticker, firm_since order by known_on range between interval 1300 days preceding and current row
    ) as average_ebit_mm,
    (period_end - first_period) / 365.25 + 1 as history_years,
    coalesce(BS_TOT_LIAB2, case when BS_TOT_ASSET > TOTAL_EQUITY then BS_TOT_ASSET - TOTAL_EQUITY end) as liabilities_mm,
    CASH_AND_MARKETABLE_SECURITIES as cash_mm,
    BS_CUR_ASSET_REPORT as current_assets_mm,
    BS_CUR_LIAB as current_liabilities_mm,
    NET_INCOME_year as net_income_mm
from figures
