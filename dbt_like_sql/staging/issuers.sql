with listed as (
    select ticker, name, sector, country, start, "end" from {{ newest('raw.issuers', 'ticker') }}
),

priced as (
    select distinct ticker
    from {{ ref('raw.prices') }} join {{ ref('raw.files') }} using (file_id)
    where in_use and ticker != {{ setting('data.market_ticker') }} and not starts_with(ticker, '^') and not exists (from listed)
)

select
    ticker,
    coalesce(name, ticker) as name,
    coalesce(sector, 'Unknown') as sector,
    coalesce(country, 'Unknown') as country,
    coalesce(regexp_matches(sector, '(?i)utilit'), false) as is_utility,
    coalesce(regexp_matches(sector, '(?i)financ|bank|insur'), false) as is_financial,
    start, "end"
from (from listed union all by name from priced)
