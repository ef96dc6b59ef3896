-- The change starts a day after the gap is seen, so that noise in one price cannot pass for a gap that closes.
with days as (select date, day_number, is_month_end from {{ ref('staging.calendar') }} where date <= $end),

spans as (
    select seen.date as seen_on, first.date as first_on, last.date as last_on, months
    from days seen cross join (values (1), (3), (6)) as horizons(months)
    join days first on first.day_number = seen.day_number + 1
    join days last on last.day_number = first.day_number + 21 * months
    where seen.is_month_end
),

priced as materialized (
    select date, bond, ticker, spread_bp, excess_spread_bp from {{ ref('marts.bond_values') }}
    where price_age_days = 0 and spread_bp is not null and date in (select unnest([seen_on, first_on, last_on]) from spans)
),

-- Both are taken against the other bonds of the same day.
pairs as (
    select months, seen.ticker, seen_on,
        seen.excess_spread_bp - avg(seen.excess_spread_bp) over day as gap,
        first.spread_bp - last.spread_bp - avg(first.spread_bp - last.spread_bp) over day as tightening
    from spans
    join priced seen on seen.date = seen_on and seen.excess_spread_bp is not null
    join priced first on (first.date, first.bond) = (first_on, seen.bond)
    join priced last on (last.date, last.bond) = (last_on, seen.bond)
    window day as (partition by months, seen_on)
),

issuers as (
    select months, ticker, count(*) as pair_count, sum(gap * tightening) as product, sum(gap * gap) as square,
        sum(product) over (partition by months) / nullif(sum(square) over (partition by months), 0) as slope
    from pairs
    group by months, ticker
)

select months, sum(pair_count) as pair_count, count(*) as issuer_count, any_value(slope) as share_closed,
    sqrt(sum((product - slope * square) ^ 2) * count(*) / (count(*) - 1)) / sum(square) as standard_error
from issuers
group by months
having count(*) >= 5 and sum(square) > 1e-6
