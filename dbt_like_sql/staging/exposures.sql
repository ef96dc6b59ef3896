with newest as (
    select e.* exclude (date), date as as_of, path as source_file
    from {{ ref('raw.exposures') }} e join {{ ref('raw.files') }} using (file_id)
    where in_use
    qualify precedence = max(precedence) over (partition by date)
),

reporting as (
    select as_of,
        coalesce({{ setting('portfolio.currency') }}::varchar, if(count(distinct currency) > 1, 'USD', min(currency))) as reporting_currency
    from newest
    group by all
),

-- Rows that share an id, or that have none, are numbered.
named as (
    select * exclude (loan_id, number),
        case when loan_id is null then ticker || ' #' || number when number > 1 then loan_id || ' #' || number else loan_id end as loan_id
    from (select *, row_number() over (partition by as_of, loan_id, if(loan_id is null, ticker, '') order by sheet, row) as number from newest)
),

dated as (select *, min(as_of) over (partition by loan_id, as_of is null) as first_seen_on from named)

select d.* exclude (file_id, sheet, row, first_seen_on) replace (coalesce(currency, reporting_currency) as currency), reporting_currency,
    row_number() over (partition by d.as_of order by sheet, row) as exposure,
    if(first_seen_on = (select min(as_of) from reporting), first_seen_on - 365, first_seen_on) as assumed_start
from dated d join reporting r on r.as_of is not distinct from d.as_of
