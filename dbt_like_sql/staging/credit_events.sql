select ticker, date, event, source_file
from {{ newest('raw.credit_events', 'ticker, date, event') }} e
where {{ belongs_to_current_issuer('e', 'date') }}
