"""Loads new and changed files into the raw tables, in one transaction.

The tables follow the files that are in the inbox now, and the rows that are kept of their earlier versions.
Replaced and withdrawn versions stay on record, and a file that turns unreadable keeps its last good version in use.
"""

import hashlib
from collections import defaultdict
from dataclasses import asdict, dataclass, field
from datetime import UTC, date, datetime
from operator import itemgetter
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from credit_dagster.engine.runner import Runner
from credit_dagster.errors import CreditError
from credit_dagster.home import Home
from credit_dagster.ingest import closes, kept_rows
from credit_dagster.ingest.appended import load_appended
from credit_dagster.ingest.arrivals import Arrivals
from credit_dagster.ingest.changes import VALUE_TABLES, mark_changes
from credit_dagster.ingest.raw_rows import add_rows
from credit_dagster.settings import Settings
from credit_dagster.sources.extracts.cells.sheets import MAX_FILE_BYTES, check_size
from credit_dagster.sources.extracts.notes import FEEDS_PREFIX, OWN_NAME, Notes, Unreadable
from credit_dagster.sources.inbox import InboxFile, Reader, Reading, list_files
from credit_dagster.sources.issuer_list import LISTED_ISSUERS, ListedIssuer
from credit_dagster.system import change_stamp
from credit_dagster.text.problems import Problem
from credit_dagster.trading_days import ALWAYS, NEVER
from credit_dagster.warehouse.contracts import contracts

RAW_TABLES = ("raw.files", "raw.problems", *VALUE_TABLES)
_ROWS_PER_INSERT = 1_000_000
FileRecord = dict[str, Any]
"""A row of `raw.files`."""


def present_files(home: Home, settings: Settings) -> list[InboxFile]:
    """The inbox's files, what is kept of their earlier versions, the downloaded ones and the closes."""
    uploaded = list_files(home.inbox, settings)
    downloaded = list_files(home.feeds, settings, FEEDS_PREFIX)
    return uploaded + kept_rows.kept_files(home, uploaded) + downloaded + closes.close_files(home)


def _is_uploaded(path: str) -> bool:
    return not path.startswith((FEEDS_PREFIX, kept_rows.PREFIX, closes.PREFIX))


def _reader(runner: Runner) -> Reader:
    listed = runner.warehouse.execute(LISTED_ISSUERS).fetchall()
    return Reader(runner.settings, [ListedIssuer(*row) for row in listed])


def has_changes(runner: Runner, files: list[InboxFile]) -> bool:
    """Whether any file has come, gone or been touched since the last load, or would now be read differently."""
    loaded = runner.warehouse.execute(
        "SELECT path, size_bytes, modified_ns, seen_ns FROM raw.files WHERE is_present"
    )
    present = {(file.path, file.size_bytes, file.modified_ns, file.seen_ns) for file in files}
    return set(loaded.fetchall()) != present or _has_outdated_readings(runner)


def _has_outdated_readings(runner: Runner) -> bool:
    reader = _reader(runner)
    loaded = runner.warehouse.execute("SELECT path, names_sought, read_with FROM raw.files WHERE is_present")
    return any(reader.key(path, sought) != read_with for path, sought, read_with in loaded.fetchall())


def ingest(runner: Runner, home: Home) -> list[str]:
    """Bring the raw tables in line with the files, and return the paths that were read whole."""
    files = present_files(home, runner.settings)
    records = runner.warehouse.records("FROM raw.files ORDER BY file_id")
    is_filled = any(_is_uploaded(file.path) for file in files)
    was_filled = any(record["in_use"] and _is_uploaded(record["path"]) for record in records)
    if not files or (was_filled and not is_filled):
        raise CreditError(f"{home.inbox}: the inbox is empty or missing. Nothing was changed.")
    if not has_changes(runner, files):
        return []
    earlier_count = len(records)
    with runner.working_on(*RAW_TABLES), runner.warehouse.transaction():
        _Load(runner, home, records).run(files)
        if _has_outdated_readings(runner):  # The issuer list has changed, and some files' names depend on it.
            _Load(runner, home, records).run(present_files(home, runner.settings))
        runner.record.settle()
    return list(dict.fromkeys(record["path"] for record in records[earlier_count:]))


@dataclass
class _Load:
    runner: Runner
    home: Home
    records: list[FileRecord]
    waiting: dict[str, list[pa.Table]] = field(default_factory=lambda: defaultdict(list))
    waiting_rows: int = 0

    def __post_init__(self) -> None:
        self.reader = _reader(self.runner)
        self.old_ranks = {
            record["file_id"]: record["precedence"] for record in self.records if record["in_use"]
        }
        in_use = sorted((record for record in self.records if record["in_use"]), key=itemgetter("precedence"))
        self.old_versions = {record["path"]: dict(record) for record in in_use}
        self.arrivals = Arrivals(self.home.arrivals)
        self.arrivals.add((record["sha256"], record["path"]) for record in in_use)
        self.grown: set[str] = set()
        self.originals: dict[str, FileRecord] = {}
        """By hash. Of several copies, the one that is loaded."""

    def run(self, files: list[InboxFile]) -> None:
        previous = {record["path"]: record for record in self.records if record["is_present"]}
        self.grown.update(load_appended(self.runner, self.reader, files, previous))
        for record in previous.values():
            record["is_present"] = False
        in_order = sorted(files, key=lambda file: (file.path not in self.old_versions, file.path))
        present = {file.path: self._take(file, previous.get(file.path)) for file in in_order}
        self._flush()
        for path in self.grown:
            self.arrivals.add_in_place_of(self.old_versions[path]["sha256"], present[path]["sha256"], path)
        self._keep_earlier_rows(files, present)
        self._finish()

    def _take(self, file: InboxFile, previous: FileRecord | None) -> FileRecord:
        record = self._version(file, previous)
        record.update(is_present=True, size_bytes=file.size_bytes, modified_ns=file.modified_ns)
        record["seen_ns"] = file.seen_ns
        if record["status"] == "loaded":
            self.originals.setdefault(record["sha256"], record)
        return record

    def _keep_earlier_rows(self, files: list[InboxFile], present: dict[str, FileRecord]) -> None:
        """Of each uploaded file that has been replaced by a readable one."""
        replaced = [
            (old, self.originals[new["sha256"]])
            for path, old in self.old_versions.items()
            if _is_uploaded(path) and path not in self.grown and (new := present.get(path))
            if new["sha256"] != old["sha256"] and new["status"] != "skipped"
        ]
        if not replaced:
            return
        written = list(kept_rows.keep_earlier_rows(self.runner.warehouse, self.home, replaced))
        kept = {file.path: file for file in kept_rows.kept_files(self.home, files)}
        for old, path in written:
            if previous := present.get(path):
                previous["is_present"] = False
            self.arrivals.add_in_place_of(old["sha256"], self._take(kept[path], previous)["sha256"], path)
        self._flush()

    def _version(self, file: InboxFile, previous: FileRecord | None) -> FileRecord:
        """The record of a file as it is now: the previous one if nothing that matters has changed."""

        def is_copy(sha256: str) -> bool:
            return sha256 in self.originals and self._says_the_same(file.path, self.originals[sha256])

        def still_holds(record: FileRecord) -> bool:
            is_read_alike = record["read_with"] == self.reader.key(file.path, record["names_sought"])
            return is_read_alike and is_copy(record["sha256"]) == (record["status"] == "duplicate")

        is_untouched = previous and (previous["size_bytes"], previous["seen_ns"]) == (
            file.size_bytes,
            file.seen_ns,
        )
        if previous and is_untouched and still_holds(previous):
            return previous
        content, fault = _content(file)
        sha256 = hashlib.sha256(content).hexdigest()
        if previous and previous["sha256"] == sha256 and still_holds(previous):
            return previous
        old = self.old_versions.get(file.path)
        if old and hashlib.sha256(content[: old["size_bytes"]]).hexdigest() == old["sha256"] != sha256:
            self.grown.add(file.path)
        if fault or is_copy(sha256):
            reading = Reading(problems=[fault] if fault else [])
        elif file.path.startswith(kept_rows.PREFIX):
            reading = kept_rows.read_kept(content)
        elif file.path.startswith(closes.PREFIX):
            reading = closes.read_close(content)
        else:
            reading = self.reader.read(file.path, content)
        status = "duplicate" if is_copy(sha256) else "loaded" if reading.tables else "skipped"
        return self._add({"path": file.path, "sha256": sha256, "status": status}, reading)

    def _says_the_same(self, path: str, original: FileRecord) -> bool:
        """Whether a file with the bytes of a loaded one is a copy of it. A file's name may be part of what it says."""
        if original["read_with"] != self.reader.key(path, original["names_sought"]):
            return False
        name_matters = OWN_NAME in (original["names_sought"] or "")
        return not name_matters or original["path"].split("/")[-1] == path.split("/")[-1]

    def _add(self, identity: FileRecord, reading: Reading) -> FileRecord:
        prices = reading.tables.get("raw.prices")
        price_days = pc.min_max(prices["date"]).as_py() if prices else {}
        is_yahoo = "yahoo" in reading.layout or identity["path"].startswith(f"{FEEDS_PREFIX}yahoo")
        record = dict.fromkeys(contracts()["raw.files"].column_names) | identity
        record |= {
            "file_id": len(self.records) + 1,
            "loaded_at": datetime.now(UTC).replace(tzinfo=None),
            "read_with": self.reader.key(identity["path"], reading.names_sought),
            "names_sought": reading.names_sought,
            "vendor": "yahoo" if is_yahoo else "other",
            "layout": reading.layout,
            "row_count": sum(map(len, reading.tables.values())),
            "first_price_on": price_days.get("min"),
            "last_price_on": reading.last_price_on or price_days.get("max"),
            "warning_count": len(reading.problems),
            "in_use": False,
        }
        self.records.append(record)
        problems = {"raw.problems": pa.Table.from_pylist([asdict(problem) for problem in reading.problems])}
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
            add_rows(self.runner.warehouse, table, pa.concat_tables(parts, promote_options="permissive"))
            self.runner.written.add(table)
        self.waiting, self.waiting_rows = defaultdict(list), 0

    def _finish(self) -> None:
        """Settle which versions are in use, and mark the days that this changes."""
        skipped = {
            r["path"]: r["sha256"] for r in self.records if r["is_present"] and r["status"] == "skipped"
        }
        for record in self.records:
            # If the same bytes are now refused, it was their earlier reading that was wrong.
            has_turned_bad = skipped.get(record["path"], record["sha256"]) != record["sha256"]
            is_last_good = record["in_use"] and has_turned_bad
            record["in_use"] = record["status"] == "loaded" and (record["is_present"] or is_last_good)
            record["precedence"] = None
        in_use = [record for record in self.records if record["in_use"]]
        self._note_arrivals(in_use)
        in_use.sort(key=lambda record: (self.arrivals.places[record["sha256"]], record["path"]))
        for precedence, record in enumerate(in_use, 1):
            record["precedence"] = precedence
        self.runner.warehouse.replace("raw.files", pa.Table.from_pylist(self.records))
        self.runner.written |= {"raw.files", *mark_changes(self.runner, self.records, self.old_ranks)}

    def _note_arrivals(self, in_use: list[FileRecord]) -> None:
        """Of uploads that come together, the one that reaches the later day counts as later, or else the later name.

        Downloads come after those, in the order of their names, which hold their times.
        """
        last_days = dict(
            self.runner.warehouse.execute(
                "SELECT file_id, max(last_day) FROM meta.coverage GROUP BY 1"
            ).fetchall()
        )

        def order(record: FileRecord) -> tuple[date, str]:
            is_download = record["path"].startswith(FEEDS_PREFIX)
            return ALWAYS if is_download else last_days.get(record["file_id"]) or NEVER, record["path"]

        self.arrivals.add((record["sha256"], record["path"]) for record in sorted(in_use, key=order))
        self.arrivals.save({record["sha256"] for record in in_use})


def _content(file: InboxFile) -> tuple[bytes, Problem | None]:
    """A file's bytes, or why they cannot be had."""
    try:
        check_size(file.size_bytes, Notes(file.path))
        with file.location.open("rb") as stream:
            content = stream.read(MAX_FILE_BYTES + 1)
        if change_stamp(file.location.stat()) != file.seen_ns:
            raise OSError("it is still being written")
    except Unreadable as error:
        return b"", error.problem
    except OSError as error:
        return b"", Problem("skipped", f"it cannot be read: {error.strerror or error}.")
    return content, None
