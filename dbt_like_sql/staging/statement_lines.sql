with lines as (
    from {{ current('raw.statements') }} union all by name from {{ current('raw.market_caps') }}
),

dated as (
    select *,
        -- A newer file without publication dates keeps those that an older file gave.
        coalesce(published, case when months is not null then min(published) over (
            partition by ticker, date order by priority range between unbounded preceding and 1 preceding
        ) end) as released
    from lines
    -- Yahoo's statements are a fallback, for periods with no other statement in the year before.
    qualify vendor != 'yahoo' or field = 'CUR_MKT_CAP' or count(*) filter (vendor != 'yahoo' and field != 'CUR_MKT_CAP') over (
        partition by ticker order by date range between interval 360 days preceding and interval 10 days following
    ) = 0
)

select
    ticker, field, months, date as period_end,
    case
        when released is not null then released + 1
        when months is null then date
        when months = 12 then date + {{ setting('data.annual_lag_days') }}::int + 1
        else date + {{ setting('data.quarterly_lag_days') }}::int + 1
    end as known_on,
    arg_max(months is not null and released is null, priority) as is_undated,
    arg_max(value, priority) as value,
    arg_max(source_file, priority) as source_file
from dated
group by ticker, field, months, period_end, known_on
