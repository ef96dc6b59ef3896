with filed as (
    select f.* replace (coalesce(c.value, f.value) as value)
    from {{ ref('staging.filing_facts') }} f
    left join (from {{ ref('staging.corrections') }} where not is_ambiguous) c
        on (c.ticker, c.date, c.field) = (f.ticker, f.date, f.field) and (c.months is null or c.months = f.months)
    where f.months is not null and c.action is distinct from 'drop'
    union all by name
    select m.ticker, 'CUR_MKT_CAP' as field, priced_on as date, known_on - 1 as published,
        coalesce(c.value, market_cap_mm) as value, tag, accession, m.source_file
    from {{ ref('staging.filed_market_caps') }} m
    left join {{ ref('staging.corrections') }} c on (c.ticker, c.date, c.field) = (m.ticker, priced_on, 'CUR_MKT_CAP')
    where c.action is distinct from 'drop'
),

lines as materialized (
    from {{ current('raw.statements') }}
    union all by name from {{ current('raw.market_caps') }}
    union all by name select *, 'sec' as vendor, 999999 as priority from filed
),

lone_periods as ({% include 'parts/lone_periods.sql' %}),

measured as (
    select l.* replace (case when period_basis is not null then coalesce(told_months, months) else months end as months)
    from lines l left join lone_periods using (ticker, date, priority)
    where not (period_basis is not distinct from 'unknown' and told_months is null and field in {{ FLOWS }})
),

-- Twelve months that end every quarter are trailing sums, and no fiscal years.
year_ends as (
    select ticker, date
    from (
        select distinct ticker, date from measured
        where months = 12 and period_basis is null or ends_year
    )
    qualify count(*) over (
        partition by ticker order by date range between interval 300 days preceding and interval 300 days following
    ) = 1
),

-- A year of 52 weeks may end a few days into the next month. With nothing to go by, years end in December.
interims as (
    select i.ticker, i.date,
        month(i.date - 10) = coalesce(arg_min(month(y.date - 10), (abs(i.date - y.date), y.date)), 12) as seems_to_end_year
    from (select distinct ticker, date from measured where months < 12) i
    left join year_ends y using (ticker)
    group by i.ticker, i.date
),

dated as (
    select *,
        -- A newer file without publication dates keeps those that an older file gave.
        coalesce(published, case when months is not null then min(published) over (
            partition by ticker, date, vendor = 'sec' order by priority range between unbounded preceding and 1 preceding
        ) end) as released
    from measured left join interims using (ticker, date)
    -- Yahoo's statements are a fallback, for periods with no other statement in the year before.
    qualify vendor != 'yahoo' or field = 'CUR_MKT_CAP' or count(*) filter (vendor != 'yahoo' and field != 'CUR_MKT_CAP') over (
        partition by ticker order by date range between interval 360 days preceding and interval 10 days following
    ) = 0
),

known as (
    select
        ticker, field, months, date as period_end, vendor,
        case
            when released is not null then released + 1
            when months is null then date
            -- A year's last quarter comes out with the annual report.
            when months = 12 or coalesce(ends_year, seems_to_end_year) then date + {{ setting('data.annual_lag_days') }}::int + 1
            else date + {{ setting('data.quarterly_lag_days') }}::int + 1
        end as known_on,
        arg_max(months is not null and released is null, priority) as is_undated,
        arg_max(value, priority) as value,
        arg_max(source_file, priority) as source_file,
        min(tag) as tag,
        min(accession) as accession
    from dated
    group by ticker, field, months, period_end, vendor, known_on
)

from known where {{ is_the_listed_firms('known', 'known_on') }}
