-- A newer total of debt fills in a blank debt line. A line that is carried can be no more than
-- newer liabilities leave room for. A line that was never known is zero if the other is known.
with by_total as (
    select *,
        total_debt_mm_month > coalesce(long_debt_mm_month, date '1900-01-01') as total_gives_long,
        total_debt_mm_month > coalesce(short_debt_mm_month, date '1900-01-01') and not total_gives_long
            and total_debt_mm_month = long_debt_mm_month and total_debt_mm >= long_debt_mm as total_gives_short,
        case
            when total_gives_short then total_debt_mm - long_debt_mm
            when total_gives_long and short_debt_mm > total_debt_mm and total_debt_mm_month > short_debt_mm_month then total_debt_mm
            else short_debt_mm
        end as short_debt,
        if(total_gives_long, greatest(total_debt_mm - coalesce(short_debt, 0), 0), long_debt_mm) as long_debt,
        if(total_gives_short, total_debt_mm_month, short_debt_mm_month) as short_month,
        if(total_gives_long, total_debt_mm_month, long_debt_mm_month) as long_month
    from carried
),

bounded as (
    select *,
        if(short_month < liabilities_mm_month, least(short_debt, liabilities_mm), short_debt) as short_bounded,
        if(long_month < liabilities_mm_month, least(long_debt, greatest(liabilities_mm - coalesce(short_bounded, 0), 0)), long_debt)
            as long_bounded
    from by_total
),

-- A filer's debt may be under tags that we cannot read. After a year with none, it is estimated, unless the last figure is more.
estimated as (
    select *,
        least(
            0.9 * liabilities_mm,
            if(interest_mm is null, 0.5 * liabilities_mm, greatest(interest_mm / {{ setting('data.assumed_interest_rate') }}, 0.25 * liabilities_mm))
        ) as estimate,
        coalesce(
            vendor = 'sec' and liabilities_mm is not null and coalesce(period_end - long_month > 400, true)
                and estimate > coalesce(short_bounded, 0) + coalesce(long_bounded, 0),
            false
        ) as debt_is_estimated,
        greatest(short_bounded, 0.1 * estimate) as short_estimate
    from bounded
)

select ticker, known_on, debt_is_estimated,
    if(debt_is_estimated, short_estimate, coalesce(short_bounded, 0 * long_bounded)) as short_debt_mm,
    if(debt_is_estimated, estimate - short_estimate, coalesce(long_bounded, 0 * short_bounded)) as long_debt_mm,
    case when not debt_is_estimated then short_month end as short_debt_mm_month,
    case when not debt_is_estimated then long_month end as long_debt_mm_month,
    (short_debt is null) != (long_debt is null) and not debt_is_estimated as debt_is_partial
from estimated
