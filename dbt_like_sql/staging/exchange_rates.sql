with quotes as (
    select left(pair, 3) as base, right(pair, 3) as quoted, source, observed_on, known_on, quote
    from {{ ref('staging.exchange_quotes') }}
    where not is_withheld
),

against_the_dollar as (
    select base as currency, source, observed_on, known_on, quote as usd_rate from quotes where quoted = 'USD'
    union all
    select quoted, source, observed_on, known_on, 1 / quote from quotes where base = 'USD'
    union all
    select other.quoted, source, observed_on, known_on, dollar.quote / other.quote
    from (from quotes where source = 'ECB' and quoted != 'USD') other
    join (from quotes where quoted = 'USD') dollar using (base, source, observed_on, known_on)
),

euro_members (currency, joined_on, per_euro) as (
    values {% for code, member in JOINED_THE_EURO.items() %}('{{ code }}', date '{{ member.day }}', {{ member.per_euro }}::double){{ ',' if not loop.last }} {% endfor %}
),

with_members as (
    select r.* from against_the_dollar r anti join euro_members m on m.currency = r.currency and observed_on >= joined_on
    union all
    select m.currency, source, observed_on, known_on, usd_rate / per_euro
    from against_the_dollar euro join euro_members m on euro.currency = 'EUR' and observed_on >= joined_on
),

ranked as (
    select *, row_number() over (partition by currency order by observed_on, list_position({{ RATE_SOURCES | list }}, source) desc, usd_rate)
        as preference
    from with_members
),

newest as (
    select currency, known_on, observed_on, source, usd_rate
    from ranked
    qualify preference = max(preference) over (partition by currency order by known_on)
),

minor_units (unit, currency, per_major) as (
    values {% for unit, minor in MINOR_UNITS.items() %}('{{ unit }}', '{{ minor.major }}', {{ minor.per_major }}){{ ',' if not loop.last }} {% endfor %}
)

from newest
union all
select unit, known_on, observed_on, source, usd_rate / per_major from newest join minor_units using (currency)
