"""The series behind each issuer's charts, in two parts: the settled past, and the last few months.

The past goes in a file of its own, which is carried from one report to the next until a day in it changes.
"""

import hashlib
from dataclasses import dataclass
from datetime import date

from credit_dagster import trading_days
from credit_dagster.report.sectors import LEAST_IN_A_SECTOR
from credit_dagster.trading_days import DAY, NEVER, Days
from credit_dagster.warehouse.database import Warehouse
from credit_dagster.warehouse.drsk import drsk_distances

_ALL_WEEKS_UP_TO = 500
"""Issuers up to which the past has a point a week; beyond that, one a month. The recent part is daily."""
COLUMNS = {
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
    "move": "round(move, 5)",
    "close": "round(close, 4)",
    "score": "round(credit_score)::INT",
    "assets": "round(k.asset_value_mm, 1)",
    "default_point": "round(k.default_point_mm, 1)",
    "sector_median": "round(sector_median, 6)",
    "percentile": "round(100 * percentile)::INT",
}
_JOINED = {"credit_states": "", "default_risk": "r", "relative_value": "", "credit_scores": ""}
_SOURCES = [
    "staging.prices",
    "staging.drsk",
    "staging.issuers",
    "marts.kmv",
    *(f"marts.{table}" for table in _JOINED),
]


@dataclass(frozen=True)
class Histories:
    warehouse: Warehouse
    issuers: int
    last_day: date

    @property
    def _is_detailed(self) -> bool:
        return self.issuers <= _ALL_WEEKS_UP_TO

    @property
    def settled_through(self) -> date:
        """A month end, far enough back that late data seldom reaches it."""
        return trading_days.month_start(trading_days.month_start(self.last_day) - DAY) - DAY

    def past_version(self) -> str:
        """Differs whenever `past` would."""
        serial = self.warehouse.scalar(
            "SELECT max(serial) FROM meta.changes WHERE since <= $day AND list_contains($sources, name)",
            day=self.settled_through,
            sources=_SOURCES,
        )
        parts = (serial, self.settled_through, self._is_detailed, COLUMNS)
        return hashlib.sha256(repr(parts).encode()).hexdigest()[:12]

    def past(self) -> dict[str, str]:
        is_point = "is_month_end OR day_number % 5 = 0" if self._is_detailed else "is_month_end"
        return self._points((NEVER, self.settled_through), is_point)

    def recent(self) -> dict[str, str]:
        return self._points((self.settled_through + DAY, self.last_day), "true")

    def _points(self, days: Days, is_point: str) -> dict[str, str]:
        """By ticker, JSON rows of `COLUMNS` that hold only dates and numbers. A move is since the point before."""
        # Each table is cut down first, or its join would hash every day.
        at_points = "WHERE date BETWEEN $first AND $last AND (date, ticker) IN (SELECT date, ticker FROM p)"
        joins = " ".join(
            f"LEFT JOIN (FROM marts.{table} {at_points}) {alias} USING (date, ticker)"
            for table, alias in _JOINED.items()
        )
        with self.warehouse.using(drsk=drsk_distances(self.warehouse)):
            result = self.warehouse.execute(
                f"""
                WITH days AS (
                    SELECT date, min(date) FILTER ({is_point}) OVER (ORDER BY date DESC) AS point
                    FROM staging.calendar WHERE date BETWEEN $first AND $last
                ),
                p AS MATERIALIZED (
                    SELECT ticker, max(date) AS date, arg_max(close, date) AS close,
                        sum(price_return - coalesce(currency_return, 0)) AS move
                    FROM staging.prices JOIN days USING (date) WHERE date BETWEEN $first AND $last
                    GROUP BY ticker, point
                    UNION ALL
                    SELECT ticker, date, NULL, NULL FROM marts.kmv
                    WHERE date BETWEEN $first AND $last AND status = 'unlisted' AND date IN (SELECT point FROM days)
                ),
                in_sector AS (
                    SELECT date, ticker, median(default_probability_1y) OVER peers AS sector_median,
                        percent_rank() OVER (peers ORDER BY default_probability_1y) AS percentile
                    FROM marts.default_risk JOIN staging.issuers USING (ticker)
                    WHERE date BETWEEN $first AND $last AND date IN (SELECT point FROM days) AND market_state < 21
                    WINDOW peers AS (PARTITION BY date, sector) QUALIFY count(*) OVER peers >= {LEAST_IN_A_SECTOR}
                ),
                drsk_days AS (
                    SELECT ticker::VARCHAR AS whose, date::DATE AS since, distance_to_default AS value FROM drsk
                )
                SELECT p.ticker, to_json(list(json_array({", ".join(COLUMNS.values())}) ORDER BY p.date))::VARCHAR
                FROM p JOIN (FROM marts.kmv {at_points}) k USING (date, ticker) {joins}
                LEFT JOIN in_sector USING (date, ticker)
                ASOF LEFT JOIN drsk_days d ON d.whose = p.ticker AND p.date >= d.since
                GROUP BY p.ticker
                """,
                first=days[0],
                last=days[1],
            )
            return dict(result.fetchall())
