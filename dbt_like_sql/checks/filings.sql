-- What the SEC's filings may have been misread as: a line that jumps while its neighbours do not, and what had to be estimated.
with statements as (
    select *, short_debt_mm + long_debt_mm as debt_mm, coalesce(period_end - lag(period_end) over w between 1 and 130, false) as is_next_quarter,
        {%- for column in ('debt_mm', 'cash_mm', 'revenue_mm', 'assets_mm', 'liabilities_mm', 'debt_is_estimated', 'carried_lines') %}
        lag({{ column }}) over w as earlier_{{ column }},
        {%- endfor %}
    from {{ ref('intermediate.statements') }}
    where vendor = 'sec'
    window w as (partition by ticker, firm_since order by known_on)
),

jumps as (
    select ticker, known_on, period_end, '{{ LONG_DEBT.mnemonic }}' as field, 'Debt' as name, earlier_debt_mm as earlier, debt_mm as amount
    from statements
    where is_next_quarter and not (debt_is_estimated or earlier_debt_is_estimated)
        and abs(amount - earlier) > greatest(0.2 * greatest(amount, earlier), 0.05 * liabilities_mm)
        and (liabilities_mm - earlier_liabilities_mm) / (amount - earlier) < 0.3
    union all
    select ticker, known_on, period_end, '{{ CASH.mnemonic }}', 'Cash', earlier_cash_mm as earlier, cash_mm as amount
    from statements
    where is_next_quarter and abs(amount - earlier) > greatest(0.8 * greatest(amount, earlier), 0.2 * assets_mm)
        and (assets_mm - earlier_assets_mm) / (amount - earlier) < 0.3
    union all
    select ticker, known_on, period_end, '{{ REVENUE.mnemonic }}', 'Revenue', earlier_revenue_mm as earlier, revenue_mm as amount
    from statements
    where is_next_quarter and abs(amount - earlier) > greatest(0.35 * greatest(amount, earlier), 0.05 * assets_mm)
        and assets_mm / earlier_assets_mm between 0.8 and 1.25
),

found as (
    select ticker, known_on, period_end as observed_on, field, 'line_jump' as flag,
        format('{} went from {:g} to {:g} million, and the rest of the statement does not show why.', name, round(earlier), round(amount)) as detail
    from jumps
    union all
    select ticker, known_on, period_end, '{{ LONG_DEBT.mnemonic }}', 'estimated',
        format('Its filing gives no debt that we can read. {:g} million is {}.', round(debt_mm),
            if(debt_is_estimated, 'an estimate from interest and liabilities', 'carried from an earlier report'))
    from statements
    where is_annual and (debt_is_estimated or contains(carried_lines, '{{ LONG_DEBT.column }}'))
    union all
    select ticker, known_on, as_of, 'CUR_MKT_CAP', 'estimated',
        format('Its filing gives no share count, so its public float of {:g} million stands in for its market cap.', round(market_cap_mm))
    from {{ ref('intermediate.market_caps') }}
    where is_public_float
    union all
    select ticker, known_on, priced_on, 'CUR_MKT_CAP', 'estimated', 'Its market cap is made from a close that is adjusted for dividends, so it may be too low.'
    from {{ ref('staging.filed_market_caps') }}
    where is_adjusted
)

select c.date, f.* exclude (known_on)
from found f asof join {{ ref('staging.calendar') }} c on f.known_on <= c.date
