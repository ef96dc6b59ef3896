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
    left join {{ ref('staging.corrections') }} c on (c.ticker, c.date, c.field) = (o.ticker, o.date, o.field)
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
