with new_conditions as (
    select date, ticker, kind, reason
    from ({% include 'alerts/conditions.sql' %}) join {{ ref('staging.calendar') }} using (date)
    qualify coalesce(day_number - lag(day_number) over (partition by ticker, kind order by date), 99) > 21
)

from (from new_conditions union all ({% include 'alerts/changes.sql' %}) union all ({% include 'alerts/events.sql' %}))
where date between $start and $end
