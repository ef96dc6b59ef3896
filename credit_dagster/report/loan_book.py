"""The part of the Risk page on the allowance."""

from credit_dagster.models.portfolio import ASSUMABLE, CAUSES
from credit_dagster.report import charts
from credit_dagster.report.issuers import Row
from credit_dagster.text.formats import words
from credit_dagster.text.loan_book import book_faults, tape_faults
from credit_dagster.warehouse.database import Warehouse

MOST_FACILITIES, MOST_MOVERS = 300, 10
_BASE = "FROM marts.portfolio_risk WHERE scenario = 'base'"
_SUMS = "count(*) AS count, sum(COLUMNS(['amount', 'loss_12m', 'loss_lifetime', 'allowance', 'overlay', 'capital']))"
_CLOSED = """(
    FROM raw.closed_facilities WHERE scenario = 'base' AND file_id = (
        SELECT arg_min(file_id, closed_at) FROM raw.closes JOIN raw.files USING (file_id) WHERE in_use AND day = $day
    )
)"""


def content(warehouse: Warehouse) -> Row:
    closes = warehouse.records("FROM marts.closes ORDER BY day DESC")
    totals = warehouse.records(
        f"""
        SELECT scenario, {_SUMS}, min(reporting_currency) AS currency,
            bool_or(currency != reporting_currency) AS is_converted,
            count(*) FILTER (lgd_is_below_floor) AS low_lgd_count,
            coalesce(sum(amount) FILTER (stage = 2), 0) / sum(amount) AS stage_2,
            coalesce(sum(amount) FILTER (stage = 3), 0) / sum(amount) AS stage_3
        FROM marts.portfolio_risk GROUP BY 1 ORDER BY scenario != 'base', scenario
        """
    )
    book = {"totals": totals, "closes": closes, "faults": [*book_faults(warehouse), *tape_faults(warehouse)]}
    if not totals:
        return book
    assumed = ", ".join(
        f"count(*) FILTER (list_contains(string_split(assumed, ', '), '{term}'))" for term in ASSUMABLE
    )
    history = warehouse.frame("SELECT date, stage, allowance FROM marts.allowance_history ORDER BY date")
    return book | {
        "sources": warehouse.records(
            "SELECT DISTINCT source_file, as_of FROM staging.exposures "
            f"WHERE (as_of, exposure) IN (SELECT (as_of, exposure) {_BASE}) ORDER BY ALL"
        ),
        "rules": warehouse.records(
            f"SELECT stage, stage_rule, {_SUMS} {_BASE} GROUP BY stage, stage_rule ORDER BY stage, amount DESC"
        ),
        "assumed": {
            term: count
            for term, count in zip(ASSUMABLE, warehouse.row(f"SELECT {assumed} {_BASE}"), strict=True)
            if count
        },
        "overrides": warehouse.records(
            f"SELECT override_reason, {_SUMS} {_BASE} AND override_reason IS NOT NULL "
            "GROUP BY 1 ORDER BY abs(sum(overlay)) DESC, 1 LIMIT 20"
        ),
        "facilities": warehouse.records(
            f"{_BASE} ORDER BY allowance DESC NULLS FIRST, exposure LIMIT {MOST_FACILITIES}"
        ),
        "history": charts.by_stage(history) if len(history) else None,
        "change": _change(warehouse, closes[0], totals[0]["allowance"] or 0) if closes else None,
    }


def _change(warehouse: Warehouse, close: Row, allowance: float) -> Row:
    since, day = "FROM marts.allowance_movements WHERE since = $day", close["day"]
    by_cause = dict(
        warehouse.execute(
            f"SELECT cause, sum(amount) {since} AND cause NOT LIKE 'transfer%' GROUP BY 1", day=day
        ).fetchall()
    )
    steps = {
        words(cause): by_cause[cause] for cause in CAUSES if abs(by_cause.get(cause, 0)) > 1e-9 * allowance
    }
    transfers = warehouse.execute(
        f"SELECT was.stage, now.stage, count(*), sum(coalesce(now.amount, was.amount)) "
        f"FROM {_CLOSED} was FULL JOIN ({_BASE}) now USING (loan_id) GROUP BY ALL",
        day=day,
    ).fetchall()
    return {
        "day": day,
        "amount": allowance - (close["allowance"] or 0),
        "waterfall": charts.waterfall(
            (f"Close of {day}", close["allowance"] or 0), steps, ("Now", allowance)
        ),
        "transfers": {(was, now): figures for was, now, *figures in transfers},
        "movers": warehouse.records(
            f"""
            SELECT m.*, was.stage AS stage_then, now.stage AS stage_now, now.stage_rule FROM (
                SELECT loan_id, min(ticker) AS ticker, sum(amount) AS change,
                    arg_max(cause, abs(amount)) FILTER (cause NOT LIKE 'transfer%') AS main_cause
                {since} GROUP BY 1 HAVING bool_or(cause NOT LIKE 'transfer%') ORDER BY abs(change) DESC, 1
                LIMIT {MOST_MOVERS}
            ) m LEFT JOIN {_CLOSED} was USING (loan_id) LEFT JOIN ({_BASE}) now USING (loan_id)
            ORDER BY abs(change) DESC, loan_id
            """,
            day=day,
        ),
    }
