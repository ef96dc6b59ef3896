select ticker, date, event, source_file
from {{ newest('raw.credit_events', 'ticker, date, event') }} e
where {{ is_the_listed_firms('e', 'date') }}
