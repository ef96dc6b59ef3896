with latest as (
    select 'Share prices' as feed, max(date) as last_date, 5 as usual_days
    from {{ ref('staging.prices') }} where date between $end - 400 and $end
    union all
    select case when ticker in {{ CDS_INDICES }} then ticker else 'CDS quotes' end, max(date), 35
    from {{ ref('staging.cds_quotes') }} where date <= $end group by all
    union all
    select 'Statements', max(known_on), 400 from {{ ref('intermediate.statements') }} where known_on <= $end
    union all
    select 'Agency ratings', max(known_on), {{ setting('quality.quiet_ratings_days') }}
    from {{ ref('intermediate.agency_ratings') }} where known_on <= $end
    union all
    -- CPI is dated by its month, and may miss one.
    select ticker, max(date), case ticker when 'CPIAUCSL' then 120 else 7 end
    from {{ current('raw.macro') }}
    where coalesce(published, case ticker when 'CPIAUCSL' then last_day(date) + {{ setting('data.cpi_lag_days') }}::int end, date) <= $end
        and ticker not in {{ (SHORT_RATES | list) + [BOND_INDEX] }}
    group by all
    union all
    select currency || ' exchange rate', max(observed_on), {{ setting('data.macro_fill_days') }}
    from {{ ref('staging.exchange_rates') }} semi join {{ ref('staging.currencies') }} using (currency)
    where known_on <= $end
    group by all
)

select feed, last_date, $end - last_date as age_days, age_days > usual_days as is_stale
from latest
where last_date is not null
