"""Reading the published copy."""

from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from datetime import date
from pathlib import Path

import duckdb

from credit_dagster.errors import CreditError
from credit_dagster.warehouse.database import CONFIG, Warehouse, sql_text
from credit_dagster.warehouse.migrations import FORMAT_VERSION, check_format


@contextmanager
def open_published(path: Path) -> Iterator[Warehouse]:
    """Open the published copy for reading."""
    if not path.exists():
        raise CreditError(f"{path}: there are no results yet. Run `credit run` or `credit demo` first.")
    # Attaching from a fresh in-memory database avoids DuckDB's cache of open files, which would
    # hand back the copy from before the last swap.
    with closing(Warehouse(lambda: duckdb.connect(config=CONFIG))) as warehouse:
        connection = warehouse.connection
        try:
            connection.execute(f"ATTACH {sql_text(path)} AS credit (READ_ONLY); USE credit")
        except duckdb.Error as error:
            raise CreditError(
                f"{path}: cannot be read: {str(error).splitlines()[0]}\n"
                "If a notebook has it open, open it there with read_only=True. If it is damaged, delete it and run."
            ) from None
        if check_format(connection, str(path)) < FORMAT_VERSION:
            raise CreditError(
                f"{path}: an earlier release wrote these results. Run `credit run` to upgrade them."
            )
        yield warehouse


def published_through(path: Path) -> date | None:
    """The last day of the published results, if there are any that this release reads."""
    with suppress(CreditError), open_published(path) as warehouse:
        return warehouse.scalar("SELECT max(as_of) FROM marts.latest")
    return None
