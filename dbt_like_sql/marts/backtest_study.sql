with variants as (from {{ ref('intermediate.backtest_variants') }} where date <= $end),

as_set as (from variants where test = 'base'),

months as (
    select b.date, strategy, test, variant, coalesce(v.gross_return, 0) as gross, coalesce(v.net_return, 0) as net,
        b.gross_return as base_gross
    from (select date, strategy, gross_return from as_set) b
    join (select distinct strategy, test, variant from variants) using (strategy)
    left join variants v using (date, strategy, test, variant)
    union all
    select date, strategy, 'costs', label, gross_return, gross_return - factor * (gross_return - net_return), gross_return
    from as_set, (values ('halved', 0.5), ('doubled', 2)) factors(label, factor)
)

select strategy, test, variant, count(*) as month_count,
    sqrt(12) * avg(gross) / nullif(stddev(gross), 0) as gross_sharpe,
    sqrt(12) * avg(net) / nullif(stddev(net), 0) as net_sharpe,
    sqrt(12) * avg(net) filter (is_later) / nullif(stddev(net) filter (is_later), 0) as later_net_sharpe,
    12 * avg(net) as net_return,
    case when avg(base_gross) > stddev(base_gross) / sqrt(count(*)) then sum(gross) / sum(base_gross) end as gross_share_kept
from (select *, date >= {{ setting('backtest.out_of_sample_from') }} as is_later from months)
group by strategy, test, variant
having count(*) >= 3
