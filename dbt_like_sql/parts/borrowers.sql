-- Each borrower's figures on its last day up to the range's end, and what casts doubt on them.
with names as (select distinct ticker from tape),

days as materialized (
    select ticker, min(date) as first_on, max(date) as date
    from {{ ref('marts.default_risk') }}
    where date <= $end and ticker in (from names)
    group by all
),

notices as ({% include 'parts/standing_notices.sql' %}),

ended as {{ last_endings() }},

-- A borrower may be rated, or in default, with no share price at all.
agencies as (
    select ticker, arg_max(greatest(agency_mean, standing_mean), known_on) as agency_mean
    from {{ ref('intermediate.agency_ratings') }} where known_on <= $end group by all
),

defaulted as (
    select ticker, arg_max(in_default, known_on) as in_default from {{ ref('intermediate.defaults') }} where known_on <= $end group by all
)

select ticker, first_on, date as last_on, agencies.agency_mean, coalesce(defaulted.in_default, false) as in_default,
    {%- for year in range(1, 6) %}
    r.default_probability_{{ year }}y as bankruptcy_{{ year }}y,
    {%- endfor %}
    market_state, state, s.default_probability_1y as cycle_probability,
    coalesce(issuer.is_financial, false) as is_financial,
    -- Basel's threshold for regulated firms is USD 100 billion of assets.
    coalesce(issuer.is_financial and (not is_regulated or coalesce(assets_mm >= 100000, true)), false) as is_large_financial,
    case
        when bankruptcy_notice_on is not null then 'bankruptcy_notice'
        when date = $end and is_listed then case when prices_are_stale then 'halted' end
        when date = $end and is_unlisted then case when statement_is_old then 'old_accounts' end
        when is_unlisted or ended_on >= last_traded_on - 365 then 'ended'
        when date is not null then 'unpriced'
    end as warning
from names
left join days using (ticker)
left join (select ticker, is_financial, is_regulated from {{ ref('staging.issuers') }}) issuer using (ticker)
{%- for table, alias in [('marts.default_risk', 'r'), ('marts.credit_states', 's'), ('intermediate.issuer_days', 'i')] %}
left join (from {{ ref(table) }} semi join days using (date, ticker)) {{ alias }} using (date, ticker)
{%- endfor %}
left join notices using (ticker)
left join ended using (ticker)
left join agencies using (ticker)
left join defaulted using (ticker)
