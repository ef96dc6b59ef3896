select date, ticker, arg_max(value, priority)::int as vendor_state
from {{ current('raw.implied_ratings') }}
group by all
