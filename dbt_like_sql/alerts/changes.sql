-- What changed since the day or the quote before.
with states as (
    select date, ticker, state, rating from {{ ref('marts.credit_states') }} where date between $start - 10 and $end
),

days as (select date, lag(date) over (order by date) as yesterday from {{ ref('staging.calendar') }}),

listed as (
    select date, ticker, last_traded_on, is_listed from {{ ref('intermediate.issuer_days') }}
    where date between $start - 10 and $end and (is_listed or is_unlisted)
)

select now.date, now.ticker, 'state_fell' as kind, format('The agency-like rating fell from {} to {}.', was.rating, now.rating) as reason
from states now join days using (date) join states was on was.ticker = now.ticker and was.date = yesterday
where now.state > was.state
union all
select days.date, was.ticker, 'prices_stopped',
    format('Its prices have stopped; it last traded on {}. If it was taken over, say so in the credit events.', last_traded_on)
from listed was
join days on was.date = yesterday and was.is_listed
anti join listed now on (now.date, now.ticker) = (days.date, was.ticker)
anti join {{ endings() }} e on e.ticker = was.ticker and e.ended_on between was.last_traded_on - 365 and days.date
union all
select date, ticker, 'spread_jumped', format('The spread widened from {:.0f} to {:.0f} bp.', lag(cds_spread_bp) over w, cds_spread_bp)
from {{ ref('staging.cds_quotes') }} join {{ ref('staging.issuers') }} using (ticker)
where date between $start - 100 and $end
window w as (partition by ticker order by date)
qualify date - lag(date) over w <= 100
    and cds_spread_bp >= greatest(lag(cds_spread_bp) over w * (1 + {{ setting('warnings.spread_jump') }}), lag(cds_spread_bp) over w + 20)
