with statements as (
    select *, short_debt_mm + long_debt_mm as debt, lag(assets_mm) over (partition by ticker order by known_on) as earlier_assets
    from {{ ref('intermediate.statements') }}
),

-- A market cap in the wrong unit shows against the one before it, or against the balance sheet.
caps as (
    select m.*, s.assets_mm, lag(market_cap_mm) over (partition by m.ticker order by m.known_on) as earlier_cap
    from {{ ref('intermediate.market_caps') }} m
    asof left join statements s on s.ticker = m.ticker and m.known_on >= s.known_on
),

found as (
    select ticker, known_on, period_end as observed_on, 'BS_TOT_ASSET' as field,
        case
            when abs(ln(assets_mm / earlier_assets)) > ln(20) then 'unit_jump'
            when coalesce(debt, 0) + book_equity_mm > 1.02 * assets_mm then 'does_not_add_up'
        end as flag,
        case flag when 'unit_jump' then format('Assets went from {:.0f} to {:.0f} million.', earlier_assets, assets_mm)
            else format('Debt and equity of {:.0f} million exceed assets of {:.0f}.', coalesce(debt, 0) + book_equity_mm, assets_mm)
        end as detail
    from statements
    union all
    select ticker, known_on, as_of, 'CUR_MKT_CAP', 'unit_jump',
        format('A market cap of {:.0f} million is out of scale with the last one or with assets.', market_cap_mm)
    from caps
    where abs(ln(market_cap_mm / earlier_cap)) > ln(20) or abs(ln(market_cap_mm / assets_mm)) > ln(200)
)

select c.date, f.* exclude (known_on)
from found f
join {{ ref('staging.issuers') }} using (ticker)
asof join {{ ref('staging.calendar') }} c on f.known_on <= c.date
