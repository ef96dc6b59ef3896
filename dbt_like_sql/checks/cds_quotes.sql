-- Each change, scaled by the root of its gap, against the changes of the two years before it.
with changes as (
    select date, ticker, is_repeat, cds_spread_bp, lag(cds_spread_bp) over w as previous_bp,
        case when date - lag(date) over w <= 100 then date - lag(date) over w end as gap,
        ln(cds_spread_bp / previous_bp) / sqrt(gap) as change
    from {{ ref('staging.cds_quotes') }}
    where date between $start - 840 and $end
    window w as (partition by ticker order by date)
),

scaled as (
    select *,
        case when count(change) over past >= 12
            then abs(change) / nullif(sqrt(avg((change * change)::decimal(18, 12)) over past), 0) end as sigmas
    from changes
    window past as (partition by ticker order by date range between interval 730 days preceding and interval 1 day preceding)
)

select date, ticker, date as observed_on, 'CDS_SPREAD_BP' as field,
    case
        when gap is not null and abs(ln(cds_spread_bp / previous_bp)) > ln(8) then 'unit_jump'
        when sigmas > {{ setting('quality.outlier_sigmas') }} then 'outlier'
        when is_repeat then 'stale'
    end as flag,
    case when is_repeat then 'The quote repeats the last.'
        else format('The spread went from {:.1f} to {:.1f} bp.', previous_bp, cds_spread_bp) end as detail
from scaled
where date >= $start
