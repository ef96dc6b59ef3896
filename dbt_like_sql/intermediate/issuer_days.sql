{%- set life = "to_months(" ~ setting('data.statement_life_months') ~ "::int)" -%}
with priced as (
    select p.ticker, p.date, p.observed_on, c.day_number, p.spacing_days,
        -- Integer sums make a difference of levels exact, wherever the range starts.
        (sum(round(coalesce(price_return, 0) * 1e14)::bigint) over w)::bigint as level,
        count(*) filter (price_return is null) over w as stretch,
        least(
            lead(c.day_number) over w,
            c.day_number + coalesce(p.spacing_days, 1) + {{ setting('data.price_fill_days') }}
        ) as carried_until
    from {{ ref('staging.prices') }} p
    join {{ ref('staging.calendar') }} c using (date)
    join {{ ref('staging.issuers') }} using (ticker)
    where p.date between ($start - {{ life }})::date - 200 and $end
    window w as (partition by p.ticker order by p.date)
),

priced_days as (
    select g.ticker, c.date, g.level, g.stretch, g.spacing_days, c.day_number - g.priced_on as price_age_days
    from (
        select ticker, level, stretch, spacing_days, day_number as priced_on,
            unnest(range(day_number, carried_until)) as day_number
        from priced
        where date >= $start - 200
    ) g
    join {{ ref('staging.calendar') }} c using (day_number)
    where c.date between $start and $end
),

-- A share is often delisted before the filing. The default still gets its day.
default_days as (
    select distinct e.ticker, c.date, c.day_number
    from {{ ref('intermediate.event_defaults') }} e
    asof join {{ ref('staging.calendar') }} c on e.known_on <= c.date
    where e.in_default and c.date between $start and $end
),

unpriced_default_days as (
    select d.ticker, d.date, d.day_number - max(c.day_number) as price_age_days
    from (from default_days anti join priced_days using (ticker, date)) d
    join {{ ref('staging.prices') }} p on p.ticker = d.ticker and p.date <= d.date
    join {{ ref('staging.calendar') }} c on c.date = p.date
    where d.ticker in (select ticker from {{ ref('staging.issuers') }})
    group by d.ticker, d.date, d.day_number
),

days as (from priced_days union all by name from unpriced_default_days),

anchors as (
    select m.*, p.stretch,
        case when m.as_of - p.observed_on <= 7 + 1.5 * coalesce(p.spacing_days, 1) then p.level end as level
    from (from {{ ref('intermediate.market_caps') }} where as_of between ($start - {{ life }})::date - 5 and $end) m
    asof left join priced p on p.ticker = m.ticker and m.as_of >= p.observed_on
),

statements as (
    select s.*, least((period_end + {{ life }})::date, next_firm.known_on) as expires_on
    from {{ ref('intermediate.statements') }} s
    asof left join {{ ref('intermediate.identity_breaks') }} next_firm
        on next_firm.ticker = s.ticker and s.known_on < next_firm.known_on
),

quotes as (
    from {{ ref('staging.cds_quotes') }}
    where date between $start - {{ setting('data.cds_fill_days') }}::int and $end
)

select
    d.date, d.ticker, d.price_age_days, d.spacing_days,
    case when a.stretch = d.stretch and d.date <= a.as_of + {{ life }}
        then a.market_cap_mm * exp((d.level - a.level) / 1e14) end as equity_value_mm,
    case when d.date <= s.expires_on then s.known_on end as statement_known_on,
    {%- for line in [
        'short_debt', 'long_debt', 'assets', 'book_equity', 'ebit', 'average_ebit', 'interest', 'revenue',
        'liabilities', 'cash', 'current_assets', 'current_liabilities', 'net_income',
    ] %}
    case when d.date <= s.expires_on then s.{{ line }}_mm end as {{ line }}_mm,
    {%- endfor %}
    case when d.date - q.date <= {{ setting('data.cds_fill_days') }} then d.date - q.date end as cds_age_days,
    case when cds_age_days is not null then q.cds_spread_bp end as cds_spread_bp,
    coalesce(q.date = d.date and q.is_real, false) as cds_is_real,
    r.agency_state, r.agency_mean, r.agency_count, r.best_state, r.worst_state,
    case when d.date - r.known_on <= 365 then r.watch else 0 end as agency_watch,
    case when d.date - r.known_on <= 730 then r.outlook else 0 end as agency_outlook,
    case when d.date - r.changed_on <= 365 then r.last_change else 0 end as agency_momentum,
    coalesce(r.in_default or e.in_default, false) as in_default,
    coalesce(r.in_full_default or e.in_full_default, false) as in_full_default
from days d
asof left join anchors a on a.ticker = d.ticker and d.date >= a.known_on
asof left join statements s on s.ticker = d.ticker and d.date >= s.known_on
asof left join quotes q on q.ticker = d.ticker and d.date >= q.date
asof left join {{ ref('intermediate.agency_ratings') }} r on r.ticker = d.ticker and d.date >= r.known_on
asof left join {{ ref('intermediate.event_defaults') }} e on e.ticker = d.ticker and d.date >= e.known_on
