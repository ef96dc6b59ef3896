"""Each issuer's picture: its latest figures, what drove its last change, and its history."""

import json
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from credit_dagster.models.rating_inputs import DRIVERS
from credit_dagster.warehouse.database import Warehouse
from credit_dagster.warehouse.drsk import drsk_distances

Row = dict[str, Any]
_ALL_WEEKS_UP_TO = 500
"""Issuers up to which charts have a point a week; beyond that, one a month. The last quarter is daily."""


def _by_ticker(warehouse: Warehouse, sql: str) -> dict[str, list[Row]]:
    groups = defaultdict(list)
    for row in warehouse.records(sql):
        groups[row["ticker"]].append(row)
    return groups


def pictures(warehouse: Warehouse) -> list[Row]:
    """One for each issuer, best score first."""
    issuers = warehouse.records(
        """
        SELECT l.*, name, sector, country, s AS statement FROM marts.latest l JOIN staging.issuers USING (ticker)
        LEFT JOIN intermediate.statements s ON s.ticker = l.ticker AND s.known_on = l.statement_known_on
        ORDER BY credit_score DESC NULLS LAST, l.ticker
        """
    )
    newest = (
        "QUALIFY row_number() OVER (PARTITION BY ticker ORDER BY date DESC, {0}) <= 6 ORDER BY date DESC, {0}"
    )
    alerts = _by_ticker(warehouse, f"FROM marts.alerts {newest.format('kind')}")
    flags = _by_ticker(
        warehouse, f"FROM marts.data_quality WHERE is_open AND flag != 'stale' {newest.format('flag')}"
    )
    changes = _last_changes(warehouse)
    return [
        row | {"alerts": alerts[t], "flags": flags[t], "change": changes.get(t)}
        for row in issuers
        for t in [row["ticker"]]
    ]


def _last_changes(warehouse: Warehouse) -> dict[str, Row]:
    """The last change of the blind state in three years, against the day on which the old one was set."""
    parts = ", ".join(f"now.{name} - was.{name} AS {name}" for name in (*DRIVERS, "baseline"))
    rows = warehouse.records(
        f"""
        WITH steps AS (
            SELECT ticker, date, blind_state FROM marts.credit_states
            WHERE date >= (SELECT max(as_of) FROM marts.latest) - 1096
            QUALIFY blind_state IS DISTINCT FROM lag(blind_state) OVER (PARTITION BY ticker ORDER BY date)
        ),
        last AS (
            SELECT *, lag(date) OVER w AS since, lag(blind_state) OVER w AS old_state FROM steps
            WINDOW w AS (PARTITION BY ticker ORDER BY date) QUALIFY lead(date) OVER w IS NULL
        )
        SELECT last.*, {parts} FROM last
        JOIN marts.rating_drivers now USING (ticker, date)
        JOIN marts.rating_drivers was ON was.ticker = last.ticker AND was.date = since
        """
    )
    for row in rows:
        moves = {name: row[name] for name in DRIVERS[:-1]} | {
            "macro_and_refits": row["macro"] + row["baseline"]
        }
        row["drivers"] = sorted(
            ((name, move) for name, move in moves.items() if abs(move) >= 0.02),
            key=lambda item: -abs(item[1]),
        )[:7]
    return {row["ticker"]: row for row in rows}


def histories(warehouse: Warehouse, issuers: int) -> Iterator[tuple[str, str]]:
    """Each ticker, with its chart series as JSON that holds only dates and numbers."""
    columns = {
        "date": "p.date",
        "model": "state",
        "agency": "agency_state",
        "implied": "implied_state",
        "distance": "round(k.distance_to_default, 2)",
        "drsk": "CASE WHEN p.date - d.since < 40 THEN round(d.value, 2) END",
        "spread": "round(cds_spread_bp, 1)",
        "fair": "round(fair_spread_bp, 1)",
        "price": "round(price, 3)",
        "score": "round(credit_score)::INT",
    }
    with warehouse.using(drsk=drsk_distances(warehouse)):
        result = warehouse.arrow(
            f"""
            WITH days AS (
                SELECT date, min(date) FILTER (is_month_end OR date > last - 92 OR ($weekly AND day_number % 5 = 0))
                    OVER (ORDER BY date DESC) AS point
                FROM staging.calendar, (SELECT max(as_of) AS last FROM marts.latest) WHERE date <= last
            ),
            moves AS (
                SELECT ticker, max(date) AS date, sum(price_return) AS move, arg_max(close, date) AS close
                FROM staging.prices JOIN days USING (date) GROUP BY ticker, point
            ),
            -- Built back from the last close, so that every split is adjusted for alike.
            p AS (
                SELECT ticker, date, first(close) OVER w * exp(coalesce(move,
                    0) - coalesce(sum(move) OVER w, 0)) AS price
                FROM moves WINDOW w AS (PARTITION BY ticker ORDER BY date DESC)
            ),
            points AS (
                SELECT p.ticker, {", ".join(f"{sql} AS {name}" for name, sql in columns.items())} FROM p
                JOIN marts.kmv k USING (date, ticker)
                LEFT JOIN marts.credit_states USING (date, ticker)
                LEFT JOIN marts.relative_value USING (date, ticker)
                LEFT JOIN marts.credit_scores USING (date, ticker)
                ASOF LEFT JOIN (SELECT ticker::VARCHAR AS whose, date::DATE AS since,
                    distance_to_default AS value FROM drsk) d
                    ON d.whose = p.ticker AND p.date >= d.since
            )
            SELECT ticker, to_json(list(struct_pack({", ".join(columns)}) ORDER BY date).apply(
                lambda x: json_array({", ".join(f"x.{name}" for name in columns)})))::VARCHAR
            FROM points GROUP BY ticker
            """,
            weekly=issuers <= _ALL_WEEKS_UP_TO,
        )
    for ticker, points in zip(*result.columns, strict=True):
        yield ticker.as_py(), f'{{"columns":{json.dumps(list(columns))},"rows":{points.as_py()}}}'
