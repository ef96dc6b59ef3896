select ticker, date, field, source_file, action, value, reason
from {{ newest('raw.corrections', 'ticker, date, field') }}
