with caps as (
    select *, {{ vendor_rank() }} as rank
    from {{ usable_lines() }}
    where field = 'CUR_MKT_CAP'
    -- A source gives way to a better one that has spoken within the last quarter or so.
    qualify rank = min(rank) over (partition by ticker order by known_on range between interval 130 days preceding and current row)
)

select ticker, known_on, max(period_end) as as_of,
    arg_max(value, (period_end, coalesce(months, 99))) as market_cap_mm,
    bool_and(vendor = 'estimate') as is_public_float
from caps
group by ticker, known_on
qualify as_of = max(as_of) over (partition by ticker order by known_on)
