-- A feed has stopped on the first day that its last value is too old to count as current.
with days as (
    select date, lag(date) over (order by date) as yesterday from {{ ref('staging.calendar') }}
    qualify date between $start and $end
),

known as (
    select date, ticker, cds_spread_bp is not null as has_cds, statement_known_on is not null and not statement_is_old as has_statement,
        not exchange_rate_is_stale as has_rate, in_default, is_listed
    from {{ ref('intermediate.issuer_days') }}
    where date between $start - 10 and $end and (is_listed or is_unlisted)
),

issuers as (
    select d.date, was.ticker,
        unnest(case when now.ticker is null then [case when was.is_listed then 'PX_LAST' end] else [
            case when was.has_cds and not now.has_cds then 'CDS_SPREAD_BP' end,
            case when now.is_listed and was.has_statement and not now.has_statement then '{{ ASSETS.mnemonic }}' end,
            case when was.has_rate and not now.has_rate then 'EXCHANGE_RATE' end
        ] end) as field
    from days d
    join known was on was.date = d.yesterday
    left join known now on now.date = d.date and now.ticker = was.ticker
    -- The data of a firm in default is expected to stop.
    where not was.in_default
        and (now.ticker is null or (was.has_cds, was.has_statement, was.has_rate) != (now.has_cds, now.has_statement, now.has_rate))
),

series as (
    select date, unnest([
        case when rate_is_fallback and not lag(rate_is_fallback) over w then 'DGS1' end,
        {%- for name, column in [('DGS10', 'treasury_10y'), ('DPRIME', 'prime_rate'), ('VIXCLS', 'vix'), ('CPIAUCSL', 'inflation'), (CDS_INDEX, 'index_spread_bp'),
            (EUROPEAN_CDS_INDEX, 'itraxx_spread_bp')] %}
        case when {{ column }} is null and lag({{ column }}) over w is not null then '{{ name }}' end,
        {%- endfor %}
    ]) as ticker, 'VALUE' as field
    from {{ ref('staging.macro') }}
    where date between $start - 10 and $end
    window w as (order by date)
),

ratings as (
    select d.date, 'Agency ratings' as ticker, 'RATING' as field
    from days d
    asof join (select distinct known_on from {{ ref('intermediate.agency_ratings') }}) r on d.date >= r.known_on
    where d.date - r.known_on > {{ setting('quality.quiet_ratings_days') }}
        and d.yesterday - r.known_on <= {{ setting('quality.quiet_ratings_days') }}
)

select date, ticker, field, date as observed_on, 'stopped' as flag,
    if(field = '{{ ASSETS.mnemonic }}', 'Its statements have stopped while its prices go on. They may be another firm''s.', 'No new value has come in time.')
        as detail
from (from issuers union all from series union all from ratings)
where ticker is not null and field is not null
