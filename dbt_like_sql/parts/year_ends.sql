-- The month in which each issuer's fiscal year ends, from the day on which an annual statement shows it.
with annual as (
    select ticker, date,
        min(greatest(coalesce(published + 1, {{ after_lag('date', 'true') }}), case when is_untold and not is_stated then later_on end))
            as shown_on
    from (select *, coalesce(ends_year, false) as is_stated from measured)
    where is_stated or if(is_untold, later_months, months) = 12
    group by all
)

select ticker, shown_on,
    -- Twelve months that end every quarter are trailing sums, and no fiscal years.
    case when coalesce(date - lag(date) over w > 300, true) then month({{ closing_month('date') }}) end as year_end_month
from annual
window w as (partition by ticker order by shown_on, date)
qualify shown_on is distinct from lead(shown_on) over w
