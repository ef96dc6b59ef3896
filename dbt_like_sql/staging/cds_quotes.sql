with contracts as (
    select ticker, date as observed_on, unnest(arg_max(
        struct_pack(cds_spread_bp := value, currency := coalesce(currency, 'USD')), (currency is null, priority)
    ))
    from {{ current('raw.cds_quotes') }} q
    where date between $start - 290 and $end and {{ belongs_to_current_issuer('q', 'date') }}
    group by ticker, date
),

-- While the dollar contract is quoted, those in other currencies are left out.
quotes as (
    from contracts
    qualify observed_on >= $start - 220 and (currency = 'USD' or not bool_or(currency = 'USD') over (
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
),

share_crashes as (
    select ticker, date as crashed_on from {{ ref('staging.prices') }} where date between $start - 230 and $end and price_return < ln(0.8)
),

-- A spread can widen a long way in a month, or beside a crash in the share.
limited as (
    select q.*, ln(cds_spread_bp) as log_level,
        case
            when is_accepted or q.date - crashed_on <= 7 then 1e99
            when q.date - lag(q.date) over (partition by q.ticker order by q.date) > 7 then 50
            else 8
        end as most_rise,
        if(is_accepted, 1e99, 8) as most_fall
    from on_trading_days q
    left join {{ accepted() }} a on (a.ticker, a.field, a.date) = (q.ticker, 'CDS_SPREAD_BP', observed_on)
    asof left join share_crashes c on c.ticker = q.ticker and q.date >= crashed_on
),

standing as (
    select * replace (if(withheld_move = 0, cds_spread_bp, round(cds_spread_bp / exp(withheld_move), 8)) as cds_spread_bp),
        case when withheld_move != 0 then cds_spread_bp end as withheld_bp
    from {{ with_leaps('limited', 'ticker') }}
)

select
    date, ticker, cds_spread_bp,
    coalesce(cds_spread_bp = lag(cds_spread_bp) over w and date - lag(date) over w <= 100, false) as is_repeat,
    observed_on = date and withheld_bp is null and ({{ setting('data.repeats_are_real') }} or not is_repeat) as is_real,
    case when width >= 0 and withheld_bp is null then width end as bid_ask_bp,
    currency, withheld_bp
from standing
window w as (partition by ticker order by date)
qualify date between $start and $end
