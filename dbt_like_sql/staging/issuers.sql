{%- macro is_in(table) -%}
ticker in (
    select ticker from {{ ref(table) }} join {{ ref('raw.files') }} using (file_id)
    where in_use and ticker in (select ticker from named where not listed)
)
{%- endmacro -%}

with named as (
    select ticker, name, sector, peer_group, finer_sector, country, start, "end", cik, currency, shares_per_receipt, regulated,
        coalesce(listed, true) as listed
    from {{ newest('raw.issuers', 'ticker') }}
),

priced as (
    select distinct ticker, true as listed
    from {{ ref('raw.prices') }} join {{ ref('raw.files') }} using (file_id)
    where in_use and ticker != {{ setting('data.market_ticker') }} and not starts_with(ticker, '^') and not exists (from named)
),

-- The id of a firm that never had a price is any text, and names no exchange or filer.
issuers as (
    select *, has_ticker or {{ is_in('raw.cds_quotes') }} as has_market
    from (select *, listed or {{ is_in('raw.prices') }} as has_ticker from (from named union all by name from priced))
),

firms as (
    select substr(ticker, 4)::bigint as cik, symbol, name, sector, sic, is_foreign, precedence,
        list_position(['facts', 'submissions', 'tickers', 'instance'], source) as rank
    from {{ ref('raw.sec_firms') }} join {{ ref('raw.files') }} using (file_id)
    where in_use
),

by_ticker as (select symbol as ticker, arg_min(cik, (rank, -precedence)) as cik from firms group by all),

by_name as (
    select regexp_replace(upper(name), '[^A-Z0-9]', '', 'g') as spelling, min(cik) as cik
    from firms where rank in (1, 4) group by all having count(distinct cik) = 1
),

profiles as (
    select cik, arg_min(name, (rank != 2, rank, -precedence, name)) as name, arg_max(sector, precedence) as sector,
        arg_max(sic, precedence) as sic, arg_max(is_foreign, precedence) as is_foreign_filer
    from firms group by all
),

numbered as (
    select i.* replace (coalesce(i.cik, case when has_ticker then coalesce(t.cik, n.cik) end) as cik)
    from issuers i
    left join by_ticker t using (ticker)
    left join by_name n on n.spelling = regexp_replace(upper(i.name), '[^A-Z0-9]', '', 'g')
),

described as (
    select i.* replace (coalesce(i.name, p.name) as name, coalesce(i.sector, p.sector) as sector), is_foreign_filer, sic
    from numbered i left join profiles p using (cik)
),

industries as (
    select ticker, arg_max(industry, (date, precedence, industry)) as rated_industry
    from {{ ref('raw.rating_actions') }} join {{ ref('raw.files') }} using (file_id)
    where in_use
    group by all
),

exchanges (exchange, exchange_country, exchange_currency, region) as (
    values {% for e in EXCHANGES.values() %}('{{ e.suffix }}', '{{ e.country }}', '{{ e.currency }}', '{{ e.region }}'){{ ',' if not loop.last }} {% endfor %}
),

first_prices as (
    select ticker, arg_min(currency, (date, precedence)) as price_currency
    from {{ ref('raw.prices') }} join {{ ref('raw.files') }} using (file_id)
    where in_use and currency is not null
    group by all
),

suffixed as (
    select *, nullif(regexp_extract(ticker, '{{ FOREIGN_SUFFIX }}', 1), '') as suffix,
        case when has_ticker and suffix not in {{ US_SUFFIXES }} then suffix end as exchange
    from described
),

placed as (
    select *, regexp_replace(upper(country), '[^A-Z]', '', 'g') in {{ NAMES_OF_THE_US }} as says_us
    from suffixed left join exchanges using (exchange) left join first_prices using (ticker)
)

select
    ticker,
    coalesce(name, ticker) as name,
    coalesce(sector, 'Unknown') as sector,
    coalesce(country, exchange_country, 'Unknown') as country,
    coalesce(regexp_matches(sector, '(?i)utilit'), false) as is_utility,
    coalesce(regexp_matches(sector, '(?i)financ|bank|insur'), false) as is_financial,
    start, "end", cik, exchange, shares_per_receipt,
    coalesce(currency, exchange_currency, price_currency, 'USD') as listing_currency,
    coalesce(not says_us, exchange is not null or listing_currency != 'USD' or is_foreign_filer, false) as is_outside_us,
    coalesce(region != 'Americas', is_outside_us and listing_currency not in ('USD', 'CAD', 'BRL', 'MXN', 'CLP', 'ARS'))
        as closes_before_new_york,
    listed, has_market, peer_group, coalesce(finer_sector, rated_industry) as industry, sic,
    coalesce(regulated, regexp_matches(sector, '(?i)bank|insur'), false) as is_regulated
from placed left join industries using (ticker)
