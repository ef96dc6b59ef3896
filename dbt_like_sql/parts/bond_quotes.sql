-- Each bond's quotes in the range and the days before it from which one may be carried, in order.
with quotes as (
    select key, date,
        {%- for field in ('CLEAN_PRICE', 'BID_PRICE', 'ASK_PRICE', 'YIELD', 'YIELD_TO_WORST') %}
        arg_max(value, priority) filter (field = '{{ field }}') as {{ field | lower }},
        {%- endfor %}
    from {{ current('raw.bond_quotes', only='date between $start - ' ~ setting('bonds.carry_days') ~ '::int and $end') }}
    join {{ ref('staging.bond_names') }} on name = ticker
    group by all
)

select number, date, coalesce(clean_price, (bid_price + ask_price) / 2, bid_price, ask_price) as price,
    yield / 100 as yield_to_maturity, yield_to_worst / 100 as yield_to_worst
from quotes join (select key, row_number() over (order by key) - 1 as number from {{ ref('staging.bonds') }}) using (key)
order by number, date
