{%- set daily_series = ['DGS1', 'DGS5', 'DGS10', 'DPRIME', 'VIXCLS'] -%}
with observed as (
    select ticker, date, arg_max(value, (coalesce(published, date), priority)) as value,
        case when ticker = 'CPIAUCSL'
            then coalesce(published, last_day(date) + {{ setting('data.cpi_lag_days') }}::int)
            -- Yields and prime are posted the next day, after the evening run. Yahoo has the VIX in time.
            else date + (ticker != 'VIXCLS')::int end as known_on
    from {{ current('raw.macro', yahoo_first=true) }}
    -- A daily value that was revised on a later day is not what the market saw.
    where ticker = 'CPIAUCSL' or coalesce(published, date) <= date
    group by ticker, date, known_on
),

days as (select date from {{ ref('staging.calendar') }} where date between $start and $end),

cpi as (from observed where ticker = 'CPIAUCSL'),

-- The latest month that also has a value a year before: a month can be missing, as October 2025 is.
inflation as (
    select d.date, arg_max(now.value / was.value - 1, (now.date, now.known_on, was.known_on)) as inflation
    from days d
    join cpi now on now.known_on <= d.date and now.date > d.date - 150
    join cpi was on was.known_on <= d.date and last_day(was.date) = last_day(now.date - interval 1 year)
    group by all
),

-- A monthly or quarterly series is carried for its usual spacing too.
spaced as (
    select *, least(date - lag(date) over w, lag(date) over w - lag(date, 2) over w) as spacing,
        {{ setting('data.macro_fill_days') }} + case when spacing between 28 and 92 then spacing + 3 else 0 end as life
    from observed
    where ticker != 'CPIAUCSL'
    window w as (partition by ticker order by date)
),

vix_means as (
    select date,
        {%- for years in [1, 3] %}
        avg(value::decimal(12, 6)) over (
            order by date range between interval {{ years }} years preceding and current row
        ) as vix_{{ years }}y,
        {%- endfor %}
    from observed
    where ticker = 'VIXCLS'
),

filled as (
    select d.date, VIXCLS.date as vix_date,
        {%- for name in daily_series %}
        case when d.date - {{ name }}.date <= {{ name }}.life then {{ name }}.value end as {{ name }}_value,
        {%- endfor %}
        case when d.date - i.date <= {{ setting('data.cds_fill_days') }} then i.cds_spread_bp end as index_spread_bp,
        coalesce(i.date = d.date and i.is_real, false) as index_is_real,
        case when d.date - europe.date <= {{ setting('data.cds_fill_days') }} then europe.cds_spread_bp end as itraxx_spread_bp
    from days d
    {%- for name in daily_series %}
    asof left join (from spaced where ticker = '{{ name }}') {{ name }} on d.date >= {{ name }}.known_on
    {%- endfor %}
    asof left join (from {{ ref('staging.cds_quotes') }} where ticker = '{{ CDS_INDEX }}') i on d.date >= i.date
    asof left join (from {{ ref('staging.cds_quotes') }} where ticker = '{{ EUROPEAN_CDS_INDEX }}') europe on d.date >= europe.date
)

select
    filled.date,
    -- Treasury yields are quoted with half-yearly compounding.
    coalesce(2 * ln(1 + DGS1_value / 200), {{ setting('data.fallback_rate') }}) as risk_free_rate,
    DGS1_value is null as rate_is_fallback,
    coalesce(2 * ln(1 + DGS5_value / 200), risk_free_rate) as discount_rate,
    DGS10_value / 100 as treasury_10y,
    DPRIME_value / 100 as prime_rate,
    VIXCLS_value as vix, vix_1y + 0 * vix as vix_1y, vix_3y + 0 * vix as vix_3y,
    inflation, market_return, index_spread_bp, index_is_real, itraxx_spread_bp
from filled
left join inflation using (date)
left join (
    select date, total_return as market_return
    from {{ ref('staging.prices') }}
    where ticker = {{ setting('data.market_ticker') }} and date between $start and $end
) using (date)
left join vix_means v on v.date = vix_date
