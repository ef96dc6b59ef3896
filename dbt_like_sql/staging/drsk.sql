select date, ticker,
    arg_max(value, priority) filter (field = 'BB_1YR_DEFAULT_PROB') as default_probability,
    arg_max(value, priority) filter (field = 'DISTANCE_TO_DEFAULT') as distance_to_default
from {{ current('raw.drsk') }}
group by all
