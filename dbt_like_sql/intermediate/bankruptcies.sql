select ticker, date as filed_on
from {{ ref('staging.credit_events') }} join {{ ref('staging.issuers') }} using (ticker)
where event = 'bankruptcy' and listed
