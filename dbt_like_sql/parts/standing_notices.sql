-- An 8-K with Item 1.03 stands until a credit event, a new rating, a new firm or a correction answers it,
-- or until the firm has gone on reporting for three years.
with answers as (
    select ticker, date from {{ ref('staging.credit_events') }} where event in ('emerged', 'acquired', 'ended')
    union all
    select ticker, known_on from {{ ref('intermediate.agency_ratings') }} where ends_default
    union all
    select ticker, known_on from {{ ref('intermediate.identity_breaks') }}
)

select ticker, max(date) as bankruptcy_notice_on
from {{ ref('staging.filing_facts') }} n
anti join answers a on a.ticker = n.ticker and a.date between n.date - 7 and $end
anti join {{ ref('staging.corrections') }} c on (c.ticker, c.date, c.field) = (n.ticker, n.date, n.field)
anti join {{ ref('intermediate.statements') }} s on s.ticker = n.ticker and s.period_end > n.date + 1096 and s.known_on <= $end
where field = 'ITEM_1_03' and date <= $end
group by all
