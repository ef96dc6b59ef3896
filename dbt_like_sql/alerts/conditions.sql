-- What holds on a day. It alerts on the first.
with risks as (
    select date, ticker, day_number, default_probability_1y as chance,
        if(is_outside_us, ' The model has seen only US bankruptcies.', '') as caution
    from {{ ref('marts.default_risk') }} join {{ ref('staging.calendar') }} using (date)
    where date between $start - 100 and $end and market_state < 21
)

select date, ticker, 'score_dropped' as kind,
    format('The score fell by {:.0f} in 21 trading days, to {:.0f}.', -score_change, credit_score) as reason
from {{ ref('marts.credit_scores') }}
where date between $start - 100 and $end and -score_change >= {{ setting('warnings.score_drop') }}
union all
select date, ticker, 'disagreement', format(
    'The CDS market rates it {} notches {} than the model does.',
    abs(implied_state - blind_state), case when implied_state > blind_state then 'worse' else 'better' end)
from {{ ref('marts.credit_states') }}
where date between $start - 100 and $end
    and abs(implied_state - blind_state) >= {{ setting('warnings.disagreement_notches') }} and not uses_built_in_curve
union all
select date, ticker, 'downgrade_risk', format('The chance of a downgrade within a year is {:.0f}%.', 100 * downgrade_probability)
from {{ ref('marts.early_warnings') }}
where date between $start - 100 and $end and downgrade_probability >= {{ setting('warnings.downgrade_probability') }}
union all
select date, ticker, 'default_risk', format('The chance of bankruptcy within a year is {:.1f}%.', 100 * chance) || caution
from risks
where chance >= {{ setting('warnings.default_probability') }}
union all
select now.date, now.ticker, 'default_risk_rose',
    format('The chance of bankruptcy rose from {:.2f}% to {:.2f}% in 21 trading days.', 100 * was.chance, 100 * now.chance)
        || now.caution
from risks now join risks was on was.ticker = now.ticker and was.day_number = now.day_number - 21
where now.chance >= greatest(was.chance * {{ setting('warnings.default_rise') }}, {{ setting('warnings.default_rise_from') }})
union all
select date, ticker, 'bond_price_fell',
    arg_max(format('Its bond {} fell from {:.1f} to {:.1f} within a month.', bond, highest, clean_price), (highest / clean_price, bond))
from (
    select date, bond, ticker, clean_price, spread_bp, max(clean_price) over month as highest, min(spread_bp) over month as tightest
    from {{ ref('marts.bond_values') }} semi join {{ ref('staging.issuers') }} using (ticker)
    where date between $start - 135 and $end
    window month as (partition by bond order by date rows 21 preceding)
)
-- A long bond can fall as far with rates alone.
where clean_price <= highest * (1 - {{ setting('warnings.bond_fall') }}) and coalesce(spread_bp - tightest >= 100, true)
group by all
union all
select date, ticker, 'halted', format('Its share has not traded since {}.', last_traded_on)
from {{ ref('intermediate.issuer_days') }}
where date between $start - 100 and $end and prices_are_stale and is_listed
union all
select date, i.ticker, 'report_overdue', format('Its report for the period after {} was due by {}.', period_end, report_due_on)
from (from {{ ref('intermediate.issuer_days') }} where date between $start - 100 and $end and report_is_overdue and (is_listed or is_unlisted)) i
join {{ ref('intermediate.statements') }} s on (s.ticker, s.known_on) = (i.ticker, i.statement_known_on)
