select row_number() over (order by sheet, row) as exposure, ticker, amount, lgd, maturity_date, maturity_years, start
from (from {{ ref('raw.exposures') }} join {{ ref('raw.files') }} using (file_id) where in_use qualify precedence = max(precedence) over ())
