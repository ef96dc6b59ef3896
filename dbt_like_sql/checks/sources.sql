{%- set tolerances = {ASSETS.mnemonic: 1.05, LIABILITIES.mnemonic: 1.1, REVENUE.mnemonic: 1.1, LONG_DEBT.mnemonic: 2, 'CUR_MKT_CAP': 1.5} -%}
-- Each source's first word on a line. Debt has a wide berth, since only some sources count leases.
with firsts as (
    select ticker, field, {{ closing_month('period_end') }} as month, case when field in {{ FLOWS }} then months end as months,
        {{ vendor_rank() }} as rank, min(known_on) as known_on,
        unnest(arg_min(struct_pack(period_end, value := value_usd_mm, source_file), (known_on, period_end, value)))
    from {{ ref('staging.statement_lines') }}
    where field in {{ tolerances | list }} and value > 0 and vendor != 'estimate'
        and ticker in (select ticker from {{ ref('staging.filing_facts') }})
    group by 1, 2, 3, 4, 5
),

found as (
    select used.ticker, used.field, greatest(used.known_on, other.known_on) as known_on, used.period_end as observed_on,
        format('It is {:g} million, but {:g} in {}.', round(used.value, 1), round(other.value, 1),
            ['your files', 'the filings', 'Yahoo''s figures'][other.rank]) as detail
    from firsts used
    join firsts other on (other.ticker, other.field, other.month) = (used.ticker, used.field, used.month)
        and other.months is not distinct from used.months and other.rank > used.rank
    where greatest(used.value / other.value, other.value / used.value)
        > case used.field {% for field, most in tolerances.items() %}when '{{ field }}' then {{ most }} {% endfor %}end
    union all
    select ticker, 'CUR_MKT_CAP', known_on, priced_on, if(filed_over_used != 1,
        format('Its filing counts {:.2f} times the shares that other evidence supports. That is withheld until it is accepted.', filed_over_used),
        format('The firm put its public float at {:.2f} times our market cap. A class of shares or a split may be missing.', float_share))
    from {{ ref('staging.filed_market_caps') }}
    where filed_over_used != 1 or float_share not between 0.05 and 1.25
    union all
    select ticker, 'CUR_MKT_CAP', unseen_split_on, unseen_split_on,
        'The split of this day is taken for a change of the receipt''s ratio. Check `shares_per_receipt`.'
    from {{ ref('staging.filed_market_caps') }}
    where unseen_split_on is not null
)

select c.date, f.* exclude (known_on), 'sources_disagree' as flag
from found f asof join {{ ref('staging.calendar') }} c on f.known_on <= c.date
