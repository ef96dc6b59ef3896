"""The published copy: swapped in whole after a good run, so readers never block or see half."""

import fcntl
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import duckdb

from credit_dagster.errors import CreditError
from credit_dagster.warehouse.database import CONFIG, Warehouse
from credit_dagster.warehouse.migrations import check_format, format_version, view_as_current

_CLONE = 0x40049409  # Linux shares the blocks instead of copying them, on Btrfs and XFS.


def publish(warehouse: Warehouse, working: Path, target: Path) -> None:
    """Copy the working database over `target` atomically."""
    warehouse.execute("CHECKPOINT")
    partial = target.with_name(f".{target.name}.tmp")
    try:
        with working.open("rb") as source, partial.open("wb") as copy:
            try:
                fcntl.ioctl(copy, _CLONE, source.fileno())
            except OSError:
                shutil.copyfile(working, partial)
            os.fsync(copy.fileno())
        # A notebook that opened the old copy for writing may have left a log, which is not ours.
        target.with_name(f"{target.name}.wal").unlink(missing_ok=True)
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


@contextmanager
def open_published(path: Path) -> Iterator[Warehouse]:
    """Open the published copy for reading."""
    if not path.exists():
        raise CreditError(f"{path}: there are no results yet. Run `credit run` or `credit demo` first.")
    # Attaching from a fresh in-memory database avoids DuckDB's cache of open files, which would
    # hand back the copy from before the last swap.
    with duckdb.connect(config=CONFIG) as connection:
        quoted = str(path).replace("'", "''")
        try:
            connection.execute(f"ATTACH '{quoted}' AS credit (READ_ONLY); USE credit")
        except duckdb.Error as error:
            raise CreditError(
                f"{path}: cannot be read: {str(error).splitlines()[0]}\n"
                "If a notebook has it open, open it there with read_only=True."
            ) from None
        if check_format(connection, str(path)) < format_version():
            view_as_current(connection, "credit")
        yield Warehouse(connection)
