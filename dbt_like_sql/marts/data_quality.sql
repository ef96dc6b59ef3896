with flags as (
    ({% include 'checks/prices.sql' %})
    union all by name ({% include 'checks/cds_quotes.sql' %})
    union all by name ({% include 'checks/exchange_rates.sql' %})
    union all by name ({% include 'checks/statements.sql' %})
    union all by name ({% include 'checks/filings.sql' %})
    union all by name ({% include 'checks/market_caps.sql' %})
    union all by name ({% include 'checks/identity.sql' %})
    union all by name ({% include 'checks/sources.sql' %})
    union all by name ({% include 'checks/stopped_feeds.sql' %})
),

settled as (
    select f.date, f.ticker, f.field, f.flag, f.observed_on, min(f.detail) as detail, min(c.reason) as reason,
        case when count(c.reason) > 0 then 'corrected' else coalesce(min(f.status), 'open') end as status
    from flags f
    left join (from {{ ref('staging.corrections') }} where not is_ambiguous) c
        on (c.ticker, c.date, c.field) = (f.ticker, f.observed_on, f.field)
    where f.flag is not null and f.date between $start and $end
    group by f.date, f.ticker, f.field, f.flag, f.observed_on
)

select *, status = 'open' as is_open from settled
