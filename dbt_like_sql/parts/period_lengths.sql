-- A file cannot tell the length of an issuer's first statement in it. The issuer's other statements can:
-- `told_months` is what those known by then show, and `later_months` what the next one shows, on `later_on`.
with statements as (
    select ticker, date, priority, months, period_basis is not null as is_first,
        coalesce(min(published) + 1, {{ after_lag('date', 'months = 12 or is_first') }}) as known_on,
        max(value) filter (field = '{{ REVENUE.mnemonic }}') as revenue
    from reported
    where months is not null and ticker in (select ticker from reported where period_basis is not null)
    group by ticker, date, priority, months, is_first
),

-- Whole quarters apart, give or take a 52-week year. A snapshot's date is seldom that.
neighbours as (
    select s.ticker, s.date, s.priority, o.known_on as other_known_on,
        o.date <= s.date and o.known_on <= s.known_on as is_earlier,
        round(abs(s.date - o.date) / 91.3) as quarters,
        case when not o.is_first then o.months end as other_months,
        case when s.revenue > 0 and o.revenue > 0 then s.revenue / o.revenue end as revenue_ratio
    from statements s
    join statements o on o.ticker = s.ticker and abs(s.date - o.date) < 750 and not (o.is_first and o.date = s.date)
    where s.is_first and abs(abs(s.date - o.date) - 91.3 * quarters) < 20
),

earlier as (
    select ticker, date, priority,
        min(quarters) filter (quarters > 0) as nearest,
        coalesce(bool_or(other_months = 3), false) as has_quarters,
        coalesce(bool_or(other_months = 6), false) as has_halves,
        coalesce(bool_or(other_months = 12 and quarters % 4 = 0), false) as could_be_a_year,
        arg_min(other_months, (abs(ln(revenue_ratio)), other_months))
            filter (quarters <= 4 and revenue_ratio is not null and other_months is not null) as months_by_revenue,
        case
            -- A year and its last quarter end on one day, and only their size tells them apart.
            when could_be_a_year and (has_quarters or has_halves or nearest < 4) then months_by_revenue
            when could_be_a_year then 12
            when has_quarters or nearest in (1, 3) then 3
            when has_halves or nearest = 2 then 6
            when nearest % 4 = 0 then 12
        end::int as told_months
    from neighbours
    where is_earlier
    group by ticker, date, priority
),

later as (
    select ticker, date, priority, other_known_on as later_on,
        coalesce(other_months, case when quarters % 4 = 0 then 12 when quarters = 2 then 6 else 3 end) as next_months,
        -- Revenue worth over eight of the next statement's months is a year's.
        case
            when next_months < 12 and revenue_ratio * next_months > 8.5 then 12
            when next_months = 12 and (quarters % 4 != 0 or quarters = 0 and revenue_ratio < 0.4) then 3
            else next_months
        end::int as later_months
    from neighbours
    where not is_earlier
    qualify row_number() over (partition by ticker, date, priority order by other_known_on, quarters, other_months) = 1
)

select ticker, date, priority, told_months, later_months, later_on
from earlier full join later using (ticker, date, priority)
