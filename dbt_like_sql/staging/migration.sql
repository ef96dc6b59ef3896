select m.date as known_on, from_state, to_state, probability
from {{ ref('raw.migration') }} m
join {{ ref('raw.files') }} f on f.file_id = m.file_id and f.in_use
qualify f.precedence = max(f.precedence) over (partition by m.date)
