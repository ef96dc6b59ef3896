with events as (
    select *,
        event != 'distressed_exchange' as is_full,
        -- An exchange leaves the firm alive, so it counts as a default for a year. The others need a cure.
        case when not is_full then date + 365 else date '9999-01-01' end as lapses_on
    from {{ ref('staging.credit_events') }}
    where event in {{ DEFAULT_EVENTS }}
),

cures as (
    select ticker, date from {{ ref('staging.credit_events') }} where event = 'emerged'
    union
    select ticker, known_on from {{ ref('intermediate.agency_ratings') }} where ends_default
    union
    -- The next firm with the ticker is not in default.
    select ticker, known_on from {{ ref('intermediate.identity_breaks') }}
),

spells as (
    select e.ticker, e.event, e.is_full, e.date as began_on, least(e.lapses_on, cure.date) as ended_on
    from events e
    asof left join cures cure on cure.ticker = e.ticker and cure.date > e.date
),

changes as (
    select ticker, began_on as known_on from spells
    union
    select ticker, ended_on from spells where ended_on < date '9999-01-01'
)

select c.ticker, c.known_on,
    count(s.event) > 0 as in_default,
    coalesce(bool_or(s.is_full), false) as in_full_default,
    arg_max(s.event, (s.is_full, s.began_on, s.event = 'bankruptcy', s.event)) as event,
    min(s.began_on) as defaulted_on
from changes c
left join spells s on s.ticker = c.ticker and c.known_on >= s.began_on and c.known_on < s.ended_on
group by all
