with quotes as (
    select ticker, date as observed_on, arg_max(value, priority) as cds_spread_bp
    from {{ current('raw.cds_quotes') }} q
    where date between $start - 110 and $end and {{ belongs_to_current_issuer('q', 'date') }}
    group by all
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
    case when width >= 0 then width end as bid_ask_bp
from on_trading_days
window w as (partition by ticker order by date)
qualify date between $start and $end
