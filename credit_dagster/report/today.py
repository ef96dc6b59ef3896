"""The front page: alerts, movers, every issuer, freshness and quality flags."""

from credit_dagster.input_faults import input_faults
from credit_dagster.report.issuers import Row
from credit_dagster.warehouse.database import Warehouse


def content(warehouse: Warehouse, issuers: list[Row]) -> Row:
    last = "(SELECT max(as_of) FROM marts.latest)"
    current = [issuer for issuer in issuers if issuer["is_current"]]
    moved = sorted(
        (i for i in current if abs(i["score_change"] or 0) > 0.5), key=lambda issuer: issuer["score_change"]
    )
    states = sorted(issuer["state"] for issuer in current if issuer["state"])
    return {
        "issuers": current,
        "former": sorted(
            (issuer for issuer in issuers if not issuer["is_current"]), key=lambda issuer: issuer["ticker"]
        ),
        "median_state": states[len(states) // 2] if states else None,
        "fallers": [issuer for issuer in moved[:5] if issuer["score_change"] < 0],
        "risers": [issuer for issuer in moved[::-1][:5] if issuer["score_change"] > 0],
        "alerts": warehouse.records(
            f"FROM marts.alerts WHERE date > {last} - 30 ORDER BY date DESC, ticker, kind"
        ),
        "freshness": warehouse.records("FROM marts.freshness ORDER BY is_stale DESC, feed"),
        "flag_counts": warehouse.records(
            "SELECT flag, count(*) AS count FROM marts.data_quality WHERE is_open GROUP BY 1 ORDER BY 2 DESC"
        ),
        "flags": warehouse.records(
            f"""
            SELECT *, count(*) OVER () AS total FROM marts.data_quality
            WHERE is_open AND (date > {last} - 7 OR flag NOT IN ('outlier', 'stale', 'gap'))
            ORDER BY date DESC, ticker, flag LIMIT 100
            """
        ),
        "problems": input_faults(warehouse),
    }
