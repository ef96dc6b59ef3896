"""The front page: default risk, alerts, movers, every issuer, freshness and quality flags."""

from statistics import fmean

from credit_dagster import trading_days
from credit_dagster.models.default_forecast import DRIVERS
from credit_dagster.models.scale import DEFAULT
from credit_dagster.report.cautions import MARKS
from credit_dagster.report.issuers import MOST_FLAGS, Row
from credit_dagster.report.sectors import Sectors
from credit_dagster.text.alerts import GRAVEST_FIRST
from credit_dagster.text.input_faults import input_faults
from credit_dagster.warehouse.database import Warehouse

LEAST_RISE = 0.0001
"""A smaller rise in the chance of bankruptcy would not show in its printed digits."""


def _rise(issuer: Row) -> float:
    earlier = issuer["earlier_default_probability"]
    return issuer["default_probability"] - earlier if earlier else 0.0


def _needs_a_look(issuer: Row) -> bool:
    """Whether its figures may be out of date: its share does not trade, or a notice of bankruptcy stands."""
    return issuer["is_watched"] and (
        issuer["listing"] in ("halted", "unpriced") or issuer["bankruptcy_notice_on"]
    )


def _reasons(warehouse: Warehouse, tickers: list[str]) -> dict[str, list[tuple[str, float]]]:
    """The two inputs that added most to each issuer's log hazard in 21 trading days."""
    last = warehouse.scalar("SELECT max(as_of) FROM marts.latest")
    reasons: dict[str, list[tuple[str, float]]] = {ticker: [] for ticker in tickers}
    changes = warehouse.records(
        f"SELECT ticker, {', '.join(f'now.{name} - was.{name} AS {name}' for name in DRIVERS)} "
        "FROM marts.default_drivers now JOIN marts.default_drivers was USING (ticker) "
        "WHERE now.date = $last AND was.date = $earlier AND list_contains($tickers::VARCHAR[], ticker)",
        last=last,
        earlier=trading_days.before(last, 21)[0].item() if last else None,
        tickers=tickers,
    )
    for row in changes:
        rises = sorted(
            ((name, row[name]) for name in DRIVERS if row[name] >= 0.01), key=lambda rise: -rise[1]
        )
        reasons[row["ticker"]] = rises[:2]
    return reasons


def content(warehouse: Warehouse, issuers: list[Row]) -> Row:
    last = "(SELECT max(as_of) FROM marts.latest)"
    current = [issuer for issuer in issuers if issuer["is_current"]]
    moved = sorted(
        (i for i in current if abs(i["score_change"] or 0) > 0.5), key=lambda issuer: issuer["score_change"]
    )
    states = sorted(issuer["market_state"] for issuer in current if issuer["market_state"])
    living = [issuer for issuer in current if issuer["market_state"] not in (None, DEFAULT)]
    chances = [issuer["default_probability"] for issuer in living]
    riskier = sorted((issuer for issuer in living if _rise(issuer) >= LEAST_RISE), key=_rise, reverse=True)
    return {
        "issuers": current,
        "everyone": issuers,
        "marks_in_use": [
            mark for mark in MARKS if any(mark in (issuer["cautions"] or "") for issuer in current)
        ],
        "sectors": Sectors(warehouse).table(),
        "needs_a_look": sorted(
            filter(_needs_a_look, issuers),
            key=lambda issuer: issuer["last_traded_on"] or issuer["as_of"],
            reverse=True,
        ),
        "owed": dict(
            warehouse.execute(
                "SELECT ticker, sum(amount) FROM marts.portfolio_risk WHERE scenario = 'base' GROUP BY 1"
            ).fetchall()
        ),
        "former": sorted(
            (issuer for issuer in issuers if not (issuer["is_current"] or issuer["is_watched"])),
            key=lambda issuer: issuer["ticker"],
        ),
        "median_state": states[len(states) // 2] if states else None,
        "chances": chances,
        "mean_chance": fmean(chances) if chances else None,
        "riskier": riskier[:10],
        "reasons": _reasons(warehouse, [issuer["ticker"] for issuer in riskier[:10]]),
        "fallers": [issuer for issuer in moved[:5] if issuer["score_change"] < 0],
        "risers": [issuer for issuer in moved[::-1][:5] if issuer["score_change"] > 0],
        "alerts": warehouse.records(
            f"FROM marts.alerts WHERE date > {last} - 30 ORDER BY date DESC, list_position($kinds, kind), ticker, kind",
            kinds=GRAVEST_FIRST,
        ),
        "freshness": warehouse.records("FROM marts.freshness ORDER BY is_stale DESC, feed"),
        "flag_counts": warehouse.records(
            "SELECT flag, count(*) AS count FROM marts.data_quality WHERE is_open GROUP BY 1 ORDER BY 2 DESC, 1"
        ),
        "flags": warehouse.records(
            f"SELECT *, count(*) OVER () AS total FROM marts.open_flags ORDER BY rank LIMIT {MOST_FLAGS}"
        ),
        "problems": input_faults(warehouse),
    }
