-- Each step between two closes, less what is no return: a split that is not applied once, a change of unit, and a leap.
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

split_adjusted as materialized (
    select m.*, close_is_accepted, adjusted_is_accepted,
        case when split_on > previous_on then {{ split_repair('close_step', 'listed_split') }} end as repair,
        coalesce(repair = -listed_split and corrected_split is null and close_is_accepted is not true, false) as repeats_split,
        coalesce(corrected_split, case when repair = listed_split or repeats_split then repair end, 0) as split,
        close_step + split as price_step,
        -- An adjusted close may have the split in it already, even beside a close that has not.
        if(abs(adjusted_step - price_step) < abs(adjusted_step - close_step), adjusted_step, adjusted_step + split) as total_step
    from measured m
    asof left join listed_splits l on l.ticker = m.ticker and m.observed_on >= split_on
    left join corrections c on (c.ticker, c.date) = (m.ticker, m.date)
),

withheld as ({% include 'parts/price_leaps.sql' %})

select *,
    price_step - coalesce(left_out, 0) as local_price_return,
    abs(total_step - price_step) > 0.15 and abs(total_step) > 3 * abs(price_step) and adjusted_is_accepted is not true
        as only_adjusted_jumps,
    case
        when only_adjusted_jumps then local_price_return
        when abs(total_step - price_step) < abs(total_step - local_price_return) then total_step - left_out
        else total_step
    end as local_total_return,
    case when close_is_withheld or repeats_split then 'PX_LAST' when only_adjusted_jumps then 'ADJ_CLOSE' end as withheld_field,
    case when repeats_split then close_step when close_is_withheld then price_step when only_adjusted_jumps then total_step end
        as withheld_return
from split_adjusted left join withheld using (ticker, date)
where date >= $start
