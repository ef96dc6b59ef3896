-- Income of untold length is taken for a year's, or waits. The next statement may show its length,
-- and from that day it is read again, and a year that it was not is withdrawn by a null.
with untold as (
    select *, period_basis = 'assumed' as is_assumed, greatest(known_on, later_on) as told_on
    from dated
    where is_untold and field in {{ FLOWS }}
)

from dated where not (is_untold and field in {{ FLOWS }})
union all by name
from untold where is_assumed and (later_on is null or later_on > known_on or later_months = 12)
union all by name
select * replace (later_months as months, told_on as known_on) from untold where later_months < 12 or (later_months = 12 and not is_assumed)
union all by name
select * replace (null::double as value, told_on as known_on) from untold where is_assumed and later_months < 12 and later_on > known_on
