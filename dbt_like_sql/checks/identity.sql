-- Where a series of prices starts or resumes, what was known of the ticker before may be another firm's.
with starts as (
    select p.date, ticker, observed_on
    from {{ ref('staging.prices') }} p join {{ ref('staging.issuers') }} i using (ticker)
    where coalesce(gap_days > 70, true) and p.date between $start and $end and i.start is null
),

earlier_prices as (
    select s.date, ticker, max(p.date) as last_price_on
    from starts s join {{ ref('staging.prices') }} p using (ticker)
    where p.date < s.date
    group by all
),

-- Every series starts on the first day, and that says nothing.
opening as (select min(date) + 100 as ends_on from {{ ref('staging.macro') }})

select s.date, s.ticker, s.observed_on, 'PX_LAST' as field, 'identity' as flag,
    case
        when b.cause is not null then b.cause || ' It is taken for a new firm, with none of the old one''s record.'
        when last_price_on is not null
            then format('It had no price after {}. It is taken for the same firm; if it is not, give it a start date.', last_price_on)
        else format('Its prices start long after its last rating action, of {}. If that was another firm''s, give it a start date.', r.known_on)
    end as detail
from starts s
left join earlier_prices using (date, ticker)
left join {{ ref('intermediate.identity_breaks') }} b on b.ticker = s.ticker and b.first_price_on between s.date - 5 and s.date
asof left join {{ ref('intermediate.agency_ratings') }} r on r.ticker = s.ticker and s.date >= r.known_on
where b.cause is not null or last_price_on is not null
    or (s.date > (from opening) and (r.in_default or (s.date - r.known_on > 730 and r.best_state is not null)))
