{#- The observations in files that are now in use, after the analyst's corrections.
    Where files overlap the highest priority wins: the preferred vendor, then the newer file. -#}
{%- macro current(table, yahoo_first=false) -%}
(
    select
        o.* replace (coalesce(c.value, o.value) as value),
        f.path as source_file,
        f.vendor,
        f.precedence + 1000000 * ((f.vendor = 'yahoo') = {{ yahoo_first }})::int as priority,
        c.value is not null as is_corrected
    from {{ ref(table) }} o
    join {{ ref('raw.files') }} f on f.file_id = o.file_id and f.in_use
    left join (from {{ ref('staging.corrections') }} where not is_ambiguous) c
        on (c.ticker, c.date, c.field) = (o.ticker, o.date, o.field)
        {%- if table == 'raw.statements' %}
        and (c.months is null or c.months = o.months or o.period_basis is not null)
        {%- endif %}
    where c.action is distinct from 'drop'
)
{%- endmacro -%}

{#- The rows of a list such as the issuers, from files in use; for each key the newer file wins. -#}
{%- macro newest(table, key) -%}
(
    select o.*, f.path as source_file
    from {{ ref(table) }} o
    join {{ ref('raw.files') }} f on f.file_id = o.file_id and f.in_use
    qualify row_number() over (partition by {{ key }} order by f.precedence desc) = 1
)
{%- endmacro -%}

{#- A condition on the rows `row`: on that day, the ticker was that of the firm in the issuer list. -#}
{%- macro is_the_listed_firms(row, day) -%}
not exists (
    from {{ ref('staging.issuers') }} listed
    where coalesce(listed.start, listed."end") is not null
        and listed.ticker = {{ row }}.ticker and ({{ row }}.{{ day }} < listed.start or {{ row }}.{{ day }} > listed."end")
)
{%- endmacro -%}

{#- Rows with `firm_since`, which differs before and after each break in a ticker's identity. -#}
{%- macro by_firm(rows, day) -%}
(
    select r.*, coalesce(b.known_on, date '1900-01-01') as firm_since
    from {{ rows }} r
    asof left join {{ ref('intermediate.identity_breaks') }} b on b.ticker = r.ticker and r.{{ day }} >= b.known_on
)
{%- endmacro -%}

{#- The lower comes first where sources overlap. -#}
{%- macro vendor_rank() -%}list_position(['other', 'sec', 'yahoo'], vendor){%- endmacro -%}
