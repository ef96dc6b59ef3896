with caps as (
    select *, {{ vendor_rank() }} as rank
    from {{ usable_lines() }}
    where field = 'CUR_MKT_CAP'
    -- A source gives way to a better one that has spoken within the last quarter or so.
    qualify rank = min(rank) over (partition by ticker order by known_on range between interval 130 days preceding and current row)
),

newest as (
    select ticker, known_on, max(period_end) as as_of,
        unnest(arg_max(struct_pack(value, currency), (period_end, coalesce(months, 99)))),
        bool_and(vendor = 'estimate') as is_public_float
    from caps
    group by ticker, known_on
    qualify as_of = max(as_of) over (partition by ticker order by known_on)
)

select ticker, m.known_on, as_of, is_public_float, m.currency,
    coalesce(r.usd_rate, 1) as usd_rate, value * coalesce(r.usd_rate, 1) as market_cap_mm
from newest m {{ join_rate('r', 'm.currency', 'as_of') }}
where m.currency = 'USD' or r.usd_rate is not null
