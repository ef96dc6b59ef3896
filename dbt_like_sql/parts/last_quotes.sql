-- The quotes of the range, after each issuer's last one before it.
select ticker, date, cds_spread_bp, is_real, currency from {{ ref('staging.cds_quotes') }} where date between $start and $end
union all
select ticker, max(date), arg_max(cds_spread_bp, date), false, arg_max(currency, date)
from {{ ref('staging.cds_quotes') }} where date < $start group by all
