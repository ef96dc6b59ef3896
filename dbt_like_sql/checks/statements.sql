with statements as (
    select *, short_debt_mm + long_debt_mm as debt,
        {%- for column in ('assets_mm', 'liabilities_mm', 'short_debt_mm', 'long_debt_mm', 'revenue_mm') %}
        lag({{ column }}) over w as earlier_{{ column }},
        {%- endfor %}
    from {{ ref('intermediate.statements') }}
    window w as (partition by ticker, firm_since order by known_on)
),

wholes as (
    select ticker, known_on, period_end as observed_on, '{{ ASSETS.mnemonic }}' as field,
        case
            when abs(ln(assets_mm / earlier_assets_mm)) > ln(20) then 'unit_jump'
            when coalesce(debt, 0) + book_equity_mm > 1.02 * assets_mm then 'does_not_add_up'
        end as flag,
        case flag when 'unit_jump' then format('Assets went from {:g} to {:g} million.', earlier_assets_mm, assets_mm)
            else format('Debt and equity of {:g} million exceed assets of {:g}.', coalesce(debt, 0) + book_equity_mm, assets_mm)
        end as detail
    from statements
),

lines as (
    {%- for line in (SHORT_DEBT, LONG_DEBT, REVENUE) %}
    select *, '{{ line.mnemonic }}' as field, '{{ line.label }}' as name, {{ line.column }} as amount, earlier_{{ line.column }} as earlier
    from statements
    {{ 'union all' if not loop.last }}
    {%- endfor %}
),

-- A line that mattered has moved by hundreds of times. Debt that is really raised or repaid moves liabilities with it,
-- and debt that falls due only changes lines.
odd_lines as (
    select ticker, known_on, period_end as observed_on, field, 'unit_jump' as flag,
        format('{} went from {:g} to {:g} million.', name, earlier, amount) as detail
    from lines
    where least(amount, earlier) > 0 and greatest(amount / earlier, earlier / amount) > 200
        and greatest(amount, earlier) > 0.05 * earlier_assets_mm
        and (field = '{{ REVENUE.mnemonic }}' or abs(ln(assets_mm / earlier_assets_mm)) > ln(20) or (
            abs(debt - earlier_short_debt_mm - earlier_long_debt_mm) > 0.5 * abs(amount - earlier)
            and coalesce(abs(liabilities_mm - earlier_liabilities_mm), 0) < 0.5 * abs(amount - earlier)
        ))
),

-- This needs no earlier statement.
too_little_debt as (
    select ticker, known_on, period_end as observed_on, '{{ LONG_DEBT.mnemonic }}' as field, 'does_not_add_up' as flag,
        format('Debt of {:g} million cannot cost {:g} a year in interest.', debt, interest_mm) as detail
    from statements
    where debt > 0 and interest_mm > 10 * debt and interest_mm > 0.005 * assets_mm
        and coalesce(earlier_short_debt_mm + earlier_long_debt_mm, 0) < interest_mm
),

-- Vendors leave minorities and the like out of a listed firm's equity.
unbalanced as (
    select ticker, known_on, period_end as observed_on, '{{ LIABILITIES.mnemonic }}' as field, 'does_not_add_up' as flag,
        format('The balance sheet does not balance: liabilities and equity are {:.1f}% of the assets.',
            100 * (liabilities_mm + book_equity_mm) / assets_mm) as detail
    from statements
    where abs(liabilities_mm + book_equity_mm - assets_mm) > 0.01 * assets_mm
        and ticker in (select ticker from {{ ref('staging.issuers') }} where not listed)
),

withheld as (
    select ticker, known_on, period_end as observed_on, field, 'unit_jump' as flag, format(
        'It went from {:g} to {:g} million, and {} withheld until it is accepted or replaced.',
        earlier_value, value, if(field = '{{ ASSETS.mnemonic }}', 'the whole statement is', 'is')) as detail
    from {{ ref('intermediate.withheld_inputs') }}
),

found as (
    from wholes union all by name from odd_lines union all by name from too_little_debt
    union all by name from unbalanced union all by name from withheld
)

select c.date, f.* exclude (known_on)
from found f
join {{ ref('staging.issuers') }} using (ticker)
asof join {{ ref('staging.calendar') }} c on f.known_on <= c.date
