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
),

-- A foreign firm counts its ordinary shares. In New York it may trade as receipts for several, or for a part of one.
listed as (
    select * replace (if(is_counted, 'EQY_SH_OUT', field) as field, if(is_counted, value / per_listed_share, value) as value)
    from (
        select d.* replace (i.ticker as ticker), generation,
            coalesce(shares_per_receipt, case when exchange is not null and exchange != 'IL' then 1 end) as per_listed_share,
            field in ('ORDINARY_SHARES', 'EQY_SH_OUT') and per_listed_share is not null as is_counted
        from dated d join issuer_ciks i using (firm) join {{ ref('staging.issuers') }} issuer on issuer.ticker = i.ticker
    )
)

select ticker, field, date, published, months, value, tag, nullif(accession, '') as accession, source_file, currency
from listed
qualify row_number() over (
    partition by ticker, field, published, months, case when field != 'EQY_SH_OUT' then date end
    order by (source = 'instance') = is_better_in_the_instance desc, generation desc, precedence desc
) = 1
