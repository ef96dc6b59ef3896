with actions as (from {{ newest('raw.rating_actions', 'ticker, date, agency, kind') }}),

standing as (
    select d.ticker, d.known_on, a.agency, a.kind,
        unnest(arg_max({date: a.date, scope: a.scope, state: a.state, direction: a.direction, is_full: a.is_full_default}, a.date))
    from (select distinct ticker, date as known_on from actions) d
    join actions a on a.ticker = d.ticker and a.date <= d.known_on
    group by d.ticker, d.known_on, a.agency, a.kind
),

-- An agency's latest issuer rating speaks for it. Senior unsecured debt does where there is none,
-- or where that has stood untouched for over a year while the debt was rated again.
by_agency as (
    select ticker, known_on, agency,
        arg_max(struct_pack(state, direction, is_full, date), (date - case scope when 'debt' then 365 else 0 end, state, kind))
            filter (state is not null) as rating,
        arg_max(struct_pack(direction, date), (date, kind)) filter (scope = 'outlook') as outlook
    from standing
    group by all
),

means as (
    select ticker, known_on,
        count(rating.state) as agency_count,
        avg(rating.state) as agency_mean,
        floor(agency_mean + 0.5)::int as agency_state,
        coalesce(bool_or(rating.state = 21), false) as in_default,
        coalesce(bool_or(rating.is_full), false) as full_now,
        avg(case when known_on - rating.date <= 365 then rating.direction else 0 * rating.state end) as watch,
        coalesce(avg(outlook.direction) filter (outlook.date >= rating.date and known_on - outlook.date <= 730), 0) as outlook
    from by_agency
    group by ticker, known_on
),

moves as (
    select *, nullif(sign(agency_mean - lag(agency_mean) over (partition by ticker order by known_on)), 0) as move
    from means
)

select
    ticker, known_on, agency_state, agency_mean, agency_count, watch, outlook,
    min(agency_state) over w as best_state,
    max(agency_state) over w as worst_state,
    -- Agencies withdraw a rating soon after a default; only a new rating ends it.
    coalesce(last_value(case when agency_state is not null then full_now end ignore nulls) over w, false) as in_full_default,
    moves.in_default or in_full_default as in_default,
    last_value(move ignore nulls) over w as last_change,
    max(known_on) filter (move is not null) over w as changed_on
from moves
window w as (partition by ticker order by known_on)
