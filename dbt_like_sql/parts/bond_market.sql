-- On each calendar day, the Treasury curve of that day or the last before it, and the index spread posted by its evening.
with observed as (
    select ticker, date, arg_max(value, priority) as value
    from {{ current('raw.macro', yahoo_first=true, only='date between $start - 400 and $end') }}
    where coalesce(published, date) <= date
    group by all
),

days as (select unnest(generate_series($start, $end, interval 1 day))::date as date)

select days.date,
    {%- for name in (TREASURY_YEARS | list) + [BOND_INDEX] %}
    case when days.date - {{ name }}.date <= {{ setting('data.macro_fill_days') }} then {{ name }}.value / 100 end as {{ name }},
    {%- endfor %}
from days
{%- for name in (TREASURY_YEARS | list) + [BOND_INDEX] %}
asof left join (from observed where ticker = '{{ name }}') {{ name }} on days.date {{ '>' if name == BOND_INDEX else '>=' }} {{ name }}.date
{%- endfor %}
order by days.date
