-- Every statement line and market cap from the files and the filings, after the analyst's corrections.
with filed as (
    select f.* replace (coalesce(c.value, f.value) as value)
    from {{ ref('staging.filing_facts') }} f
    left join (from {{ ref('staging.corrections') }} where not is_ambiguous) c
        on (c.ticker, c.date, c.field) = (f.ticker, f.date, f.field) and (c.months is null or c.months = f.months)
    where f.months is not null and c.action is distinct from 'drop'
    union all by name
    select m.ticker, 'CUR_MKT_CAP' as field, priced_on as date, known_on - 1 as published,
        coalesce(c.value, market_cap_mm) as value, tag, accession, m.source_file, currency
    from {{ ref('staging.filed_market_caps') }} m
    left join {{ ref('staging.corrections') }} c on (c.ticker, c.date, c.field) = (m.ticker, priced_on, 'CUR_MKT_CAP')
    where c.action is distinct from 'drop'
    union all by name
    -- A report with no share count still gives the public float, which is the least that the market cap can be.
    select f.* replace ('CUR_MKT_CAP' as field)
    from {{ ref('staging.filing_facts') }} f
    anti join {{ ref('staging.filing_facts') }} shares
        on shares.ticker = f.ticker and shares.field = 'EQY_SH_OUT' and f.published - shares.published between 0 and 200
    anti join {{ ref('staging.corrections') }} c on (c.ticker, c.date, c.field, c.action) = (f.ticker, f.date, 'CUR_MKT_CAP', 'drop')
    where f.field = 'PUBLIC_FLOAT'
)

from {{ current('raw.statements') }}
union all by name from {{ current('raw.market_caps') }}
union all by name select *, if(tag = 'EntityPublicFloat', 'estimate', 'sec') as vendor, 999999 as priority from filed
