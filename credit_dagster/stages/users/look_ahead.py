"""A daily model of a user's may look back as far as it likes, and never ahead.

It always runs from the first day, on tables that are cut off at the last day wanted. It is then run on tables
that are cut off earlier, and is refused if any earlier row differs.
"""

import json
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import date

import duckdb
import numpy as np

from credit_dagster import trading_days
from credit_dagster.engine.stage import Batch
from credit_dagster.errors import CreditError
from credit_dagster.warehouse.contracts import Contract
from credit_dagster.warehouse.database import Query, Warehouse

_CUTS, _DAYS_COMPARED_BEFORE = 3, 25
_WINDOWS = "SELECT value FROM json_tree(json_serialize_sql(?)) WHERE (value ->> 'class') = 'WINDOW'"
_FRACTIONS = ("DOUBLE", "FLOAT")


def refuse_later_rows(select: str) -> None:
    """A window that reaches to later dates may seldom change a row, and so pass the test by cutting."""
    with duckdb.cursor() as parser:
        windows = [json.loads(text) for (text,) in parser.execute(_WINDOWS, [select]).fetchall()]
    for window in windows:
        order = next(iter(window["orders"]), None)
        if not order or order["expression"].get("column_names", [""])[-1].lower() != "date":
            continue
        is_backwards, name = order["type"].startswith("DESC"), window["function_name"].lower()
        if name in ("lead", "lag"):
            reads_later_days = (name == "lead") != is_backwards
        else:
            reads_later_days = (
                "PRECEDING" in window["start"] if is_backwards else "FOLLOWING" in window["end"]
            )
        if reads_later_days and name not in ("row_number", "rank", "dense_rank"):
            raise CreditError(f"it looks ahead: the window of its {name}() reaches later days.")


def _known_by(contract: Contract, day: date) -> str:
    """The condition for a table's rows. The calendar is known in advance."""
    known_on = "date" if contract.daily else contract.known_on or contract.effective
    return f"{known_on} <= DATE '{day}'" if known_on and "calendar" not in contract.name else "true"


@contextmanager
def _cut_off(warehouse: Warehouse, tables: Sequence[str], day: date) -> Iterator[None]:
    """Within it, those tables hold what was known by a day, and there are no others."""
    whole = warehouse.scalar("SELECT current_database()")
    warehouse.execute("ATTACH ':memory:' AS as_known")
    try:
        for table in tables:
            warehouse.execute(
                f"CREATE SCHEMA IF NOT EXISTS as_known.{table.split('.')[0]}; CREATE VIEW as_known.{table} AS "
                f'FROM "{whole}".{table} WHERE {_known_by(warehouse.contracts[table], day)}'
            )
        warehouse.execute("USE as_known")
        yield
    finally:
        warehouse.execute(f'USE "{whole}"; DETACH as_known')


def rows_as_known(batch: Batch, tables: Sequence[str], between: Callable[[date, date], Query]) -> Query:
    """The batch's rows of a model that reads some tables. `between` gives its query for a range of days."""
    warehouse, days = batch.warehouse, batch.with_history(_DAYS_COMPARED_BEFORE)
    first = warehouse.scalar("SELECT min(date) FROM staging.macro") or batch.start

    def compute(into: str, last: date) -> None:
        query = between(first, last)
        with _cut_off(warehouse, tables, last):
            warehouse.execute(
                f"CREATE OR REPLACE TEMP TABLE {into} AS {query.sql} WHERE date BETWEEN '{days[0]}' AND '{last}'",
                **query.parameters,
            )

    compute("model_rows", batch.end)
    for cut in _cuts(batch, first):
        compute("earlier_rows", cut)
        if changed_on := _first_difference(warehouse, cut):
            raise CreditError(
                f"it looks ahead: its rows of {changed_on} differ when the days after {cut} are withheld. A lead(), "
                "a centred window or a figure over all days does that, and so does an order with ties."
            )
    warehouse.execute("DROP TABLE IF EXISTS earlier_rows")
    return Query(f"FROM model_rows WHERE date >= '{batch.start}'")


def _cuts(batch: Batch, first: date) -> list[date]:
    """The day before the last, and for a longer range some that are spread over it."""
    days = np.concatenate([trading_days.before(batch.start, 1), batch.days[:-1]])
    chosen = np.unique(days[np.linspace(0, len(days) - 1, _CUTS + 1)[1:].astype(int)])
    return [day for day in chosen.tolist() if day >= first]


def _first_difference(warehouse: Warehouse, cut: date) -> date | None:
    """Sums may differ in their last bits, and the time of the run does not count."""
    kinds = {name: kind for name, kind, *_ in warehouse.execute("DESCRIBE model_rows").fetchall()}
    names = sorted(
        (name for name in kinds if "TIME ZONE" not in kinds[name]), key=lambda name: kinds[name] in _FRACTIONS
    )
    listed = ", ".join('"{}"'.format(name.replace('"', '""')) for name in names)
    now, then = (
        f"SELECT {listed} FROM {table} WHERE date <= '{cut}'" for table in ("model_rows", "earlier_rows")
    )
    ours, theirs = (
        warehouse.frame(f"FROM ({a} EXCEPT ALL {b}) ORDER BY ALL") for a, b in ((now, then), (then, now))
    )
    dated = next(name for name in names if name.lower() == "date")
    if len(ours) != len(theirs):
        return min(rows[dated].min() for rows in (ours, theirs) if len(rows)).date()
    differs = np.zeros(len(ours), dtype=bool)
    for name in names:
        if kinds[name] in _FRACTIONS:
            differs |= ~np.isclose(ours[name], theirs[name], rtol=1e-6, atol=1e-9, equal_nan=True)
        else:
            differs |= ours[name].map(repr).to_numpy() != theirs[name].map(repr).to_numpy()
    return ours[dated][differs].min().date() if differs.any() else None
