"""Why a bond lacks a figure or a verdict, for the run's summary and the report."""

from collections.abc import Iterator

from credit_dagster.text.formats import some
from credit_dagster.warehouse.database import Warehouse

STATUSES = {
    "in_default": "its issuer is in default",
    "distressed": "its spread is that of a distressed bond",
    "no_terms": "its coupon or maturity is not known",
    "no_price": "it has no price or yield by the last day",
    "no_issuer": "it is tied to no issuer on the list",
    "currency_unknown": "its currency is not given",
    "no_treasury_curve": "there are no Treasury yields for its day",
    "stale": "its price is old",
    "floating": "its coupon floats",
    "variable_coupon": "its coupon changes",
    "not_in_dollars": "it is not in dollars",
    "issuer_unrated": "its issuer has no current figures",
    "issuer_is_stale": "its issuer's figures are stale",
    "calls_unknown": "it is callable and above par, with no call schedule",
    "below_treasuries": "it yields less than Treasuries, so it may be convertible or mispriced",
    "under_a_year": "it has under a year to run",
    "matured": "it has matured",
}
"""The gravest first."""
_TO_TELL = list(STATUSES)[1:8]


def bond_faults(warehouse: Warehouse) -> Iterator[str]:
    found = dict(
        warehouse.execute(
            "SELECT status, list(bond ORDER BY bond) FROM marts.latest_bonds GROUP BY 1"
        ).fetchall()
    )
    for status in filter(found.__contains__, _TO_TELL):
        yield f"A bond is not judged if {STATUSES[status]}: {some(found[status])}."
