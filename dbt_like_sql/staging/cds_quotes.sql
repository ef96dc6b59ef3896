with contracts as (
    select ticker, date as observed_on, unnest(arg_max(
        struct_pack(cds_spread_bp := value, currency := coalesce(currency, 'USD')), (currency is null, priority)
    ))
    from {{ current('raw.cds_quotes') }} q
    where date between $start - 180 and $end and {{ belongs_to_current_issuer('q', 'date') }}
    group by ticker, date
),

-- While the dollar contract is quoted, those in other currencies are left out.
quotes as (
    from contracts
    qualify observed_on >= $start - 110 and (currency = 'USD' or not bool_or(currency = 'USD') over (
        partition by ticker order by observed_on range between interval 70 days preceding and current row
    ))
),

sides as (
    select ticker, date as observed_on,
        arg_max(value, priority) filter (field = 'PX_ASK') - arg_max(value, priority) filter (field = 'PX_BID') as width
    from {{ current('raw.cds_sides') }}
    where date between $start - 110 and $end
    group by all
),

on_trading_days as (
    select c.date, q.*
    from (from quotes left join sides using (ticker, observed_on)) q asof join {{ ref('staging.calendar') }} c on q.observed_on <= c.date
    qualify row_number() over (partition by ticker, c.date order by observed_on desc) = 1
)

select
    date, ticker, cds_spread_bp,
    coalesce(cds_spread_bp = lag(cds_spread_bp) over w and date - lag(date) over w <= 100, false) as is_repeat,
    observed_on = date and ({{ setting('data.repeats_are_real') }} or not is_repeat) as is_real,
    case when width >= 0 then width end as bid_ask_bp,
    currency
from on_trading_days
window w as (partition by ticker order by date)
qualify date between $start and $end
