with corrections as (from {{ newest('raw.corrections', 'ticker, date, field, months') }}),

periods as (
    select ticker, date, field, count(distinct months) as lengths
    from (
        select ticker, date, field, months from {{ ref('raw.statements') }} join {{ ref('raw.files') }} using (file_id)
        where in_use and period_basis is null
        union all
        select ticker, date, field, months from {{ ref('staging.filing_facts') }}
    )
    semi join corrections using (ticker, date, field)
    where field in {{ FLOWS }}
    group by all
)

select ticker, date, field, source_file, action, value, reason, months,
    months is null and (
        (action != 'accept' and coalesce(lengths, 0) > 1) or count(months) over (partition by ticker, date, field) > 0
    ) as is_ambiguous
from corrections left join periods using (ticker, date, field)
