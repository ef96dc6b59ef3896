-- Each change, scaled by the root of its gap, against the changes of the two years before it.
with changes as (
    select date, ticker, is_repeat, withheld_bp, cds_spread_bp, lag(cds_spread_bp) over w as previous_bp, row_number() over w as position,
        ln(own_index_bp / lag(own_index_bp) over w) as index_move,
        case when date - lag(date) over w <= 100 then date - lag(date) over w end as gap,
        case when gap is not null then ln(cds_spread_bp / previous_bp) end as move,
        move / sqrt(gap) as change
    from (
        select q.*, if(currency = 'EUR', itraxx_spread_bp, index_spread_bp) as own_index_bp
        from {{ ref('staging.cds_quotes') }} q left join {{ ref('staging.macro') }} using (date)
    )
    where date between $start - 950 and $end
    window w as (partition by ticker order by date)
),

scaled as (
    select *,
        case when count(change) over past >= 12
            then abs(change) / nullif(sqrt(avg((change * change)::decimal(18, 12)) over past), 0) end as sigmas
    from changes
    window past as (partition by ticker order by date range between interval 730 days preceding and interval 1 day preceding)
),

judged as materialized (
    select *,
        case
            when withheld_bp is not null or abs(move) > ln(8) then 'unit_jump'
            when coalesce(sigmas > {{ setting('quality.outlier_sigmas') }}, abs(move) > ln(2)) then 'outlier'
            when is_repeat then 'stale'
        end as flag,
        case
            when flag = 'outlier' and ticker not in {{ CDS_INDICES }} and index_move / move > 1 / 3 then 'shared'
            when flag = 'outlier' then 'watched'
            when flag = 'stale' then 'handled'
        end as status,
        case
            when withheld_bp is not null
                then format('The spread went from {:.1f} to {:.1f} bp, which is withheld as an error. If it was real, accept it.', cds_spread_bp, withheld_bp)
            when is_repeat then 'The quote repeats the last.'
            else format('The spread went from {:.1f} to {:.1f} bp.', previous_bp, cds_spread_bp)
        end as detail
    from scaled
    where date >= $start - 110
),

undone as (
    select back.date, ticker, spike.date as observed_on, 'outlier' as flag,
        format('{} It was undone on {}.', spike.detail, back.date) as detail
    from judged spike join judged back using (ticker)
    where spike.status = 'watched' and back.position - spike.position between 1 and 5 and back.date - spike.date <= 100
        and abs(back.move + spike.move) < 0.2 * abs(spike.move) and back.status is distinct from 'shared'
    qualify row_number() over (partition by ticker, spike.date order by back.date) = 1
)

select date, ticker, observed_on, 'CDS_SPREAD_BP' as field, flag, status, detail
from (select *, date as observed_on from judged union all by name from undone)
where date >= $start
