with flows as materialized (
    select *, {{ closing_month('period_end') }} as month
    from {{ by_firm(usable_lines(), 'known_on') }}
    where field in {{ FLOWS }}
),

-- A figure is part of each twelve months that end with its own period, or soon enough after it.
parts as materialized (
    select year.month as last_month, f.*
    from flows f
    join (select distinct ticker, firm_since, vendor, field, currency, months, month from flows) year
        using (ticker, firm_since, vendor, field, currency, months)
    where year.month - f.month between 0 and case months when 3 then 320 when 6 then 250 else 0 end
),

-- The parts as they stood on each day that one of them came out or was restated.
as_known as (
    select ticker, firm_since, vendor, field, currency, months, last_month, day,
        unnest(arg_max(struct_pack(period_end, value, source_file), (known_on, period_end)))
    from (select distinct ticker, firm_since, vendor, field, currency, months, last_month, counts_from as day from parts)
    join parts using (ticker, firm_since, vendor, field, currency, months, last_month)
    where counts_from <= day
    group by ticker, firm_since, vendor, field, currency, months, last_month, day, month
)

select ticker, firm_since, vendor, field, currency, months, day as known_on, max(period_end) as period_end,
    sum(value::decimal(30, 9))::double as value,
    arg_max(source_file, period_end) as source_file
from as_known
group by ticker, firm_since, vendor, field, currency, months, last_month, day
-- A year needs every period in it, all in one currency: one annual figure, two halves or four quarters.
having count(*) * months = 12 and {{ closing_month('max(period_end)') }} = last_month
