"""Each issuer's latest row of a daily table, without a search of its history."""

from collections.abc import Callable
from functools import partial

from credit_dagster.warehouse.contracts import contracts, copy_prefix
from credit_dagster.warehouse.database import Warehouse

LAST_ROWS = "intermediate.last_rows"


def with_last_rows(table: str, last_day: str) -> str:
    """SQL for a table's rows of the last day, which is given in SQL too, and those from before each issuer left.

    An issuer that came back has several. A table that is not copied is given whole.
    """
    if table not in contracts()[LAST_ROWS].copies:
        return table
    prefix = copy_prefix(table)
    copied = ", ".join(f'"{prefix}{name}"' for name in contracts()[table].column_names)
    return (
        f"(FROM {table} WHERE date = {last_day} "
        f"UNION ALL SELECT {copied} FROM {LAST_ROWS} WHERE {prefix}date < {last_day})"
    )


def latest_rows_in(warehouse: Warehouse) -> Callable[[str], str]:
    """From a table's name to SQL for rows that include those of `marts.latest`'s days."""
    last_day = warehouse.scalar("SELECT max(as_of) FROM marts.latest")
    if last_day is None:
        return lambda table: table
    return partial(with_last_rows, last_day=f"DATE '{last_day}'")
