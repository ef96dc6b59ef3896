-- Each return against the volatility known at the price before it.
with moves as (
    select date, ticker, observed_on, gap_days, spacing_days, is_spliced, price_return,
        exp(abs(price_return)) as factor,
        abs(price_return) / nullif(lag(equity_vol) over w * sqrt(gap_days / 252), 0) as sigmas,
        count(*) filter (price_return = 0 and gap_days = 1) over (w rows 5 preceding) as flat_of_six,
        lag(price_return, 5) over w as before_five
    from {{ ref('staging.prices') }}
    left join (from {{ ref('intermediate.equity_stats') }} where date between $start - 110 and $end) using (date, ticker)
    where date between $start - 110 and $end
    window w as (partition by ticker order by date)
)

select date, ticker, observed_on, 'PX_LAST' as field,
    case
        when factor > 50 then 'unit_jump'
        -- A three-for-two split looks like an ordinary crash, and shows as an outlier.
        when factor > 1.5 and coalesce(sigmas, 9) > 6 and abs(factor / round(factor) - 1) < 0.05 then 'split'
        when is_spliced and coalesce(abs(price_return), 1) > 0.15 then 'splice'
        when sigmas > {{ setting('quality.outlier_sigmas') }} then 'outlier'
        when flat_of_six = 5 and price_return = 0 and before_five != 0 and gap_days = 1 then 'stale'
        when gap_days > 1.5 * spacing_days then 'gap'
    end as flag,
    case flag
        when 'stale' then 'The close has not moved for five days.'
        when 'gap' then format('{} trading days since the last price.', gap_days)
        when 'splice' then 'No one file holds both this price and the last, and they are far apart.'
        else format('The close moved {:+.1f}%', 100 * (exp(price_return) - 1))
            || coalesce(format(', {:.1f} standard deviations.', sigmas), '.')
    end as detail
from moves
where date >= $start and (factor > 1.4 or is_spliced or sigmas > 1 or flat_of_six = 5 or gap_days > 1)
