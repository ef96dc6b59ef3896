-- What happened to the issuer itself. These need no price, so they come after a delisting too.
with events as (
    select ticker, date as known_on, 'credit_event' as kind,
        format('It is in default: {} on {}.', replace(event, '_', ' '), date) as reason
    from {{ ref('staging.credit_events') }}
    where event in {{ DEFAULT_EVENTS }}
    union all
    select ticker, known_on, 'agency_default', format('An agency has it in {} default.', if(in_full_default, 'full', 'selective'))
    from {{ ref('intermediate.agency_ratings') }}
    window w as (partition by ticker order by known_on)
    qualify (in_default and not lag(in_default, 1, false) over w) or (in_full_default and not lag(in_full_default, 1, false) over w)
    union all
    select ticker, date, 'bankruptcy_filing', format(
        if(date - lag(date) over (partition by ticker order by date) < 1096,
            'Its 8-K {} is a further report on a bankruptcy, perhaps the confirmation of its plan. If it has emerged, add that to the credit events.',
            'Its 8-K {} reports a bankruptcy or receivership. If that is its own, add it to the credit events.'),
        accession)
    from {{ ref('staging.filing_facts') }}
    where field = 'ITEM_1_03'
    union all
    select ticker, date, kind, format(reason, accession)
    from {{ ref('staging.filing_facts') }}
    join (values
        ('NT_10_K', 'late_filing', 'Its NT 10-K {} says that its annual report will be late.'),
        ('NT_20_F', 'late_filing', 'Its NT 20-F {} says that its annual report will be late.'),
        ('NT_10_Q', 'late_filing', 'Its NT 10-Q {} says that its quarterly report will be late.'),
        ('ITEM_2_04', 'debt_accelerated', 'Its 8-K {} reports that an obligation falls due early, by a breach or by its own redemption (Item 2.04).'),
        ('ITEM_3_01', 'listing_notice', 'Its 8-K {} reports a failure to meet a listing rule, a delisting or a change of exchange (Item 3.01).'),
        ('ITEM_4_02', 'restatement', 'Its 8-K {} says that earlier statements should not be relied on (Item 4.02).')
    ) notices (field, kind, reason) using (field)
    union all
    select ticker, known_on, 'new_firm', cause || ' It is taken for a new firm, with none of the old one''s record or default.'
    from {{ ref('intermediate.identity_breaks') }}
)

select c.date, e.ticker, kind, arg_min(reason, (known_on, reason)) as reason
from events e
join {{ ref('staging.issuers') }} using (ticker)
asof join {{ ref('staging.calendar') }} c on e.known_on <= c.date
group by all
