select c.date, pair as ticker, source as field, observed_on, 'unit_jump' as flag,
    format('The rate leapt to {:g}, which is withheld as an error. If it was real, accept it.', quote) as detail
from (from {{ ref('staging.exchange_quotes') }} where is_withheld) q
asof join {{ ref('staging.calendar') }} c on q.known_on <= c.date
