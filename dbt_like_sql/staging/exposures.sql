with newest as (
    from {{ ref('raw.exposures') }} join {{ ref('raw.files') }} using (file_id)
    where in_use
    qualify precedence = max(precedence) over ()
),

reporting as (
    select coalesce({{ setting('portfolio.currency') }}::varchar, if(count(distinct currency) > 1, 'USD', min(currency))) as reporting_currency
    from newest
)

select row_number() over (order by sheet, row) as exposure, ticker, amount, lgd, maturity_date, maturity_years, start, rate,
    coalesce(currency, reporting_currency) as currency, reporting_currency
from newest, reporting
