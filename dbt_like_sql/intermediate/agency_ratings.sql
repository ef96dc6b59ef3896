with listed as (
    from {{ newest('raw.rating_actions', 'ticker, date, agency, kind') }} a where {{ belongs_to_current_issuer('a', 'date') }}
),

actions as materialized (from {{ by_firm('listed', 'date') }}),

emergences as (from {{ by_firm(ref('staging.credit_events'), 'date') }} where event = 'emerged'),

in_force as ({% include 'parts/ratings_in_force.sql' %}),

moves as ({% include 'parts/rating_moves.sql' %}),

means as (
    select ticker, firm_since, known_on,
        count(rating.state) as agency_count,
        avg(rating.state) as agency_mean,
        floor(agency_mean + 0.5)::int as agency_state,
        max(rating.date) filter (rating.state = 21) as default_on,
        max(rating.date) filter (rating.is_full) as full_default_on,
        sign(sum(step)) as move,
        -- Good news fades, and bad news stands.
        avg(if(known_on - rating.date <= 365, rating.direction, least(rating.direction, 0) + 0 * rating.state)) as watch,
        avg(outlook.direction) filter (outlook.date >= rating.date and (known_on - outlook.date <= 730 or outlook.direction < 0))
            as outlook
    from (
        select *, rating.state - lag(rating.state) over (partition by ticker, firm_since, agency order by known_on) as step
        from in_force
    )
    group by ticker, firm_since, known_on
),

flagged as (
    select *,
        coalesce(is_rated_anew, false) as is_news,
        coalesce(ends_default, false) or (ticker, known_on) in (select ticker, counts_from from emergences) as is_cure
    from means left join moves using (ticker, known_on)
)

select
    ticker, known_on, agency_state, agency_mean, agency_count,
    -- A withdrawal is no news. What the models read stands until an agency next rates the issuer.
    last_value(case when is_news then agency_mean end ignore nulls) over w as standing_mean,
    last_value(case when is_news then agency_count end ignore nulls) over w as standing_count,
    last_value(case when is_news then watch end ignore nulls) over w as watch,
    coalesce(outlook, 0) as outlook,
    min(agency_state) filter (is_news) over w as best_state,
    max(agency_state) filter (is_news) over w as worst_state,
    -- Agencies withdraw a rating soon after a default, and Moody's has no D. Only a cure ends it.
    full_default_on is not null or coalesce(
        max(full_default_on) over w >= coalesce(max(known_on) filter (is_cure or becomes_selective) over w, firm_since), false
    ) as in_full_default,
    default_on is not null or coalesce(
        max(default_on) over w >= coalesce(max(known_on) filter (is_cure) over w, firm_since), false
    ) as in_default,
    coalesce(ends_default, false) and default_on is null as ends_default,
    last_value(case when is_news then nullif(move, 0) end ignore nulls) over w as last_change,
    max(known_on) filter (is_news and move != 0) over w as changed_on
from flagged
window w as (partition by ticker, firm_since order by known_on)
