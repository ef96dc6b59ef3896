-- Each step between two closes, less what is no return: a split that the prices lack, and a change of unit.
with measured as (
    select s.*, w.price_return is null as is_unmatched,
        coalesce(w.currency, case when keeps_currency then s.currency end) as return_currency,
        case when gap_days is not null then coalesce(w.price_return, spliced_return) end as close_step,
        case when gap_days is not null then coalesce(w.total_return, spliced_return) end as adjusted_step
    from steps s left join within_a_file w using (ticker, date)
),

listed_splits as (
    select ticker, date as split_on, ln(arg_max(value, precedence)) as listed_split
    from {{ ref('raw.splits') }} join {{ ref('raw.files') }} using (file_id)
    where in_use and value != 1 and date <= $end
    group by all
),

corrections as (
    select ticker, date, max(ln(value)) filter (field = 'SPLIT') as corrected_split,
        bool_or(field = 'PX_LAST' and action = 'accept') as close_is_accepted,
        bool_or(field = 'ADJ_CLOSE') as adjusted_is_accepted
    from {{ ref('staging.corrections') }}
    where field in ('SPLIT', 'PX_LAST', 'ADJ_CLOSE')
    group by all
),

split_adjusted as (
    select m.*, close_is_accepted, adjusted_is_accepted,
        coalesce(corrected_split, case when split_on > previous_on and {{ lacks_split('close_step', 'listed_split') }} then listed_split end, 0)
            as split,
        close_step + split as price_step,
        -- An adjusted close may have the split in it already, even beside a close that has not.
        if(abs(adjusted_step - price_step) < abs(adjusted_step - close_step), adjusted_step, adjusted_step + split) as total_step
    from measured m
    asof left join listed_splits l on l.ticker = m.ticker and m.observed_on >= split_on
    left join corrections c on (c.ticker, c.date) = (m.ticker, m.date)
),

judged as (
    select *,
        -- Cents for dollars or the reverse, or a thousand times.
        round(price_step / ln(10)) * ln(10) as nearest_unit,
        case when abs(round(price_step / ln(10))) in (2, 3) and abs(price_step - nearest_unit) < 0.25 and close_is_accepted is not true
            then nearest_unit end as unit_step,
        abs(total_step - price_step) > 0.15 and abs(total_step) > 3 * abs(price_step) and adjusted_is_accepted is not true
            as only_adjusted_jumps
    from split_adjusted
)

select *,
    price_step - coalesce(unit_step, 0) as local_price_return,
    case
        when only_adjusted_jumps then local_price_return
        when abs(total_step - unit_step) < abs(total_step) then total_step - unit_step
        else total_step
    end as local_total_return,
    case when unit_step is not null then 'PX_LAST' when only_adjusted_jumps then 'ADJ_CLOSE' end as withheld_field,
    case when unit_step is not null then price_step when only_adjusted_jumps then total_step end as withheld_return
from judged
