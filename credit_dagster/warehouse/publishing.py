"""Publishing: a finished copy of the working database is renamed over credit.duckdb, so no reader sees half."""

import json
from contextlib import suppress

from credit_dagster import system
from credit_dagster.errors import CreditError
from credit_dagster.home import Home, write_atomically
from credit_dagster.warehouse.database import Warehouse
from credit_dagster.warehouse.revisions import revision


def publication(warehouse: Warehouse) -> int:
    """The serial of the latest publication."""
    return warehouse.scalar("SELECT max(serial) FROM meta.publications") or 0


def revision_since(warehouse: Warehouse, serial: int = 0) -> str | None:
    """What the latest publication changed on earlier days, if it came after the one with that serial."""
    return warehouse.scalar(
        "SELECT arg_max_null(revision, serial) FROM meta.publications WHERE serial > $serial", serial=serial
    )


def _receipt(warehouse: Warehouse, home: Home) -> dict[str, object]:
    """What shows that the published copy is this database's latest, and is as we left it."""
    status = home.published.stat()
    return {"serial": publication(warehouse), "published": [status.st_size, status.st_mtime_ns]}


def is_published(warehouse: Warehouse, home: Home) -> bool:
    """Whether credit.duckdb holds all that the working database does."""
    has_changed = warehouse.scalar(
        "SELECT max(serial) > $last FROM meta.changes", last=publication(warehouse)
    )
    with suppress(OSError, ValueError):
        kept = json.loads((home.state / "published.json").read_text(encoding="utf-8"))
        is_intact = _receipt(warehouse, home).items() <= kept.items() and not home.published_log.exists()
        return is_intact and not has_changed
    return False


def publish(warehouse: Warehouse, home: Home) -> None:
    serial, new = warehouse.new_serial(), home.state / "next.duckdb"
    changed = revision(warehouse, home.published, publication(warehouse))
    warehouse.shorten_journal()
    warehouse.execute(
        "INSERT INTO meta.publications VALUES ($serial, $changed)", serial=serial, changed=changed
    )
    warehouse.execute("CHECKPOINT")
    (home.state / "spare.duckdb").unlink(missing_ok=True)  # Format 9 kept a third copy.
    try:
        with warehouse.closed():
            system.release_cached_pages(home.published)
            system.copy_durably(home.working, new)
        # A notebook that opened the old copy for writing may have left a log, which is not ours.
        home.published_log.unlink(missing_ok=True)
        system.replace(new, home.published)
    except PermissionError:
        raise CreditError(
            f"{home.published}: it cannot be replaced, probably because a program has it open. "
            "Close that and run again; nothing needs computing twice."
        ) from None
    finally:
        new.unlink(missing_ok=True)
    write_atomically(home.state / "published.json", json.dumps(_receipt(warehouse, home)))
