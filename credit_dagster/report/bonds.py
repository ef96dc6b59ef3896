"""The page of bonds: the cheapest and richest for their risk, how such gaps have closed, and what is held."""

from credit_dagster.report.issuers import Row
from credit_dagster.text.bonds import STATUSES
from credit_dagster.warehouse.database import Warehouse

MOST_SHOWN, MOST_OF_AN_ISSUER, MOST_NAMED = 20, 3, 40
_BONDS = "FROM marts.latest_bonds"


def content(warehouse: Warehouse) -> Row:
    def furthest(sign: int) -> list[Row]:
        return warehouse.records(
            f"""
            {_BONDS} WHERE $sign * excess_spread_bp > 0
            QUALIFY row_number() OVER (PARTITION BY ticker ORDER BY $sign * excess_spread_bp DESC, bond)
                <= {MOST_OF_AN_ISSUER}
            ORDER BY $sign * excess_spread_bp DESC, bond LIMIT {MOST_SHOWN}
            """,
            sign=sign,
        )

    (counts,) = warehouse.records(
        f"""
        SELECT count(*) AS bonds, count(excess_spread_bp) AS judged, count(face_value) AS held,
            count(*) FILTER (uses_shipped_curve) AS shipped, count(*) FILTER (curve_is_extended) AS extended {_BONDS}
        """
    )
    return {
        "counts": counts,
        "lists": {"Cheapest": furthest(1), "Richest": furthest(-1)},
        "most_of_an_issuer": MOST_OF_AN_ISSUER,
        "gaps": warehouse.records("FROM marts.bond_gaps ORDER BY months"),
        "stressed": warehouse.records(
            "SELECT scenario, count(*) AS count, sum(market_value) AS value, sum(gain) AS gain "
            "FROM marts.stress_bonds GROUP BY 1 ORDER BY 1"
        ),
        "others": warehouse.records(
            f"""
            SELECT status, count(*) AS count, list(bond ORDER BY face_value IS NULL, bond)[:{MOST_NAMED}] AS names
            {_BONDS} WHERE status != 'ok' GROUP BY 1 ORDER BY list_position($order, status)
            """,
            order=list(STATUSES),
        ),
    }
