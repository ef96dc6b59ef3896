-- Each issuer's CIK, with those of its predecessors and successors. A later one has the higher generation.
with recursive successions as (
    select distinct predecessor, substr(ticker, 4)::bigint as successor
    from {{ ref('raw.sec_firms') }} join {{ ref('raw.files') }} using (file_id)
    where in_use and predecessor is not null
),

ciks as (
    select ticker, cik, 0 as generation from {{ ref('staging.issuers') }} where cik is not null
    union
    select ticker, if(cik = predecessor, successor, predecessor), generation + if(cik = predecessor, 1, -1)
    from ciks join successions on (cik = predecessor and generation between 0 and 9) or (cik = successor and generation between -9 and 0)
)

select ticker, format('CIK{:010d}', cik) as firm, generation from ciks
