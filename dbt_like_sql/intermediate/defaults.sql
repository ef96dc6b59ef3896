with days as (
    select ticker, known_on from {{ ref('intermediate.agency_ratings') }}
    union
    select ticker, known_on from {{ ref('intermediate.event_defaults') }}
),

standing as (
    select d.ticker, d.known_on, e.event,
        coalesce(r.in_default or e.in_default, false) as in_default,
        coalesce(r.in_full_default or e.in_full_default, false) as in_full_default
    from days d
    asof left join {{ ref('intermediate.agency_ratings') }} r on r.ticker = d.ticker and d.known_on >= r.known_on
    asof left join {{ ref('intermediate.event_defaults') }} e on e.ticker = d.ticker and d.known_on >= e.known_on
),

changes as (
    select *, in_default and not lag(in_default, 1, false) over w as is_onset
    from standing
    window w as (partition by ticker order by known_on)
    qualify (in_default, in_full_default, event) is distinct from
        (lag(in_default, 1, false) over w, lag(in_full_default, 1, false) over w, lag(event) over w)
)

select ticker, known_on, in_default, in_full_default, event,
    case when in_default then max(known_on) filter (is_onset) over (partition by ticker order by known_on) end as defaulted_on
from changes
