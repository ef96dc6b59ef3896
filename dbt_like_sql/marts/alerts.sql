with days as (
    select date, ticker, day_number, state, rating, blind_state, implied_state, uses_built_in_curve,
        credit_score, downgrade_probability
    from (from {{ ref('marts.credit_states') }} where date between $start - 100 and $end)
    join {{ ref('staging.calendar') }} using (date)
    left join (from {{ ref('marts.credit_scores') }} where date between $start - 100 and $end) using (date, ticker)
    left join (from {{ ref('marts.early_warnings') }} where date between $start - 100 and $end) using (date, ticker)
),

risks as (
    select date, ticker, day_number, default_probability_1y as chance,
        case when is_financial then ' The model was not fitted on financial firms.' else '' end as caution
    from {{ ref('marts.default_risk') }} join {{ ref('staging.calendar') }} using (date)
    where date between $start - 100 and $end and market_state < 21
),

defaulted as (
    select c.date, e.ticker, 'credit_event' as kind,
        format('It is in default: {} on {}.', replace(arg_min(e.event, (e.date, e.event)), '_', ' '), min(e.date)) as reason
    from {{ ref('staging.credit_events') }} e
    join {{ ref('staging.issuers') }} using (ticker)
    asof join {{ ref('staging.calendar') }} c on e.date <= c.date
    where e.event != 'emerged' and c.date <= $end
    group by all
),

filed as (
    select c.date, f.ticker, 'bankruptcy_filing' as kind, format(
        'Its 8-K {} reports a bankruptcy or receivership. If that is its own, add it to the credit events.', min(accession)) as reason
    from {{ ref('staging.filing_facts') }} f
    asof join {{ ref('staging.calendar') }} c on f.date <= c.date
    where field = 'ITEM_1_03' and c.date <= $end
    group by c.date, f.ticker
),

fallen as (
    select now.date, now.ticker, 'state_fell' as kind, format('The agency-like rating fell from {} to {}.', was.rating, now.rating) as reason
    from days now join days was on was.ticker = now.ticker and was.day_number = now.day_number - 1
    where now.state > was.state
),

lasting as (
    select now.date, now.ticker, now.day_number, 'score_dropped' as kind,
        format('The score fell from {:.0f} to {:.0f} in 21 trading days.', was.credit_score, now.credit_score) as reason
    from days now join days was on was.ticker = now.ticker and was.day_number = now.day_number - 21
    where was.credit_score - now.credit_score >= {{ setting('warnings.score_drop') }}
    union all
    select date, ticker, day_number, 'disagreement', format(
        'The CDS market rates it {} notches {} than the model does.',
        abs(implied_state - blind_state), case when implied_state > blind_state then 'worse' else 'better' end)
    from days
    where abs(implied_state - blind_state) >= {{ setting('warnings.disagreement_notches') }} and not uses_built_in_curve
    union all
    select date, ticker, day_number, 'downgrade_risk',
        format('The chance of a downgrade within a year is {:.0f}%.', 100 * downgrade_probability)
    from days
    where downgrade_probability >= {{ setting('warnings.downgrade_probability') }}
    union all
    select date, ticker, day_number, 'default_risk',
        format('The chance of bankruptcy within a year is {:.1f}%.{}', 100 * chance, caution)
    from risks
    where chance >= {{ setting('warnings.default_probability') }}
    union all
    select now.date, now.ticker, now.day_number, 'default_risk_rose', format(
        'The chance of bankruptcy rose from {:.2f}% to {:.2f}% in 21 trading days.{}',
        100 * was.chance, 100 * now.chance, now.caution)
    from risks now join risks was on was.ticker = now.ticker and was.day_number = now.day_number - 21
    where now.chance >= greatest(was.chance * {{ setting('warnings.default_rise') }}, {{ setting('warnings.default_rise_from') }})
),

begun as (
    select date, ticker, kind, reason from lasting
    qualify coalesce(day_number - lag(day_number) over (partition by ticker, kind order by date), 99) > 21
),

jumped as (
    select date, ticker, 'spread_jumped' as kind,
        format('The spread widened from {:.0f} to {:.0f} bp.', lag(cds_spread_bp) over w, cds_spread_bp) as reason
    from {{ ref('staging.cds_quotes') }} join {{ ref('staging.issuers') }} using (ticker)
    where date between $start - 100 and $end
    window w as (partition by ticker order by date)
    qualify date - lag(date) over w <= 100
        and cds_spread_bp >= greatest(lag(cds_spread_bp) over w * (1 + {{ setting('warnings.spread_jump') }}), lag(cds_spread_bp) over w + 20)
)

from (from fallen union all from begun union all from jumped union all from defaulted union all from filed)
where date >= $start
