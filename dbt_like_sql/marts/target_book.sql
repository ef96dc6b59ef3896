select
    date as as_of, strategy, ticker, instrument, held_weight, target_weight,
    (target_weight - held_weight) * {{ setting('backtest.capital_mm') }} as order_mm,
    case
        when order_mm = 0 then 'hold'
        when instrument = 'cds' then case when order_mm > 0 then 'sell protection' else 'buy protection' end
        when order_mm > 0 then 'buy' else 'sell'
    end as action
from {{ ref('intermediate.backtest_targets') }}
where date = $end
