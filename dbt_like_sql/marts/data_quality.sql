with flags as (
    ({% include 'checks/prices.sql' %})
    union all by name ({% include 'checks/cds_quotes.sql' %})
    union all by name ({% include 'checks/statements.sql' %})
    union all by name ({% include 'checks/stopped_feeds.sql' %})
)

select f.date, f.ticker, f.field, f.flag, f.observed_on, min(f.detail) as detail,
    count(c.reason) = 0 as is_open, min(c.reason) as reason
from flags f
left join {{ ref('staging.corrections') }} c on (c.ticker, c.date, c.field) = (f.ticker, f.observed_on, f.field)
where f.flag is not null and f.date between $start and $end
group by all
