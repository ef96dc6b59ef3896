"""The working database: one writer at a time, and writes that are all or nothing."""

import re
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass, field
from datetime import date
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias

import duckdb
import pandas as pd
import pyarrow as pa
from filelock import FileLock, Timeout

from credit_dagster import system
from credit_dagster.errors import DAMAGE_REMEDY, CreditError
from credit_dagster.trading_days import NEVER, Days
from credit_dagster.warehouse import migrations
from credit_dagster.warehouse.contracts import contracts

CONFIG: dict[str, Any] = {"autoinstall_known_extensions": False, "python_enable_replacements": False}
_STORAGE_VERSION = "v1.2.0"
"""The oldest DuckDB that opens our files. Left to itself, DuckDB 2 writes what 1.x cannot read."""
_SERIALS = "(SELECT serial FROM meta.changes UNION ALL SELECT serial FROM meta.publications)"
_NEW_SERIAL = f"(SELECT greatest($now, max(serial) + 1) FROM {_SERIALS})"
"""Higher than any before it, and unlikely to be found in any other database."""
_held: dict[Path, "Warehouse"] = {}
"""The working databases that this process has open."""


@dataclass(frozen=True)
class Query:
    """A SELECT with its named parameters."""

    sql: str
    parameters: Mapping[str, Any] = field(default_factory=dict)


Rows: TypeAlias = pd.DataFrame | pa.Table | Query


def sql_text(text: object) -> str:
    """A quoted literal, for the few statements that take no parameters."""
    return "'" + str(text).replace("'", "''") + "'"


def sql_fault(error: duckdb.Error) -> str:
    """DuckDB's message on one line. It quotes the faulty line, whose number is not the file's."""
    cause, *quoted = re.split(r"\s*LINE \d+:", str(error), maxsplit=1)
    place = "".join(f" In the line: {text.splitlines()[0].strip()}" for text in quoted)
    return " ".join(cause.split()).rstrip(".") + "." + place


class ContractBroken(CreditError):
    """New rows failed their table's tests."""

    def __init__(self, table: str, counts: dict[str, int]) -> None:
        listed = "; ".join(f"{name} in {count:,} rows" for name, count in counts.items())
        super().__init__(f"{table}: new rows break its contract and were not stored: {listed}.")
        self.table, self.counts = table, counts


class Warehouse:
    """A connection that knows the table contracts."""

    def __init__(self, connect: Callable[[], duckdb.DuckDBPyConnection]) -> None:
        self._connect, self.connection = connect, connect()
        self.contracts = dict(contracts())
        self._turn_to_write = threading.RLock()

    def for_another_thread(self) -> "Warehouse":
        """Another connection, whose transactions take turns with this one's."""
        other = Warehouse(self.connection.cursor)
        other._turn_to_write = self._turn_to_write
        return other

    def close(self) -> None:
        self.connection.close()

    @contextmanager
    def closed(self) -> Iterator[None]:
        """Let go of the file for a while. Windows cannot copy one that is open."""
        self.close()
        try:
            yield
        finally:
            self.connection = self._connect()

    def limit_memory(self, gigabytes: float, spill_folder: Path) -> None:
        self.execute(f"SET temp_directory = {sql_text(spill_folder)}; SET memory_limit = '{gigabytes}GB'")

    def execute(self, sql: str, **parameters: Any) -> duckdb.DuckDBPyConnection:
        """Run a statement. Values go in as `$name` parameters, never as text."""
        return self.connection.execute(sql, parameters or None)

    def arrow(self, sql: str, **parameters: Any) -> pa.Table:
        return self.connection.sql(sql, params=parameters or None).to_arrow_table()

    def frame(self, sql: str, **parameters: Any) -> pd.DataFrame:
        """A query's result, with NaN for NULL in numeric columns."""
        return self.arrow(sql, **parameters).to_pandas(date_as_object=False)

    def records(self, sql: str, **parameters: Any) -> list[dict[str, Any]]:
        found = self.execute(sql, **parameters)
        names = [column[0] for column in found.description]
        return [dict(zip(names, row, strict=True)) for row in found.fetchall()]

    def row(self, sql: str, **parameters: Any) -> tuple[Any, ...]:
        return self.execute(sql, **parameters).fetchall()[0]

    def scalar(self, sql: str, **parameters: Any) -> Any:
        return self.row(sql, **parameters)[0]

    def has_table(self, name: str) -> bool:
        """A user's model has none until it has been computed."""
        listed = "SELECT count(*) FROM duckdb_tables() WHERE schema_name || '.' || table_name = $name"
        return name in contracts() or bool(self.scalar(listed, name=name))

    @contextmanager
    def using(self, **frames: pd.DataFrame | pa.Table) -> Iterator[None]:
        """Make frames visible to SQL under their keyword names."""
        for name, frame in frames.items():
            if isinstance(frame, pd.DataFrame):
                frame = pa.Table.from_pandas(frame, preserve_index=False)
            self.connection.register(name, frame)
        try:
            yield
        finally:
            for name in frames:
                with suppress(duckdb.Error):  # An aborted transaction refuses even this.
                    self.connection.unregister(name)

    @contextmanager
    def transaction(self) -> Iterator[None]:
        with self._turn_to_write:
            self.connection.begin()
            try:
                yield
            except BaseException:
                with suppress(duckdb.Error):
                    self.connection.rollback()
                raise
            self.connection.commit()

    def note_change(self, table: str, since: date = NEVER) -> None:
        """Enter in the journal that a table's rows may differ from a `date` on, or anywhere."""
        self.execute(
            f"INSERT INTO meta.changes SELECT {_NEW_SERIAL}, $name, $since",
            now=time.time_ns(),
            name=table,
            since=since,
        )

    def shorten_journal(self) -> None:
        """An entry makes older ones for the same or later days needless."""
        self.execute(
            "DELETE FROM meta.changes older USING meta.changes newer "
            "WHERE newer.name = older.name AND newer.serial > older.serial AND newer.since <= older.since"
        )

    def new_serial(self) -> int:
        return self.scalar(f"SELECT {_NEW_SERIAL}", now=time.time_ns())

    def delete(self, table: str, days: Days | None = None, where: str = "true", **equal: Any) -> None:
        """Delete a range of days, or the whole table, where the named columns have the values given."""
        conditions = [where, *(f"{column} = ${column}" for column in equal)]
        if days:
            conditions.append("date BETWEEN $first AND $last")
            equal |= {"first": days[0], "last": days[1]}
        self.execute(f"DELETE FROM {table} WHERE {' AND '.join(conditions)}", **equal)
        self.note_change(table, days[0] if days else NEVER)

    def append(self, table: str, rows: Rows, into: str = "") -> None:
        """Insert by column name, in the table or in one like it. The columns must be exactly the contract's.

        The caller notes the change.
        """
        contract = self.contracts[table]
        if isinstance(rows, Query):
            # The clause changes no value. It makes DuckDB refuse a query that lacks a column.
            needed = ", ".join(f'"{name}" AS "{name}"' for name in contract.column_names)
            columns = "*" if contract.file else f"* REPLACE ({needed})"
            self.execute(
                f"INSERT INTO {into or table} BY NAME SELECT {columns} FROM ({rows.sql}\n)", **rows.parameters
            )
        elif len(rows):
            names = rows.column_names if isinstance(rows, pa.Table) else rows.columns
            if odd := set(names) ^ set(contract.column_names):
                raise ValueError(f"{table}: these columns do not match the contract: {sorted(odd)}")
            with self.using(incoming=rows):
                self.execute(f"INSERT INTO {into or table} BY NAME FROM incoming")

    def replace(self, table: str, rows: Rows, days: Days | None = None, where: str = "true") -> None:
        """Replace a range of days, or the whole table, and test the new rows against the contract.

        Call it inside a transaction, so that rows that fail are never stored.
        """
        self.delete(table, days, where)
        self.append(table, rows)
        self.test(table, days, f"(FROM {table} WHERE {where})")

    def lay_out_for(self, table: str, query: Query) -> None:
        """Replace a table by an empty one with a query's columns."""
        self.execute(f"CREATE SCHEMA IF NOT EXISTS {table.split('.')[0]}")
        self.execute(f"CREATE OR REPLACE TABLE {table} AS FROM ({query.sql}\n) LIMIT 0", **query.parameters)
        self.note_change(table)

    def test(self, table: str, days: Days | None = None, source: str = "") -> None:
        """Test a table's rows, or those of `source` that are meant for it."""
        contract = self.contracts[table]
        if contract.file:  # A fault in a user's warnings must show here, where it stops only that model.
            self.count(table, contract.tallies, days)
        counts = self.count(source or table, contract.violations(quickly=True), days)
        if any(counts.values()):
            counts = self.count(source or table, contract.violations(), days)
        if broken := {name: count for name, count in counts.items() if count}:
            raise ContractBroken(table, broken)

    def count(self, table: str, aggregates: Mapping[str, str], days: Days | None = None) -> dict[str, int]:
        """Named SQL aggregates over a range of days, or over the whole table."""
        where, bounds = ("WHERE date BETWEEN $a AND $b", {"a": days[0], "b": days[1]}) if days else ("", {})
        values = (
            self.row(f"SELECT {', '.join(aggregates.values())} FROM {table} {where}", **bounds)
            if aggregates
            else ()
        )
        return dict(zip(aggregates, values, strict=True))


@cache
def _lock(path: Path) -> FileLock:
    return FileLock(path.with_suffix(".lock"))


@contextmanager
def writer_lock(path: Path, on_wait: Callable[[], None] = lambda: None) -> Iterator[None]:
    """Wait for the one writer's turn. Re-entrant, and released by the system if the holder dies."""
    path.parent.mkdir(parents=True, exist_ok=True)
    lock = _lock(path)
    try:
        lock.acquire(blocking=False)
    except Timeout:
        on_wait()
        lock.acquire(poll_interval=0.2)
    try:
        yield
    finally:
        lock.release()


@contextmanager
def open_working(
    path: Path, memory_gb: float = 2.0, on_wait: Callable[[], None] = lambda: None
) -> Iterator[Warehouse]:
    """Open the working database for writing, creating or migrating it as needed."""
    if "?" in str(path):  # DuckDB takes what follows for a URL's query, and puts its log elsewhere.
        raise CreditError(f"{path}: DuckDB cannot write to a path that holds a ?. Rename the folder.")
    # An evening's writes fit in the log, so it needs only the checkpoint at its end.
    config = CONFIG | {"memory_limit": f"{memory_gb}GB", "checkpoint_threshold": "128MB"}
    with writer_lock(path, on_wait):
        try:
            if not path.exists():
                system.replace(_empty_file(path), path)
            warehouse = Warehouse(lambda: duckdb.connect(path, config=config))
        except duckdb.Error as error:
            raise CreditError(
                f"{path}: cannot be opened: {str(error).splitlines()[0]}\n{DAMAGE_REMEDY}"
            ) from None
        with closing(warehouse):
            with warehouse.transaction():
                migrations.prepare(warehouse.connection, str(path))
            _keep_readable_by_older_clients(warehouse, path)
            _held[path] = warehouse
            try:
                yield warehouse
            finally:
                _held.pop(path, None)


@contextmanager
def read_working(path: Path) -> Iterator[Warehouse]:
    """Read what has been computed so far, between two steps of a run."""
    if not path.exists():
        raise CreditError(f"{path}: nothing has been computed yet.")
    with writer_lock(path), ExitStack() as stack:
        writer = _held.get(path) or stack.enter_context(open_working(path))
        reader = stack.enter_context(closing(writer.for_another_thread()))
        reader.execute("BEGIN TRANSACTION READ ONLY")
        yield reader


def _empty_file(path: Path) -> Path:
    """A new database beside `path`, to be renamed over it once it is whole."""
    partial = path.with_suffix(".new")
    for leftover in (partial, path.with_suffix(".new.wal")):
        leftover.unlink(missing_ok=True)
    duckdb.connect(partial, config=CONFIG | {"storage_compatibility_version": _STORAGE_VERSION}).close()
    return partial


def _keep_readable_by_older_clients(warehouse: Warehouse, path: Path) -> None:
    """A file's storage version is fixed when it is made, so that of an earlier release is copied into a new one."""
    version = warehouse.scalar(
        "SELECT tags['storage_version'] FROM duckdb_databases() WHERE database_name = current_database()"
    )
    if version.startswith("v1."):
        return
    partial, name = _empty_file(path), warehouse.scalar("SELECT current_database()")
    warehouse.execute("DELETE FROM meta.publications")  # The published copy has the old version too.
    warehouse.execute(f"ATTACH {sql_text(partial)} AS rewritten")
    warehouse.execute(f'COPY FROM DATABASE "{name}" TO rewritten; DETACH rewritten; CHECKPOINT')
    with warehouse.closed():
        system.replace(partial, path)
