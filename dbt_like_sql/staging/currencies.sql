with issuers as (select ticker, listing_currency from {{ ref('staging.issuers') }}),

in_files as (
    {%- for table in ('prices', 'statements', 'market_caps') %}
    select distinct file_id, ticker, currency from {{ ref('raw.' ~ table) }} where currency is not null
    {{ 'union all' if not loop.last }}
    {%- endfor %}
),

-- Exposures need rates only where they are converted.
exposures as (
    select ticker, unnest([currency, reporting_currency]) as currency
    from {{ ref('staging.exposures') }}
    where currency != reporting_currency or (select count(distinct reporting_currency) > 1 from {{ ref('staging.exposures') }})
),

uses as (
    select ticker, currency from in_files join {{ ref('raw.files') }} using (file_id)
    where in_use and (ticker in (select ticker from issuers) or ticker = {{ setting('data.market_ticker') }})
    union select ticker, currency from {{ ref('staging.filing_facts') }}
    union select ticker, listing_currency from issuers
    union from exposures
),

needed as (
    select
        case currency {% for unit, minor in MINOR_UNITS.items() %}when '{{ unit }}' then '{{ minor.major }}' {% endfor %}else currency end
            as currency,
        string_agg(distinct ticker, ' ' order by ticker) as tickers
    from uses
    where currency != 'USD'
    group by all
)

select currency, tickers, min(known_on) as first_rate_on, max(observed_on) as last_rate_on
from needed left join {{ ref('staging.exchange_rates') }} using (currency)
group by all
