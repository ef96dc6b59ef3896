select ticker, known_on, max(period_end) as as_of,
    arg_max(value, (period_end, coalesce(months, 99))) as market_cap_mm
from {{ ref('staging.statement_lines') }}
where field = 'CUR_MKT_CAP'
group by ticker, known_on
qualify as_of = max(as_of) over (partition by ticker order by known_on)
