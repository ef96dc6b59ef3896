with issuer_ciks as ({% include 'parts/issuer_ciks.sql' %}),

kinds as (select distinct file_id, source from {{ ref('raw.sec_firms') }} where source != 'tickers'),

-- Of several files of facts on one firm, the one with the latest filing speaks for it, whole.
files as (
    select file_id, ticker as firm, source, any_value(path) as source_file, any_value(precedence) as precedence
    from {{ ref('raw.filing_facts') }} join {{ ref('raw.files') }} using (file_id) join kinds using (file_id)
    where in_use
    group by file_id, ticker, source
    qualify source != 'facts' or row_number() over (partition by firm, source order by max(published) desc, max(precedence) desc) = 1
),

facts as materialized (from {{ ref('raw.filing_facts') }} join files using (file_id)),

-- An instance does not say when it was filed. The firm's facts do, or else the usual lag serves.
instance_days as (
    select i.file_id, coalesce(min(f.published), any_value({{ after_lag('i.date', 'i.months = 12') }}) - 1) as filed_on
    from (from facts where published is null and field = '{{ ASSETS.mnemonic }}') i
    left join (from facts where source = 'facts' and field = '{{ ASSETS.mnemonic }}') f using (firm, date)
    group by all
),

dated as (
    select * replace (coalesce(published, filed_on) as published),
        field in ('{{ SHORT_DEBT.mnemonic }}', '{{ LONG_DEBT.mnemonic }}', 'EQY_SH_OUT') as is_better_in_the_instance
    from facts left join instance_days using (file_id)
)

select i.ticker, field, date, published, months, value, tag, nullif(accession, '') as accession, source_file
from dated join issuer_ciks i using (firm)
qualify row_number() over (
    partition by i.ticker, field, published, months, case when field != 'EQY_SH_OUT' then date end
    order by (source = 'instance') = is_better_in_the_instance desc, generation desc, precedence desc
) = 1
