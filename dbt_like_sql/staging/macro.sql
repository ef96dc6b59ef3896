{%- set daily_series = ['DGS1', 'DGS5', 'DGS10', 'DPRIME', 'VIXCLS'] -%}
with observed as (
    select ticker, date, arg_max(value, (coalesce(published, date), priority)) as value,
        case when ticker = 'CPIAUCSL'
            then coalesce(published, last_day(date) + {{ setting('data.cpi_lag_days') }}::int)
            else date end as known_on
    from {{ current('raw.macro') }}
    -- A daily value that was revised on a later day is not what the market saw.
    where ticker = 'CPIAUCSL' or coalesce(published, date) <= date
    group by ticker, date, known_on
),

days as (select date from {{ ref('staging.calendar') }} where date between $start and $end),

latest_cpi as (
    select d.date, arg_max({month: o.date, level: o.value}, (o.date, o.known_on)) as cpi
    from days d join observed o on o.ticker = 'CPIAUCSL' and o.known_on <= d.date and o.date > d.date - 150
    group by all
),

inflation as (
    select l.date, arg_max(l.cpi.level / o.value - 1, o.known_on) as inflation
    from latest_cpi l
    join observed o on o.ticker = 'CPIAUCSL' and o.known_on <= l.date
        and last_day(o.date) = last_day(l.cpi.month - interval 1 year)
    group by all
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
        case when d.date - {{ name }}.date <= {{ setting('data.macro_fill_days') }} then {{ name }}.value end as {{ name }}_value,
        {%- endfor %}
        case when d.date - i.date <= {{ setting('data.cds_fill_days') }} then i.cds_spread_bp end as index_spread_bp,
        coalesce(i.date = d.date and i.is_real, false) as index_is_real
    from days d
    {%- for name in daily_series %}
    asof left join (from observed where ticker = '{{ name }}') {{ name }} on d.date >= {{ name }}.date
    {%- endfor %}
    asof left join (from {{ ref('staging.cds_quotes') }} where ticker = 'CDX IG') i on d.date >= i.date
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
    inflation, market_return, index_spread_bp, index_is_real
from filled
left join inflation using (date)
left join (
    select date, total_return as market_return
    from {{ ref('staging.prices') }}
    where ticker = {{ setting('data.market_ticker') }} and date between $start and $end
) using (date)
left join vix_means v on v.date = vix_date
