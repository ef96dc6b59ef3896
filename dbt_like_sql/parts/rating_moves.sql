-- On each day with a rating action, how it moved the issuer's ratings, and whether it ends a default.
with changes as (
    select ticker, firm_since, counts_from as known_on, state, is_full_default,
        lag(state) over w as earlier_state,
        lag(is_full_default) over w as was_full_default
    from actions
    where scope != 'outlook'
    window w as (partition by ticker, firm_since, agency, kind order by date)
)

select ticker, known_on,
    bool_or(state is not null) as is_rated_anew,
    coalesce(bool_or(
        -- A rating in place of a default, an upgrade from CCC+ or worse, or a first rating above CC.
        (state < earlier_state and earlier_state >= 17) or (earlier_state is null and state < 20)
    ), false) as ends_default,
    coalesce(bool_or(state = 21 and not is_full_default and was_full_default), false) as becomes_selective
from changes
group by all
