{%- set DEFAULT_EVENTS = ('bankruptcy', 'missed_payment', 'default', 'distressed_exchange') -%}

{#- The observations in files that are now in use, after the analyst's corrections.
    Where files overlap the highest priority wins: the preferred vendor, then the newer file. -#}
{%- macro current(table, yahoo_first=false, only=none) -%}
(
    select
        o.* replace (coalesce(c.value, o.value) as value),
        f.path as source_file,
        f.vendor,
        f.precedence + 1000000 * ((f.vendor = 'yahoo') = {{ yahoo_first }})::int as priority,
        c.value is not null as is_corrected
    from {% if only %}(from {{ ref(table) }} where {{ only }}){% else %}{{ ref(table) }}{% endif %} o
    join {{ ref('raw.files') }} f on f.file_id = o.file_id and f.in_use
    left join (from {{ ref('staging.corrections') }} where not is_ambiguous) c
        on (c.ticker, c.date, c.field) = (o.ticker, o.date, o.field)
        {%- if table == 'raw.statements' %}
        and (c.months is null or c.months = o.months or o.period_basis is not null)
        {%- endif %}
    where c.action is distinct from 'drop'
)
{%- endmacro -%}

{#- A condition for the range's rows, and at least the ten before them that lie within some days.
    A share that trades daily needs few of those days. -#}
{%- macro with_ten_earlier(prices, days) -%}
date between $start - {{ days }} and $end and (
    date >= $start - 20
    or ticker not in (select ticker from {{ prices }} where date between $start - 20 and $start - 1 group by all having count(*) > 10)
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
{%- macro belongs_to_current_issuer(row, day) -%}
not exists (
    from {{ ref('staging.issuers') }} listed
    where coalesce(listed.start, listed."end") is not null
        and listed.ticker = {{ row }}.ticker and ({{ row }}.{{ day }} < listed.start or {{ row }}.{{ day }} > listed."end")
)
{%- endmacro -%}

{#- Rows with `firm_since`, the day on which the ticker passed to their firm, and `counts_from`.
    A new firm publishes before its share trades. So the rows of the 90 days before a break are repeated
    for the new firm, and count for it from the break. -#}
{%- macro by_firm(rows, day) -%}
(
    select r.*, coalesce(b.known_on, date '1900-01-01') as firm_since, r.{{ day }} as counts_from
    from {{ rows }} r
    asof left join {{ ref('intermediate.identity_breaks') }} b on b.ticker = r.ticker and r.{{ day }} >= b.known_on
    union all
    select r.*, b.known_on, b.known_on
    from {{ rows }} r
    join {{ ref('intermediate.identity_breaks') }} b on b.ticker = r.ticker and b.known_on - r.{{ day }} between 1 and 90
)
{%- endmacro -%}

{#- The statement lines and market caps, less those that are withheld. Withheld assets take their statement along. -#}
{%- macro usable_lines() -%}
(
    from {{ ref('staging.statement_lines') }} l
    anti join {{ ref('intermediate.withheld_inputs') }} w
        on (w.ticker, w.period_end, w.vendor, w.known_on) = (l.ticker, l.period_end, l.vendor, l.known_on)
        and (w.field = l.field or (w.field = '{{ ASSETS.mnemonic }}' and l.field != 'CUR_MKT_CAP'))
)
{%- endmacro -%}

{#- The lower comes first where sources overlap. -#}
{%- macro vendor_rank() -%}list_position(['other', 'sec', 'yahoo', 'estimate'], vendor){%- endmacro -%}

{#- The last day of the month in which a period ends. A year of 52 weeks may end a few days into the next. -#}
{%- macro closing_month(period_end) -%}last_day({{ period_end }} - 10){%- endmacro -%}

{#- The first day on which an undated statement counts. -#}
{%- macro after_lag(period_end, is_annual) -%}
{{ period_end }} + 1 + if({{ is_annual }}, {{ setting('data.annual_lag_days') }}, {{ setting('data.quarterly_lag_days') }})::int
{%- endmacro -%}

{#- The days on which the user says that an issuer was acquired or ended. An unlisted firm goes on under its new owner. -#}
{%- macro endings() -%}
(
    select ticker, date as ended_on from {{ ref('staging.credit_events') }}
    where event = 'ended' or (event = 'acquired' and ticker not in (select ticker from {{ ref('staging.issuers') }} where not listed))
    union all
    select ticker, "end" from {{ ref('staging.issuers') }} where "end" is not null
)
{%- endmacro -%}

{%- macro last_endings() -%}
(select ticker, max(ended_on) as ended_on from {{ endings() }} where ended_on <= $end group by all)
{%- endmacro -%}

{#- What must be added to a log step between two closes, if they were adjusted for a split not once but never or twice.
    `models.share_basis.times_applied` is the same rule. -#}
{%- macro split_repair(step, split) -%}
case
    when abs({{ split }}) <= 0.3 then null
    when abs({{ step }} + {{ split }}) < abs({{ split }}) / 3 then {{ split }}
    when abs({{ step }} - {{ split }}) < 0.12 then -{{ split }}
end
{%- endmacro -%}

{#- The trading days that a share may be shut for, beyond the usual, where its exchange's holidays are unknown. -#}
{%- macro holiday_allowance(calendar) -%}if({{ calendar }}.holidays_known is false, 7, 0){%- endmacro -%}

{#- A join that gives `alias.usd_rate`: dollars per unit of a currency, as known on a day. For dollars it is null. -#}
{%- macro join_rate(alias, currency, day) -%}
asof left join {{ ref('staging.exchange_rates') }} {{ alias }} on {{ alias }}.currency = {{ currency }} and {{ day }} >= {{ alias }}.known_on
{%- endmacro -%}

{#- The same for every trading day up to the range's end. Large tables join it by equality, which needs no sort. -#}
{%- macro daily_rates() -%}
(
    select each.currency, c.date, c.day_number, r.usd_rate,
        c.date - r.observed_on > {{ setting('data.macro_fill_days') }} as is_stale
    from (select currency, min(known_on) as first_on from {{ ref('staging.exchange_rates') }} group by all) each
    join {{ ref('staging.calendar') }} c on c.date between first_on and $end
    {{ join_rate('r', 'each.currency', 'c.date') }}
)
{%- endmacro -%}

{#- The day from which each currency has a rate. Money in it counts no earlier. -#}
{%- macro first_rates() -%}
(select currency, min(known_on) as first_rate_on from {{ ref('staging.exchange_rates') }} group by all)
{%- endmacro -%}

{#- The values that the analyst has confirmed or replaced. -#}
{%- macro accepted() -%}(select distinct ticker, field, date, true as is_accepted from {{ ref('staging.corrections') }}){%- endmacro -%}

{#- The one rule for a value that leaps. `rows` has `date`, `log_level`, and the factors `most_rise` and `most_fall`.
    A value leaps if it is beyond those from both the last value and the median of the last three. It is withheld, and so is
    the next if that stays as far. A third confirms them. Each row gains `withheld_move`: its log level less the one that stands.
    After a gap of over a month, a series starts anew. -#}
{%- macro with_leaps(rows, series) -%}
(
    with spaced as (select *, date - lag(date) over (partition by {{ series }} order by date) > 34 as follows_a_gap from {{ rows }}),

    stretches as (select *, count(*) filter (follows_a_gap) over (partition by {{ series }} order by date) as stretch from spaced),

    compared as (
        select *,
            log_level - median(log_level) over (w rows between 3 preceding and 1 preceding)
                not between -ln(most_fall) and ln(most_rise) as is_far,
            is_far and log_level - lag(log_level) over w not between -ln(most_fall) and ln(most_rise) as leaps
        from stretches
        window w as (partition by {{ series }}, stretch order by date)
    ),

    doubted as (
        select *, leaps or (is_far and lag(leaps) over w) as is_in_doubt
        from compared
        window w as (partition by {{ series }}, stretch order by date)
    )

    select * exclude (follows_a_gap, stretch, is_far, leaps, is_in_doubt, log_level, most_rise, most_fall),
        coalesce(log_level - last_value(case when is_in_doubt is not true then log_level end ignore nulls) over w, 0) as withheld_move
    from doubted
    window w as (partition by {{ series }}, stretch order by date rows 2 preceding)
)
{%- endmacro -%}

{#- The facilities of the latest tape that is dated by a day, and likewise the holdings of bonds.
    On the latest day, an undated file comes before any. -#}
{%- macro tape_on(day, is_latest) -%}
(
    with chosen as (
        select is_holding, max(coalesce(as_of, 'infinity')) as day, arg_max(reporting_currency, coalesce(as_of, 'infinity')) as own_currency
        from {{ ref('staging.exposures') }}
        where coalesce(as_of <= {{ day }}, {{ is_latest }})
        group by all
    )
    select e.* replace ((select if(count(distinct own_currency) > 1, 'USD', min(own_currency)) from chosen) as reporting_currency)
    from {{ ref('staging.exposures') }} e
    semi join chosen c on (c.is_holding, c.day) = (e.is_holding, coalesce(e.as_of, 'infinity'))
)
{%- endmacro -%}
