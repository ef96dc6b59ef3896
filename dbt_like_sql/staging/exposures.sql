with files as (
    select e.* exclude (date) replace (is_holding is not null as is_holding), date as as_of, path as source_file
    from {{ ref('raw.exposures') }} e join {{ ref('raw.files') }} using (file_id)
    where in_use
    qualify precedence = max(precedence) over (partition by date, e.is_holding)
),

-- A bond gives its terms to a holding of it.
newest as (
    select f.* replace (
        if(f.ticker = name, coalesce(b.ticker, name), f.ticker) as ticker,
        coalesce(maturity_date, case when maturity_years is null then maturity end) as maturity_date,
        coalesce(rate, coupon) as rate,
        coalesce(repayment, case when bond is not null then 'bullet' end) as repayment,
        coalesce(f.is_subordinated, b.is_subordinated) as is_subordinated,
        coalesce(f.currency, case when is_holding then b.currency end) as currency
    ), bond
    from files f
    left join {{ ref('staging.bond_names') }} on name = if(is_holding, loan_id, f.ticker)
    left join {{ ref('staging.bonds') }} b using (key)
),

reporting as (
    select as_of, is_holding,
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
    row_number() over (partition by d.as_of, d.is_holding order by sheet, row) + 10000000 * d.is_holding::int as exposure,
    if(first_seen_on = min(d.as_of) over (partition by d.is_holding), first_seen_on - 365, first_seen_on) as assumed_start
from dated d join reporting r on r.as_of is not distinct from d.as_of and r.is_holding = d.is_holding
