-- A gap of over a year always lies between two calendar years.
with years as (
    select ticker, min(date) as first_price_on, max(date) as last_price_on
    from {{ ref('raw.prices') }} p
    where field = 'PX_LAST' and file_id in (select file_id from {{ ref('raw.files') }} where in_use)
        and {{ belongs_to_current_issuer('p', 'date') }}
    group by ticker, year(date)
),

starts as (
    select ticker, first_price_on, lag(last_price_on) over (partition by ticker order by first_price_on) as previous_on
    from years semi join {{ ref('staging.issuers') }} using (ticker)
    qualify previous_on is null or first_price_on - previous_on > 365
),

verdicts as (
    select ticker, date, case when is_full_default then 'D' when state = 21 then 'SD' else 'emerged' end as verdict
    from {{ newest('raw.rating_actions', 'ticker, date, agency, kind') }} a
    where state != 20 and {{ belongs_to_current_issuer('a', 'date') }}
    union all
    select ticker, date, event from {{ ref('staging.credit_events') }} where event != 'distressed_exchange'
),

-- A bankruptcy usually cancels the shares. After a lesser default, they are still the same firm's.
standing as (
    select s.*,
        coalesce(max(v.date) filter (verdict in ('emerged', 'acquired', 'ended')), date '1900-01-01') as cleared_on,
        max(v.date) filter (verdict in ('bankruptcy', 'D')) as failed_on,
        coalesce(max(v.date) filter (verdict = 'bankruptcy') >= cleared_on, false) as is_bankrupt,
        coalesce(max(v.date) filter (verdict in ('missed_payment', 'default')) >= cleared_on, false) as has_missed_a_payment,
        coalesce(max(v.date) filter (verdict = 'SD') >= greatest(cleared_on, failed_on + 1), false) as is_selective
    from starts s left join verdicts v on v.ticker = s.ticker and v.date <= first_price_on
    group by s.ticker, first_price_on, previous_on
),

last_reports as (
    select s.ticker, first_price_on, max(published) as reported_on
    from starts s join {{ ref('staging.filing_facts') }} f on f.ticker = s.ticker and f.published <= first_price_on
    where field = '{{ ASSETS.mnemonic }}'
    group by all
),

causes as (
    select *,
        case
            when previous_on is not null then format('It had no price from {} to {}.', previous_on, first_price_on)
            when failed_on >= cleared_on and first_price_on - failed_on > 365
                then format('Its first price comes long after the default of {}.', failed_on)
            when first_price_on - reported_on > 550
                then format('Its first price comes long after the last report to the SEC, of {}.', reported_on)
        end as cause
    from standing left join last_reports using (ticker, first_price_on)
)

select ticker, first_price_on as known_on, first_price_on, cause
from causes b
anti join {{ ref('staging.corrections') }} c
    on (c.ticker, c.date, c.field, c.action) = (b.ticker, b.first_price_on, 'PX_LAST', 'accept')
where cause is not null and (is_bankrupt or not (has_missed_a_payment or is_selective))
