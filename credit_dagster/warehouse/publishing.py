"""Publishing: a finished copy of the working database is renamed over credit.duckdb, so no reader sees half.

The copy that this displaces is kept as a spare. Next time, only the rows that the journal names are
written to it. A spare that anyone has open, or has touched, is let go, and the whole file is copied.
"""

import json
import os
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

import duckdb

from credit_dagster import system
from credit_dagster.errors import CreditError
from credit_dagster.home import Home, write_atomically
from credit_dagster.trading_days import NEVER
from credit_dagster.warehouse.database import Warehouse, sql_text

_ALWAYS_COPIED = ("meta.stages", "meta.changes", "meta.publications")
"""They change with every write, so the journal leaves them out."""
_MOST_ROWS = 200_000
_MOST_SHARE = 0.1
"""Beyond both of these, copying the file is quicker than copying the rows."""


def _spare(home: Home) -> Path:
    return home.state / "spare.duckdb"


def _log_of(path: Path) -> Path:
    return path.with_name(f"{path.name}.wal")


def _stamp(path: Path) -> list[int] | None:
    """What shows that a file is as we left it. None if it is missing, or has writes waiting in its log."""
    if not path.exists() or _log_of(path).exists():
        return None
    status = path.stat()
    return [status.st_size, status.st_mtime_ns]


def _last_publication(home: Home) -> dict[str, Any]:
    """Its serial, and the stamps of the published copy and the spare."""
    with suppress(OSError, ValueError):
        return dict(json.loads((home.state / "published.json").read_text(encoding="utf-8")))
    return {}


def publication(warehouse: Warehouse) -> int:
    """The serial of the latest publication."""
    return warehouse.scalar("SELECT max(serial) FROM meta.publications") or 0


def is_published(warehouse: Warehouse, home: Home) -> bool:
    """Whether credit.duckdb holds all that the working database does."""
    last, serial = _last_publication(home), publication(warehouse)
    is_intact = last.get("serial") == serial and last.get("published") == _stamp(home.published)
    return is_intact and not warehouse.scalar("SELECT count(*) FROM meta.changes WHERE serial > $s", s=serial)


def publish(warehouse: Warehouse, home: Home) -> None:
    last, serial, new = _last_publication(home), warehouse.new_serial(), home.state / "next.duckdb"
    warehouse.shorten_journal()
    warehouse.execute("INSERT INTO meta.publications VALUES ($serial)", serial=serial)
    try:
        if not (_take_spare(home, last, new) and _patched(warehouse, new)):
            _copy(warehouse, home, new)
        is_untouched = _is_as_left(home.published, last.get("published"))
        _swap_in(home, new, keep_displaced=is_untouched and system.CAN_TELL_IF_UNUSED)
    finally:
        for leftover in (new, _log_of(new)):
            leftover.unlink(missing_ok=True)
    stamps = {"serial": serial, "published": _stamp(home.published), "spare": _stamp(_spare(home))}
    write_atomically(home.state / "published.json", json.dumps(stamps))


def _is_as_left(path: Path, stamp: list[int] | None) -> bool:
    return stamp is not None and _stamp(path) == stamp


def _take_spare(home: Home, last: dict[str, Any], new: Path) -> bool:
    """Move the spare to `new` if it is safe to write to. Either way, there is no spare afterwards."""
    spare = _spare(home)
    _log_of(new).unlink(missing_ok=True)
    # A second link is someone's backup.
    if _is_as_left(spare, last.get("spare")) and spare.stat().st_nlink == 1 and system.is_unused(spare):
        system.replace(spare, new)
        return True
    spare.unlink(missing_ok=True)
    return False


def _copy(warehouse: Warehouse, home: Home, target: Path) -> None:
    warehouse.execute("CHECKPOINT")
    for old in (target, _log_of(target)):
        old.unlink(missing_ok=True)
    with warehouse.closed():
        system.copy_durably(home.working, target)


def _patched(warehouse: Warehouse, path: Path) -> bool:
    """Bring an earlier copy up to date, if that is possible and worth it."""
    try:
        warehouse.execute(f"ATTACH {sql_text(path)} AS spare")
    except duckdb.Error:
        return False
    try:
        if (changes := _changes_for_spare(warehouse)) is None:
            return False
        with warehouse.transaction():
            for table, condition in changes.items():
                warehouse.execute(f"DELETE FROM spare.{table} WHERE {condition}")
                warehouse.execute(f"INSERT INTO spare.{table} FROM {table} WHERE {condition}")
        # The working database would need its own when it closes, and each takes only one core.
        with closing(warehouse.for_another_thread()) as other, ThreadPoolExecutor(1) as thread:
            own_checkpoint = thread.submit(other.execute, "CHECKPOINT")
            warehouse.execute("CHECKPOINT spare")
            own_checkpoint.result()
        return True
    finally:
        warehouse.execute("DETACH spare")


def _changes_for_spare(warehouse: Warehouse) -> dict[str, str] | None:
    """For each table that differs, a condition that covers the rows that do."""
    layouts = "SELECT schema_name, table_name, column_index, column_name, data_type "
    layouts += "FROM duckdb_columns() WHERE database_name = {}"
    ours, theirs = layouts.format("current_database()"), layouts.format("'spare'")
    if warehouse.scalar(
        f"SELECT count(*) FROM (({ours} EXCEPT {theirs}) UNION ALL ({theirs} EXCEPT {ours}))"
    ):
        return None
    serial = warehouse.scalar("SELECT max(serial) FROM spare.meta.publications")
    if not warehouse.scalar("SELECT count(*) FROM meta.publications WHERE serial = $serial", serial=serial):
        return None  # It is a copy of another database, as after a restore from backup.
    journal = warehouse.execute(
        "SELECT name, min(since) FROM meta.changes WHERE serial > $serial GROUP BY 1", serial=serial
    ).fetchall()
    changes = {table: "true" if since == NEVER else f"date >= '{since}'" for table, since in journal}
    rows = sum(
        warehouse.scalar(f"SELECT count(*) FROM {table} WHERE {where}") for table, where in changes.items()
    )
    total = warehouse.scalar(
        "SELECT sum(estimated_size) FROM duckdb_tables() WHERE database_name = current_database()"
    )
    if rows > max(_MOST_ROWS, _MOST_SHARE * total):
        return None
    return changes | dict.fromkeys(_ALWAYS_COPIED, "true")


def _swap_in(home: Home, new: Path, keep_displaced: bool) -> None:
    if keep_displaced:
        with suppress(OSError):  # Some file systems have no links.
            os.link(home.published, _spare(home))
    try:
        # A notebook that opened the old copy for writing may have left a log, which is not ours.
        _log_of(home.published).unlink(missing_ok=True)
        system.replace(new, home.published)
    except PermissionError:
        with suppress(OSError):
            _spare(home).unlink(missing_ok=True)
        raise CreditError(
            f"{home.published}: it cannot be replaced, probably because a program has it open. "
            "Close that and run again; nothing needs computing twice."
        ) from None
