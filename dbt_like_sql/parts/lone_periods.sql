-- The length of each statement that is its issuer's only one in a file, from the issuer's other statements.
with statements as (
    select ticker, date, priority, months, period_basis is not null as is_lone,
        max(value) filter (field = 'SALES_REV_TURN') as revenue
    from lines
    where months is not null and ticker in (select ticker from lines where period_basis is not null)
    group by all
),

-- Whole quarters apart, give or take a 52-week year. A snapshot's date is seldom that.
neighbours as (
    select s.ticker, s.date, s.priority, o.date as other_date, round(abs(s.date - o.date) / 91.3) as quarters,
        case when not o.is_lone then o.months end as other_months,
        abs(ln(case when s.revenue > 0 and o.revenue > 0 then s.revenue / o.revenue end)) as revenue_gap
    from statements s
    join statements o on o.ticker = s.ticker and abs(s.date - o.date) < 750 and not (o.is_lone and o.date = s.date)
    where s.is_lone and abs(abs(s.date - o.date) - 91.3 * quarters) < 20
),

told as (
    select ticker, date, priority,
        min(quarters) filter (quarters > 0) as nearest,
        coalesce(bool_or(other_months = 3), false) as has_quarters,
        coalesce(bool_or(other_months = 6), false) as has_halves,
        coalesce(bool_or(other_months = 12 and quarters % 4 = 0), false) as could_be_a_year,
        arg_min(other_months, (revenue_gap, other_months)) filter (quarters <= 4 and revenue_gap is not null and other_months is not null)
            as likest
    from neighbours
    group by all
)

select ticker, date, priority,
    case
        -- A year and its last quarter end on one day, and only their size tells them apart.
        when could_be_a_year and (has_quarters or has_halves or nearest < 4) then likest
        when could_be_a_year then 12
        when has_quarters or nearest in (1, 3) then 3
        when has_halves or nearest = 2 then 6
        when nearest % 4 = 0 then 12
    end::int as told_months
from told
