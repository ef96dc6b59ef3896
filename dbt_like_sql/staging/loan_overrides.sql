select ticker, loan_id, start, "end", probability, stage, reason, source_file
from {{ newest('raw.loan_overrides', 'ticker, loan_id, start, probability is null, stage is null') }}
