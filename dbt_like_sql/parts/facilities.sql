-- The tape that is in force on the day `$start`, with the figures of the trading day `$end`, which is no later.
with tape as materialized {{ tape_on('$start', '$is_latest') }},

borrowers as materialized ({% include 'parts/borrowers.sql' %}),

rates as (
    select currency, arg_max(usd_rate, known_on) as usd_rate from {{ ref('staging.exchange_rates') }} where known_on <= $end group by all
    union all
    select 'USD', 1
),

begun as (select *, least(coalesce(start, assumed_start, $start - 365), $start) as begun_on from tape),

-- The borrower's figures at origination, or else its first.
facilities as materialized (
    select f.*, b.* exclude (ticker), case when first_on is not null then least(greatest(c.date, first_on), last_on) end as origin_on
    from begun f join borrowers b using (ticker) asof left join {{ ref('staging.calendar') }} c on f.begun_on >= c.date
),

origins as (select distinct ticker, origin_on as date from facilities),

-- A facility's own override comes before its borrower's, and then the one that started last.
overrides as (
    select exposure,
        arg_max(probability, (is_its_own, start)) filter (is_in_force) as own_probability,
        arg_max(probability, (is_its_own, start)) filter (begun_on between start and coalesce("end", begun_on)) as own_probability_at_origin,
        arg_max(stage, (is_its_own, start)) filter (is_in_force) as stage_override,
        string_agg(distinct reason, '; ' order by reason) filter (is_in_force) as override_reason
    from (
        select *, $start between start and coalesce("end", $start) as is_in_force
        from (
            select exposure, begun_on, o.*, true as is_its_own from begun f join {{ ref('staging.loan_overrides') }} o using (loan_id)
            union all
            select exposure, begun_on, o.*, false from begun f join {{ ref('staging.loan_overrides') }} o on o.ticker = f.ticker and o.loan_id is null
        )
    )
    group by all
)

select f.* exclude (maturity_date, maturity_years, assumed_start, first_on, last_on, origin_on, begun_on, source_file),
    overrides.* exclude (exposure),
    if(f.currency != reporting_currency, own.usd_rate / reporting.usd_rate, 1) as exchange_rate,
    coalesce((maturity_date - $start) / 365.25, maturity_years - ($start - coalesce(as_of, $start)) / 365.25) as years,
    coalesce(as_of, $start) - maturity_date as days_past_maturity,
    ($start - coalesce(origin_on, begun_on)) / 365.25 as years_elapsed,
    coalesce(start >= first_on, false) as knows_origin,
    {%- for year in range(1, 6) %}
    r.default_probability_{{ year }}y as first_bankruptcy_{{ year }}y,
    {%- endfor %}
    r.market_state as first_market_state, s.state as first_state
from facilities f
left join overrides using (exposure)
left join rates own on own.currency = f.currency
left join rates reporting on reporting.currency = reporting_currency
{%- for table, alias in [('marts.default_risk', 'r'), ('marts.credit_states', 's')] %}
left join (from {{ ref(table) }} semi join origins using (date, ticker)) {{ alias }} on ({{ alias }}.date, {{ alias }}.ticker) = (origin_on, f.ticker)
{%- endfor %}
order by exposure
