with gains as (
    select strategy, ticker, sum(equity_mark) as equity_mark, sum(cds_mark) as cds_mark, sum(carry) as carry,
        sum(equity_mark + cds_mark + carry - cost) as net
    from {{ ref('intermediate.backtest_gains') }}
    where date <= $end
    group by all
),

named as (
    select g.*, sector, ticker = {{ setting('data.market_ticker') }} as is_hedge
    from gains g left join {{ ref('staging.issuers') }} using (ticker)
),

components as (
    select strategy, unnest(case when is_hedge then ['market_hedge', 'index_hedge', 'hedge_carry']
        else ['equity_leg', 'cds_leg', 'carry'] end) as part, unnest([equity_mark, cds_mark, carry]) as contribution
    from named
    union all
    select strategy, part, -amount
    from (unpivot (select strategy, columns('_cost$') from {{ ref('marts.backtest_returns') }} where date <= $end)
        on columns('_cost$') into name part value amount)
)

select strategy, 'component' as dimension, part, sum(contribution) as contribution from components group by all
union all
select strategy, 'issuer', case when is_hedge then 'Hedges' else ticker end, sum(net) from named group by all
union all
select strategy, 'sector', case when is_hedge then 'Hedges' else sector end, sum(net) from named group by all
