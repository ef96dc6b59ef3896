-- Each agency's rating and outlook on each day with news of the issuer.
with days as (
    select ticker, firm_since, counts_from as known_on from actions
    union
    -- A break in identity gets a row of its own, with no rating in it.
    select ticker, known_on, known_on from {{ ref('intermediate.identity_breaks') }} semi join actions using (ticker)
    union
    select ticker, firm_since, counts_from from emergences semi join actions using (ticker)
),

latest_actions as (
    select d.ticker, d.firm_since, d.known_on, a.agency, a.kind,
        unnest(arg_max({date: a.date, scope: a.scope, state: a.state, direction: a.direction, is_full: a.is_full_default}, a.date))
    from days d
    left join actions a on a.ticker = d.ticker and a.firm_since = d.firm_since and a.counts_from <= d.known_on
    group by d.ticker, d.firm_since, d.known_on, a.agency, a.kind
),

-- A default rating from before an `emerged` counts as withdrawn.
current_actions as (
    select a.* replace (case when not coalesce(state = 21 and a.date < e.date, false) then state end as state)
    from latest_actions a
    asof left join (select distinct ticker, date from emergences) e on e.ticker = a.ticker and a.known_on >= e.date
)

-- An agency's latest issuer rating speaks for it. Senior unsecured debt does where there is none,
-- or where that has stood untouched for over a year while the debt was rated again.
select ticker, firm_since, known_on, agency,
    arg_max(struct_pack(state, direction, is_full, date), (date - case scope when 'debt' then 365 else 0 end, state, kind))
        filter (state is not null) as rating,
    arg_max(struct_pack(direction, date), (date, kind)) filter (scope = 'outlook') as outlook
from current_actions
group by all
