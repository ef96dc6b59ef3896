-- Of several files on one firm, the one with the latest filing speaks for it, whole.
with files as (
    select file_id, ticker as firm, any_value(path) as source_file, bool_or(field = 'ITEM_1_03') as has_notices
    from {{ ref('raw.filing_facts') }} join {{ ref('raw.files') }} using (file_id)
    where in_use
    group by file_id, ticker
    qualify row_number() over (partition by firm, has_notices order by max(published) desc, max(precedence) desc) = 1
)

select i.ticker, field, date, published, months, value, tag, accession, source_file
from {{ ref('raw.filing_facts') }} f
join files using (file_id)
join {{ ref('staging.issuers') }} i on format('CIK{:010d}', i.cik) = firm
