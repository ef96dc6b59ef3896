with tenors as materialized (
    from {{ current('raw.cds_tenors') }} t
    where date between $start - 10 and $end and {{ belongs_to_current_issuer('t', 'date') }}
    -- A curve comes from one file, since vendors differ.
    qualify priority = max(priority) over (partition by ticker, date)
),

five_years as (
    from {{ current('raw.cds_quotes') }} semi join tenors using (ticker) where date between $start - 20 and $end
),

curves as (
    select t.ticker, t.date as observed_on, regexp_extract(t.field, '\d+')::int as months, t.value as cds_spread_bp,
        t.value / arg_max(q.value, (q.date, q.file_id = t.file_id, q.priority)) as ratio_to_5y
    from tenors t
    left join five_years q on q.ticker = t.ticker and t.date - q.date between 0 and 7 and q.currency is not distinct from t.currency
    group by t.ticker, t.date, t.field, t.value
)

select c.date, curves.*
from curves asof join {{ ref('staging.calendar') }} c on observed_on <= c.date
qualify c.date between $start and $end and observed_on = max(observed_on) over (partition by ticker, c.date)
