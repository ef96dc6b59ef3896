"""The series behind each issuer's charts."""

import json
from collections.abc import Iterator

from credit_dagster.warehouse.database import Warehouse
from credit_dagster.warehouse.drsk import drsk_distances

_ALL_WEEKS_UP_TO = 500
"""Issuers up to which charts have a point a week; beyond that, one a month. The last quarter is daily."""


def histories(warehouse: Warehouse, issuers: int) -> Iterator[tuple[str, str]]:
    """Each ticker, with its chart series as JSON that holds only dates and numbers."""
    columns = {
        "date": "p.date",
        "model": "state",
        "market": "market_state",
        "bankruptcy": "round(r.default_probability_1y, 6)",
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
                LEFT JOIN marts.default_risk r USING (date, ticker)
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
