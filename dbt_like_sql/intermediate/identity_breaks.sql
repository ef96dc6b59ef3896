-- A gap of over a year always lies between two calendar years.
with years as (
    select ticker, min(date) as first_price_on, max(date) as last_price_on
    from {{ ref('raw.prices') }} p
    where field = 'PX_LAST' and file_id in (select file_id from {{ ref('raw.files') }} where in_use)
        and {{ is_the_listed_firms('p', 'date') }}
    group by ticker, year(date)
),

starts as (
    select ticker, first_price_on, lag(last_price_on) over (partition by ticker order by first_price_on) as previous_on
    from years semi join {{ ref('staging.issuers') }} using (ticker)
    qualify previous_on is null or first_price_on - previous_on > 365
),

verdicts as (
    select ticker, date, is_full_default as has_failed
    from {{ newest('raw.rating_actions', 'ticker, date, agency, kind') }} a
    where (is_full_default or state < 20) and {{ is_the_listed_firms('a', 'date') }}
    union all
    select ticker, date, event != 'emerged' from {{ ref('staging.credit_events') }} where event != 'distressed_exchange'
),

breaks as (
    select ticker, first_price_on, format('It had no price from {} to {}.', previous_on, first_price_on) as cause
    from starts
    where previous_on is not null
    union all
    select s.ticker, first_price_on, format('Its first price comes long after the default of {}.', max(v.date))
    from starts s join verdicts v on v.ticker = s.ticker and v.date <= first_price_on
    where previous_on is null
    group by s.ticker, first_price_on
    having arg_max(has_failed, (v.date, has_failed)) and first_price_on - max(v.date) > 365
)

select b.*, first_price_on - 90 as known_on
from breaks b
anti join {{ ref('staging.corrections') }} c
    on (c.ticker, c.date, c.field, c.action) = (b.ticker, b.first_price_on, 'PX_LAST', 'accept')
