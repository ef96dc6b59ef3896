-- Each return against the volatility known at the price before it, and against the market's of that day.
with moves as (
    select date, ticker, observed_on, gap_days, spacing_days, is_spliced, price_return - currency_return as move,
        exp(abs(move)) as factor,
        case when gap_days <= 70 then nullif(lag(equity_vol) over w * sqrt(gap_days / 252), 0) end as usual_move,
        abs(move) / usual_move as sigmas,
        case when gap_days = 1 and move * market_return > 0
            then greatest(lag(beta) over w, 1) * abs(market_return) end as market_part,
        coalesce(sigmas > {{ setting('quality.outlier_sigmas') }}, factor > 1.4) as is_large,
        count(*) filter (move = 0 and gap_days = 1) over (w rows 5 preceding) as flat_of_six,
        coalesce(session_number - lag(session_number) over w, gap_days) as gap_sessions,
        {{ holiday_allowance('local') }} as holiday_days,
        lag(move, 5) over w as before_five,
        row_number() over w as position
    from (from {{ ref('staging.prices') }} where {{ with_ten_earlier('staging.prices', 330) }})
    left join (
        select ticker, date, session_number, holidays_known from {{ ref('staging.issuers') }} join {{ ref('staging.local_calendars') }} using (exchange)
        where date between $start - 330 and $end
    ) local using (date, ticker)
    left join (from {{ ref('intermediate.equity_stats') }} where {{ with_ten_earlier('staging.prices', 330) }}) using (date, ticker)
    left join (select date, market_return from {{ ref('staging.macro') }}) using (date)
    window w as (partition by ticker order by date)
    qualify factor > 1.4 or is_spliced or sigmas > 1 or flat_of_six = 5 or gap_days > 1
),

-- A fall is to be expected when a default or a notice of bankruptcy has just become known.
bad_news as (
    select ticker, known_on from {{ ref('intermediate.defaults') }} where in_default
    union
    select ticker, date from {{ ref('staging.filing_facts') }} where field = 'ITEM_1_03'
),

judged as materialized (
    select moves.*,
        case
            when move < 0 and date - bad_news.known_on <= 7 then null
            when factor > 50 then 'unit_jump'
            -- A three-for-two split looks like an ordinary crash, and shows as an outlier.
            when factor > 1.5 and gap_days <= 70 and coalesce(sigmas, 9) > 6 and abs(factor / round(factor) - 1) < 0.05 then 'split'
            when is_spliced and coalesce(abs(move), 1) > 0.15 then 'splice'
            when is_large then 'outlier'
            when flat_of_six = 5 and move = 0 and before_five != 0 and gap_days = 1 then 'stale'
            when gap_days > 1.5 * spacing_days and gap_sessions > 1.5 * spacing_days + holiday_days then 'gap'
        end as flag,
        case
            when flag = 'outlier' and abs(move) - market_part < {{ setting('quality.outlier_sigmas') }} * usual_move then 'shared'
            when flag = 'outlier' then 'watched'
            when flag = 'gap' and gap_sessions <= spacing_days + {{ setting('data.price_fill_days') }} then 'handled'
        end as status,
        case flag
            when 'stale' then 'The close has not moved for five days.'
            when 'gap' then format('{} trading days since the last price.', gap_days)
            when 'splice' then 'No one file holds both this price and the last, and they are far apart.'
            else format('The close moved {:+.1f}%', 100 * (exp(move) - 1))
                || coalesce(format(', {:.1f} standard deviations.', sigmas), '.')
        end as detail
    from moves
    asof left join bad_news on bad_news.ticker = moves.ticker and moves.date >= bad_news.known_on
),

-- A wrong price is undone in one step when the right ones resume. A real move seldom is.
undone as (
    select back.date, ticker, spike.observed_on, 'outlier' as flag,
        format('{} It was undone on {}.', spike.detail, back.date) as detail
    from judged spike join judged back using (ticker)
    where spike.status = 'watched' and back.position - spike.position between 1 and 5 and back.date - spike.date <= 110
        and abs(back.move + spike.move) < 0.2 * abs(spike.move) and back.status is distinct from 'shared'
    qualify row_number() over (partition by ticker, spike.date order by back.date) = 1
)

select date, ticker, observed_on, 'PX_LAST' as field, flag, status, detail
from (from judged union all by name from undone)
where date >= $start
union all
select date, ticker, observed_on, withheld_field, 'unit_jump', null, format(
    if(withheld_field = 'PX_LAST', 'The close moved by a factor of {:.3g}, which is withheld as an error. If it was real, accept it.',
        'The adjusted close moved by a factor of {:.3g}, and the close did not. That is withheld until it is accepted.'),
    exp(withheld_return))
from {{ ref('staging.prices') }}
where date between $start and $end and withheld_field is not null
