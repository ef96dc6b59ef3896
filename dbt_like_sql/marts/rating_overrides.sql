-- Where overrides overlap, the one that started last holds.
select s.date, s.ticker, s.state, o.notches, o.reason,
    case when s.state = 21 then 21 else greatest(1, least(20, s.state - o.notches)) end as override_state
from {{ newest('raw.overrides', 'ticker, start') }} o
join {{ ref('marts.credit_states') }} s on s.ticker = o.ticker and s.date between o.start and least(o."end", $end)
qualify row_number() over (partition by s.date, s.ticker order by o.start desc) = 1
