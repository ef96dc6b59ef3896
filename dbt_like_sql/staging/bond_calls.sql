with calls as (
    select key, call_date, arg_max(call_price, (precedence, name)) as call_price
    from {{ ref('raw.bond_calls') }}
    join {{ ref('raw.files') }} using (file_id)
    join {{ ref('staging.bond_names') }} on name = bond
    where in_use
    group by all
),

steps as (from calls qualify call_price is distinct from lag(call_price) over (partition by key order by call_date))

select key, call_date, lead(call_date) over (partition by key order by call_date) as next_call_date, call_price, first_quoted_on
from steps join {{ ref('staging.bonds') }} using (key)
