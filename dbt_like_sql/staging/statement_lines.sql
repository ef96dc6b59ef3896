with reported as materialized ({% include 'parts/reported_lines.sql' %}),

period_lengths as ({% include 'parts/period_lengths.sql' %}),

measured as materialized (
    select r.* replace (case when period_basis is not null and months is not null then coalesce(told_months, 12) else months end as months),
        period_basis is not null and months is not null and told_months is null as is_untold,
        later_months, later_on
    from reported r left join period_lengths using (ticker, date, priority)
),

year_ends as ({% include 'parts/year_ends.sql' %}),

dated as (
    select m.*,
        -- A newer file without publication dates keeps those that an older file gave.
        coalesce(published, case when months is not null then min(published) over (
            partition by m.ticker, date, vendor = 'sec' order by priority range between unbounded preceding and 1 preceding
        ) end) as released,
        -- A year's last quarter comes out with the annual report. With nothing to go by, years end in December.
        months = 12 or coalesce(ends_year, month({{ closing_month('date') }}) = coalesce(year_end_month, 12)) as is_year_end,
        case
            when released is not null then released + 1
            when months is null then date
            else {{ after_lag('date', 'is_year_end') }}
        end as known_on
    from (select *, {{ after_lag('date', 'false') }} as earliest_on from measured) m
    asof left join year_ends y on y.ticker = m.ticker and m.earliest_on >= y.shown_on
),

readings as ({% include 'parts/readings.sql' %}),

convertible as (
    select r.* replace (coalesce(currency, 'USD') as currency, greatest(known_on, first_rate_on) as known_on),
        (priority, r.known_on) as preference
    from readings r left join {{ first_rates() }} using (currency)
    where r.currency is null or first_rate_on is not null
),

best as materialized (
    select ticker, field, months, date as period_end, vendor, known_on,
        arg_max(months is not null and released is null, preference) as is_undated,
        arg_max(value, preference) as value,
        arg_max(currency, (value is not null, preference)) as currency,
        arg_max(source_file, preference) as source_file,
        min(tag) as tag,
        min(accession) as accession
    from convertible
    group by ticker, field, months, period_end, vendor, known_on
)

select l.*, l.value * coalesce(r.usd_rate, 1) as value_usd_mm
from best l
{{ join_rate('r', 'l.currency', 'l.known_on') }}
-- Yahoo's statements are a fallback, for lines that no other source had given for the year before.
anti join (select distinct ticker, field, period_end, known_on from best where vendor != 'yahoo' and field != 'CUR_MKT_CAP') other
    on (other.ticker, other.field) = (l.ticker, l.field) and l.vendor = 'yahoo'
    and l.period_end - other.period_end between -10 and 360 and other.known_on <= l.known_on
where {{ belongs_to_current_issuer('l', 'known_on') }}
