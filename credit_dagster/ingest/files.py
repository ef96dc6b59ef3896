"""Loads new and changed files into the raw tables, in one transaction.

The tables always follow the files that are in the inbox now. Replaced and withdrawn versions stay
on record, and a file that turns unreadable keeps its last good version in use.
"""

import hashlib
from collections import defaultdict
from dataclasses import asdict, dataclass, field
from datetime import UTC, date, datetime
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from credit_dagster.engine.runner import NEVER, Runner
from credit_dagster.errors import CreditError
from credit_dagster.home import Home
from credit_dagster.ingest.appended import load_appended
from credit_dagster.settings import Settings
from credit_dagster.sources.extracts.cells import MAX_FILE_BYTES, check_size
from credit_dagster.sources.extracts.notes import FEEDS_PREFIX, Notes, Problem, Unreadable
from credit_dagster.sources.inbox import InboxFile, Reading, list_files, read_file, reading_key
from credit_dagster.warehouse.contracts import contracts
from credit_dagster.warehouse.database import Query

RAW_TABLES = tuple(name for name in contracts() if name.startswith("raw."))
_VALUE_TABLES = tuple(name for name in RAW_TABLES if contracts()[name].effective)
_ROWS_PER_INSERT = 1_000_000
Record = dict[str, Any]


def present_files(home: Home, settings: Settings) -> list[InboxFile]:
    """The inbox's files and the downloaded ones."""
    return list_files(home.inbox, settings) + list_files(home.feeds, settings, FEEDS_PREFIX)


def has_changes(runner: Runner, home: Home) -> bool:
    """Whether any file has come, gone, been touched or been given a new hint since the last load."""
    known = runner.warehouse.execute(
        "SELECT path, size_bytes, seen_ns, read_with FROM raw.files WHERE is_present"
    )
    loaded, settings = set(known.fetchall()), runner.settings
    return loaded != {
        (f.path, f.size_bytes, f.seen_ns, reading_key(f.path, settings))
        for f in present_files(home, settings)
    }


def ingest(runner: Runner, home: Home) -> list[str]:
    """Bring the raw tables in line with the files, and return the paths that were read."""
    files = present_files(home, runner.settings)
    records = runner.warehouse.arrow("FROM raw.files ORDER BY file_id").to_pylist()
    from_inbox = [not file.path.startswith(FEEDS_PREFIX) for file in files]
    was_filled = any(r["in_use"] and not r["path"].startswith(FEEDS_PREFIX) for r in records)
    if not files or (was_filled and not any(from_inbox)):
        raise CreditError(f"{home.inbox}: the inbox is empty or missing. Nothing was changed.")
    load = _Load(runner, records)
    with runner.warehouse.transaction():
        load.read(files)
        load.finish()
        runner.notice_settings()
    return [record["path"] for record in records[load.known :]]


@dataclass
class _Load:
    runner: Runner
    records: list[Record]
    waiting: dict[str, list[pa.Table]] = field(default_factory=lambda: defaultdict(list))
    waiting_rows: int = 0

    def __post_init__(self) -> None:
        self.warehouse, self.settings = self.runner.warehouse, self.runner.settings
        self.known = len(self.records)
        self.used_before = {r["file_id"]: r["precedence"] for r in self.records if r["in_use"]}

    def read(self, files: list[InboxFile]) -> None:
        """Read what is new or changed, oldest first."""
        previous = {record["path"]: record for record in self.records if record["is_present"]}
        for earlier in previous.values():
            earlier["is_present"] = False
        changed = []
        for file in files:
            record = previous.get(file.path)
            now = (file.size_bytes, file.seen_ns, reading_key(file.path, self.settings))
            if record and now == (record["size_bytes"], record["seen_ns"], record["read_with"]):
                record["is_present"] = record["status"] != "duplicate"
            if not (record and record["is_present"]):
                changed.append(file)
        changed = load_appended(self.runner, changed, previous)
        originals = {r["sha256"]: r for r in self.records if r["is_present"] and r["status"] == "loaded"}
        for file in sorted(changed, key=lambda file: (file.modified_ns, file.path)):
            record = self._version(file, previous.get(file.path), originals)
            if record and record["status"] == "loaded":
                originals.setdefault(record["sha256"], record)
        self._flush()

    def _version(
        self, file: InboxFile, previous: Record | None, originals: dict[str, Record]
    ) -> Record | None:
        """The record of a file as it is now: the previous one if nothing that matters has changed."""
        content, reading = b"", None
        try:
            check_size(file.size_bytes, Notes(file.path))
            with file.location.open("rb") as stream:
                content = stream.read(MAX_FILE_BYTES + 1)
            if file.location.stat().st_ctime_ns != file.seen_ns:
                raise OSError("it is still being written")
        except Unreadable as error:
            reading = Reading(problems=[error.problem])
        except OSError as error:
            content, reading = (
                b"",
                Reading(problems=[Problem("skipped", f"it cannot be read: {error.strerror or error}.")]),
            )
        record: Record = dict.fromkeys(contracts()["raw.files"].column_names) | asdict(file)
        record |= {
            "sha256": hashlib.sha256(content).hexdigest(),
            "read_with": reading_key(file.path, self.settings),
        }
        is_duplicate = _is_copy(record, originals.get(record["sha256"]))
        if previous and previous["sha256"] == record["sha256"]:
            record["modified_ns"] = previous["modified_ns"]
            if previous["read_with"] == record["read_with"] and is_duplicate == (
                previous["status"] == "duplicate"
            ):
                previous |= {"is_present": True, "seen_ns": file.seen_ns, "size_bytes": file.size_bytes}
                return previous
        reading = reading or (Reading() if is_duplicate else read_file(file.path, content, self.settings))
        return self._record(record, reading, is_duplicate)

    def _record(self, record: Record, reading: Reading, is_duplicate: bool) -> Record:
        del record["location"]
        prices = (
            pc.min_max(reading.tables["raw.prices"]["date"]).as_py() if "raw.prices" in reading.tables else {}
        )
        record |= {
            "file_id": len(self.records) + 1,
            "loaded_at": datetime.now(UTC).replace(tzinfo=None),
            "vendor": "yahoo"
            if "yahoo" in reading.layout or record["path"].startswith(f"{FEEDS_PREFIX}yahoo")
            else "other",
            "layout": reading.layout,
            "row_count": sum(map(len, reading.tables.values())),
            "first_price_on": prices.get("min"),
            "last_price_on": prices.get("max"),
            "warning_count": len(reading.problems),
            "status": "duplicate" if is_duplicate else "loaded" if reading.tables else "skipped",
            "is_present": True,
            "in_use": False,
        }
        self.records.append(record)
        problems = {"raw.problems": pa.Table.from_pylist([asdict(p) for p in reading.problems])}
        for table, rows in (reading.tables | problems).items():
            if len(rows):
                self.waiting[table].append(
                    rows.append_column("file_id", [np.full(len(rows), record["file_id"])])
                )
                self.waiting_rows += len(rows)
        if self.waiting_rows > _ROWS_PER_INSERT:
            self._flush()
        return record

    def _flush(self) -> None:
        for table, parts in self.waiting.items():
            with self.warehouse.using(read=pa.concat_tables(parts, promote_options="permissive")):
                self.warehouse.test(table, source="read")
                self.warehouse.append(table, Query("SELECT * FROM read"))
        self.waiting.clear()
        self.waiting_rows = 0

    def finish(self) -> None:
        """Settle which versions are in use, and mark the days that this changes."""
        status = {record["path"]: record["status"] for record in self.records if record["is_present"]}
        for record in self.records:
            last_good = record["in_use"] and status.get(record["path"]) == "skipped"
            record["in_use"] = record["status"] == "loaded" and (record["is_present"] or last_good)
            record["precedence"] = None
        used = sorted((r for r in self.records if r["in_use"]), key=lambda r: (r["modified_ns"], r["path"]))
        for precedence, record in enumerate(used, 1):
            record["precedence"] = precedence
        self.warehouse.replace("raw.files", pa.Table.from_pylist(self.records))
        touched = sorted(self.used_before.keys() ^ {record["file_id"] for record in used})
        if not touched or not self.used_before:
            for table in _VALUE_TABLES if touched else ():
                self.runner.invalidate(table, NEVER)
            return
        versions = pa.table(
            {
                "file_id": [r["file_id"] for r in self.records],
                "was": pa.array([self.used_before.get(r["file_id"]) for r in self.records], pa.int32()),
                "now": pa.array([r["precedence"] for r in self.records], pa.int32()),
                "vendor": [r["vendor"] for r in self.records],
                "path": [r["path"] for r in self.records],
            }
        )
        with self.warehouse.using(versions=versions):
            for table in _VALUE_TABLES:
                if since := self._first_change(table, touched):
                    self.runner.invalidate(table, since)
                self._drop_repeated_history(table, touched)

    def _first_change(self, table: str, touched: list[int]) -> date | None:
        """The earliest day that a table's values in use differ on."""
        contract = contracts()[table]
        mine = f"FROM {table} WHERE file_id IN ({', '.join(map(str, touched))})"
        earliest = self.warehouse.scalar(f"SELECT min({contract.effective}) {mine}")
        if earliest is None or not any(s.kind == "daily" and table in s.inputs for s in self.runner.stages):
            return earliest  # Input stages find their own changes, so any date will do.
        key = ", ".join([*contract.key[1:], "vendor"])
        # A return is taken within one file, so a price matters even where another file outranks it.
        return self.warehouse.scalar(
            f"""
            WITH scope AS (
                SELECT * FROM {table} JOIN versions USING (file_id)
                WHERE date >= $first AND ticker IN (SELECT ticker {mine}) AND coalesce(was, now) IS NOT NULL
            )
            SELECT min({contract.effective}) FROM (
                SELECT {key} FROM scope GROUP BY {key}
                HAVING arg_max(value, was) IS DISTINCT FROM arg_max(value, now)
                    OR list_sort(list_distinct(list(value) FILTER (was IS NOT NULL)))
                    != list_sort(list_distinct(list(value) FILTER (now IS NOT NULL)))
            )
            """,
            first=self.warehouse.scalar(f"SELECT min(date) {mine}"),
        )

    def _drop_repeated_history(self, table: str, touched: list[int]) -> None:
        """A replaced version keeps only the rows that its successor does not repeat."""
        successors = {r["path"] for r in self.records if r["in_use"] and r["file_id"] in set(touched)}
        retired = [
            r["file_id"]
            for r in self.records
            if r["file_id"] in self.used_before and not r["in_use"] and r["path"] in successors
        ]
        if not retired:
            return
        columns = [
            name for name in contracts()[table].column_names if name not in ("file_id", "sheet", "row")
        ]
        same = " AND ".join(f'old."{name}" IS NOT DISTINCT FROM new."{name}"' for name in columns)
        self.warehouse.execute(
            f"DELETE FROM {table} old USING versions a, versions b, {table} new "
            f"WHERE old.file_id IN ({', '.join(map(str, retired))}) AND a.file_id = old.file_id "
            f"AND b.path = a.path AND b.now IS NOT NULL AND new.file_id = b.file_id AND {same}"
        )


def _is_copy(record: Record, original: Record | None) -> bool:
    """Whether a file says the same as one already loaded. A Yahoo file's name is part of what it says."""
    if original is None or original["read_with"] != record["read_with"]:
        return False
    return (
        "yahoo" not in original["layout"] or original["path"].split("/")[-1] == record["path"].split("/")[-1]
    )
