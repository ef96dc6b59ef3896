{%- set terms = [
    'ticker', 'coupon', 'maturity', 'issue_date', 'accrues_from', 'first_coupon', 'frequency', 'day_count', 'coupon_type',
    'callable', 'is_subordinated', 'currency',
] -%}
with named as (
    select key, min(first_quoted_on) as first_quoted_on,
        bool_or(regexp_full_match(name, '[A-Z]{2}\w{9}\d')) as has_a_foreign_isin,
        bool_or(regexp_full_match(name, '\d{3}\w{5}\d')) as has_a_cusip,
        regexp_extract(key, '^(\S+) (\S+) (\d{4}-\d\d-\d\d|PERP)$', ['ticker', 'coupon', 'maturity']) as described
    from {{ ref('staging.bond_names') }}
    group by key
),

-- Each term comes from the newest file that gives it.
given as (
    select n.key, arg_max(bond, (b.key = n.key, precedence)) as bond,
        {%- for term in terms %}
        arg_max({{ term }}, (precedence, b.key)) as {{ term }},
        {%- endfor %}
    from {{ ref('raw.bonds') }} b
    join {{ ref('raw.files') }} using (file_id)
    join {{ ref('staging.bond_names') }} n on n.name = b.key
    where in_use
    group by all
),

bonds as (
    select * replace (
        coalesce(bond, key) as bond,
        coalesce(ticker, nullif(described.ticker, '')) as ticker,
        coalesce(coupon, try_cast(described.coupon as double)) / 100 as coupon,
        coalesce(maturity, try_cast(described.maturity as date)) as maturity,
        coalesce(coupon_type, case described.coupon[1] when 'F' then 'floating' when 'V' then 'variable' else 'fixed' end) as coupon_type
    )
    from named left join given using (key)
),

with_currency as (
    select b.* replace (
        coalesce(b.currency, case when has_a_cusip or not (has_a_foreign_isin or coalesce(is_outside_us, false)) then 'USD' end) as currency
    )
    from bonds b left join {{ ref('staging.issuers') }} using (ticker)
)

select key, bond, ticker, coupon, maturity, first_coupon, coupon_type, currency, first_quoted_on,
    coalesce(accrues_from, issue_date) as accrues_from,
    coalesce(frequency, if(currency = 'EUR', 1, 2)) as frequency,
    -- The Treasury's CUSIPs begin with 912.
    coalesce(day_count, if(currency in ('EUR', 'GBP') or starts_with(key, '912'), 'ACT/ACT', '30/360')) as day_count,
    coalesce(callable, false) as is_callable,
    coalesce(is_subordinated, false) as is_subordinated
from with_currency
