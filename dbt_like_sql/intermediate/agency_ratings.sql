with listed as (
    from {{ newest('raw.rating_actions', 'ticker, date, agency, kind') }} a where {{ is_the_listed_firms('a', 'date') }}
),

actions as (from {{ by_firm('listed', 'date') }}),

-- A break in identity gets a row of its own, with no rating in it.
days as (
    select ticker, firm_since, date as known_on from actions
    union
    select ticker, known_on, known_on from {{ ref('intermediate.identity_breaks') }} semi join actions using (ticker)
),

standing as (
    select d.ticker, d.firm_since, d.known_on, a.agency, a.kind,
        unnest(arg_max({date: a.date, scope: a.scope, state: a.state, direction: a.direction, is_full: a.is_full_default}, a.date))
    from days d
    left join actions a on a.ticker = d.ticker and a.firm_since = d.firm_since and a.date <= d.known_on
    group by d.ticker, d.firm_since, d.known_on, a.agency, a.kind
),

-- An agency's latest issuer rating speaks for it. Senior unsecured debt does where there is none,
-- or where that has stood untouched for over a year while the debt was rated again.
by_agency as (
    select ticker, firm_since, known_on, agency,
        arg_max(struct_pack(state, direction, is_full, date), (date - case scope when 'debt' then 365 else 0 end, state, kind))
            filter (state is not null) as rating,
        arg_max(struct_pack(direction, date), (date, kind)) filter (scope = 'outlook') as outlook
    from standing
    group by all
),

means as (
    select ticker, firm_since, known_on,
        count(rating.state) as agency_count,
        avg(rating.state) as agency_mean,
        floor(agency_mean + 0.5)::int as agency_state,
        coalesce(bool_or(rating.state = 21), false) as default_now,
        max(rating.date) filter (rating.is_full) as full_default_on,
        avg(case when known_on - rating.date <= 365 then rating.direction else 0 * rating.state end) as watch,
        coalesce(avg(outlook.direction) filter (outlook.date >= rating.date and known_on - outlook.date <= 730), 0) as outlook
    from by_agency
    group by ticker, firm_since, known_on
),

-- What ends a default: a rating in place of the D, an upgrade, or a first rating above CC.
cures as (
    select distinct ticker, date as known_on, true as is_cure
    from actions
    where scope != 'outlook'
    window w as (partition by ticker, firm_since, agency, kind order by date)
    qualify state < coalesce(lag(state) over w, 20) or (state = 21 and not is_full_default and lag(is_full_default) over w)
),

moves as (
    select *, nullif(sign(agency_mean - lag(agency_mean) over (partition by ticker, firm_since order by known_on)), 0) as move
    from means left join cures using (ticker, known_on)
)

select
    ticker, known_on, agency_state, agency_mean, agency_count, watch, outlook,
    min(agency_state) over w as best_state,
    max(agency_state) over w as worst_state,
    -- Agencies withdraw a rating soon after a default, and Moody's has no D. Only a new rating ends it.
    full_default_on is not null or coalesce(
        max(full_default_on) over w >= coalesce(max(known_on) filter (is_cure) over w, firm_since), false
    ) as in_full_default,
    default_now or in_full_default as in_default,
    last_value(move ignore nulls) over w as last_change,
    max(known_on) filter (move is not null) over w as changed_on
from moves
window w as (partition by ticker, firm_since order by known_on)
