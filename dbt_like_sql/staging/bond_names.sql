with terms as (
    select key, other_id, regexp_matches(key, ' (\d{4}-\d\d-\d\d|PERP)$') as is_described,
        ticker || ' ' || rtrim(rtrim(coupon::decimal(9, 5)::varchar, '0'), '.') || ' ' || maturity as description
    from {{ ref('raw.bonds') }} join {{ ref('raw.files') }} using (file_id)
    where in_use
),

quoted as (
    select ticker as name, min(date) as first_quoted_on
    from {{ ref('raw.bond_quotes') }} join {{ ref('raw.files') }} using (file_id)
    where in_use
    group by all
),

-- A description yields to a bond that has those terms and an id.
claims as (
    select key as name, key, if(is_described, 4, 1) as rank from terms
    union all select other_id, key, 2 from terms where not is_described
    union all select description, key, 3 from terms where not is_described
    union all select other_id, key, 5 from terms where is_described
    union all select name, name, 6 from quoted
)

select name, arg_min(key, (rank, key)) as key, first_quoted_on
from claims left join quoted using (name)
where name is not null
group by all
