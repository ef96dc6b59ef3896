-- The part of each step that is left out of its return. A change of unit is left out for good, and a leap until it is confirmed.
with suspects as (
    select ticker, date, price_step, close_is_accepted,
        -- A crash comes with heavy trading or after a halt.
        coalesce(close_is_accepted or (price_step < 0 and (volume > 3 * previous_volume or gap_days > 3 * previous_gap)), false) as is_real,
        -- Cents for dollars or the reverse, or a thousand times.
        round(price_step / ln(10)) as digits,
        case when abs(digits) in (2, 3) and abs(price_step - digits * ln(10)) < 0.25 and not is_real then digits * ln(10) end as round_unit,
        coalesce(price_step - coalesce(round_unit, 0), 0) as step
    from split_adjusted
    where ticker in (select ticker from split_adjusted where abs(price_step) > ln(5))
),

-- No share rises fifty times in a day, unless it has just fallen by mistake.
with_rises as materialized (
    select *,
        not is_real and step + least(coalesce(sum(step) over w, 0), 0) > ln(50) as changes_unit
    from suspects
    window w as (partition by ticker order by date rows between 3 preceding and 1 preceding)
),

rises as (
    select ticker, date as rose_on, step as rise from with_rises where changes_unit and date >= $start
    union all
    select ticker, date, withheld_return from {{ this }}
    where date < $start and withheld_field = 'PX_LAST' and withheld_return > ln(50) and price_return = currency_return
),

in_one_unit as (
    select s.ticker, s.date,
        coalesce(round_unit, case when changes_unit then step when abs(step + rise) < ln(2) and close_is_accepted is not true then -rise end)
            as unit_step,
        sum(coalesce(price_step - coalesce(unit_step, 0), 0)) over (partition by s.ticker order by s.date) as log_level,
        if(is_real, 1e99, 5) as most_rise,
        if(is_real, 1e99, 50) as most_fall
    from with_rises s asof left join rises r on r.ticker = s.ticker and s.date > rose_on
)

select ticker, date, unit_step is not null or withheld_move != 0 as close_is_withheld,
    coalesce(unit_step, 0) + withheld_move - lag(withheld_move, 1, 0) over (partition by ticker order by date) as left_out
from {{ with_leaps('in_one_unit', 'ticker') }}
