-- A market cap in the wrong unit shows against the one before it, or against the balance sheet.
with with_new_caps as (
    select ticker from {{ ref('intermediate.market_caps') }} where known_on between $start - 10 and $end
),

caps as (
    select m.*, c.date, s.assets_mm, lag(market_cap_mm) over (partition by m.ticker order by m.known_on) as earlier_cap
    from {{ ref('intermediate.market_caps') }} m
    join (from {{ ref('staging.issuers') }} where ticker in (from with_new_caps)) using (ticker)
    asof left join {{ ref('intermediate.statements') }} s on s.ticker = m.ticker and m.known_on >= s.known_on
    asof join {{ ref('staging.calendar') }} c on m.known_on <= c.date
),

-- Until a new cap comes, the last is rolled forward by the price. So a step that day is one that the price does not explain.
steps as (
    select date, ticker, equity_value_mm as value,
        lag(equity_value_mm) over (partition by ticker order by date) * exp(coalesce(price_return, 0)) as by_price
    from (from {{ ref('intermediate.issuer_days') }} where date between $start - 10 and $end)
    left join (from {{ ref('staging.prices') }} where date between $start - 10 and $end) using (date, ticker)
    qualify abs(ln(value / by_price)) > ln({{ setting('quality.market_cap_jump') }})
),

judged as (
    select *,
        abs(ln(market_cap_mm / assets_mm)) > ln(200) as is_out_of_scale,
        coalesce(lag(is_out_of_scale) over (partition by ticker order by known_on), false) as was_out_of_scale
    from caps left join steps using (date, ticker)
)

select date, ticker, as_of as observed_on, 'CUR_MKT_CAP' as field,
    case
        when abs(ln(market_cap_mm / earlier_cap)) > ln(20) or (is_out_of_scale and not was_out_of_scale) then 'unit_jump'
        when by_price is not null then 'cap_jump'
    end as flag,
    case flag
        when 'cap_jump' then format('The market cap went to {:g} million, where the price gives {:g}.', round(value, 1), round(by_price, 1))
        else format('A market cap of {:g} million is out of scale with the last one or with assets.', market_cap_mm)
    end as detail
from judged
