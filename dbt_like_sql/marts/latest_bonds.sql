with last_days as materialized (select bond, max(date) as date from {{ ref('marts.bond_values') }} where date <= $end group by all),

held as (select loan_id, sum(amount) as face_value from (select coalesce(bond, loan_id) as loan_id, amount from {{ tape_on('$end', 'true') }} where is_holding) group by all)

select coalesce(b.bond, held.loan_id) as bond, date as as_of, b.ticker, coupon, maturity, face_value,
    case
        when b.bond is null then 'no_terms'
        when date = $end then v.status
        when maturity <= $end + 5 then 'matured'
        when date is null then 'no_price'
        when v.status in ('no_terms', 'floating', 'variable_coupon', 'currency_unknown', 'in_default') then v.status
        else 'stale'
    end as status,
    price_age_days + ($end - date) as price_age_days,
    clean_price, accrued_interest, yield_to_maturity, yield_to_worst, years, spread_bp, duration, spread_duration, curve_is_extended,
    {%- for name in ('cds_basis_bp', 'fair_spread_bp', 'fair_curve_bp', 'uses_shipped_curve', 'excess_spread_bp') %}
    case when date = $end then {{ name }} end as {{ name }},
    {%- endfor %}
    expected_loss_bp
from {{ ref('staging.bonds') }} b
left join (from {{ ref('marts.bond_values') }} semi join last_days using (date, bond)) v using (bond)
full join held on held.loan_id = b.bond
