select date, stage, reporting_currency, count(*) as facility_count,
    fsum(amount) as amount, fsum(allowance) as allowance, fsum(overlay) as overlay, fsum(capital) as capital
from {{ ref('marts.facility_history') }}
where date between $start and $end
group by all
