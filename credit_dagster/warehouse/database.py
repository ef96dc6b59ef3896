"""The working database: one writer at a time, and writes that are all or nothing."""

import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager, suppress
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
from credit_dagster.errors import CreditError
from credit_dagster.trading_days import NEVER, Days
from credit_dagster.warehouse import migrations
from credit_dagster.warehouse.contracts import contracts

CONFIG: dict[str, Any] = {"autoinstall_known_extensions": False, "python_enable_replacements": False}


@dataclass(frozen=True)
class Query:
    """A SELECT with its named parameters."""

    sql: str
    parameters: Mapping[str, Any] = field(default_factory=dict)


Rows: TypeAlias = pd.DataFrame | pa.Table | Query


def sql_text(text: object) -> str:
    """A quoted literal, for the few statements that take no parameters."""
    return "'" + str(text).replace("'", "''") + "'"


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
        return self.arrow(sql, **parameters).to_pylist()

    def row(self, sql: str, **parameters: Any) -> tuple[Any, ...]:
        return self.execute(sql, **parameters).fetchall()[0]

    def scalar(self, sql: str, **parameters: Any) -> Any:
        return self.row(sql, **parameters)[0]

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
        self.connection.begin()
        try:
            yield
        except BaseException:
            with suppress(duckdb.Error):
                self.connection.rollback()
            raise
        self.connection.commit()

    def note_change(self, table: str, since: date = NEVER) -> None:
        """Enter in the journal that a table's rows may differ from a `date` on, or anywhere.

        The entry makes older ones for the same or later days needless.
        """
        self.execute(
            "DELETE FROM meta.changes WHERE name = $name AND since >= $since", name=table, since=since
        )
        self.execute(
            "INSERT INTO meta.changes VALUES ($serial, $name, $since)",
            serial=self.new_serial(),
            name=table,
            since=since,
        )

    def new_serial(self) -> int:
        """Higher than any before it, and unlikely to be found in any other database."""
        highest = self.scalar(
            "SELECT max(serial) FROM (SELECT serial FROM meta.changes UNION ALL FROM meta.publications)"
        )
        return max(time.time_ns(), (highest or 0) + 1)

    def delete(self, table: str, days: Days | None = None, **equal: Any) -> None:
        """Delete a range of days, or the whole table, where the named columns have the values given."""
        conditions = ["true", *(f"{column} = ${column}" for column in equal)]
        if days:
            conditions.append("date BETWEEN $first AND $last")
            equal |= {"first": days[0], "last": days[1]}
        self.execute(f"DELETE FROM {table} WHERE {' AND '.join(conditions)}", **equal)
        self.note_change(table, days[0] if days else NEVER)

    def append(self, table: str, rows: Rows, into: str = "") -> None:
        """Insert by column name, in the table or in one like it. The columns must be exactly the contract's.

        The caller notes the change.
        """
        if not isinstance(rows, Query):
            if len(rows):
                with self.using(incoming=rows):
                    self.append(table, Query("SELECT * FROM incoming"), into)
            return
        described = self.execute(f"DESCRIBE {rows.sql}", **rows.parameters).fetchall()
        if odd := {row[0] for row in described} ^ set(contracts()[table].column_names):
            raise ValueError(f"{table}: these columns do not match the contract: {sorted(odd)}")
        self.execute(f"INSERT INTO {into or table} BY NAME ({rows.sql}\n)", **rows.parameters)

    def replace(self, table: str, rows: Rows, days: Days | None = None) -> None:
        """Replace a range of days, or the whole table, and test the new rows against the contract.

        Call it inside a transaction, so that rows that fail are never stored.
        """
        self.delete(table, days)
        self.append(table, rows)
        self.test(table, days)

    def test(self, table: str, days: Days | None = None, source: str = "") -> None:
        """Test a table's rows, or those of `source` that are meant for it."""
        counts = self.count(source or table, contracts()[table].violations, days)
        if broken := {name: count for name, count in counts.items() if count}:
            raise ContractBroken(table, broken)

    def count(self, table: str, aggregates: Mapping[str, str], days: Days | None = None) -> dict[str, int]:
        """Named SQL aggregates over a range of days, or over the whole table."""
        where, bounds = ("WHERE date BETWEEN $a AND $b", {"a": days[0], "b": days[1]}) if days else ("", {})
        values = self.row(f"SELECT {', '.join(aggregates.values())} FROM {table} {where}", **bounds)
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
    config = CONFIG | {"memory_limit": f"{memory_gb}GB"}
    with writer_lock(path, on_wait):
        try:
            if not path.exists():
                _create(path)
            warehouse = Warehouse(lambda: duckdb.connect(path, config=config))
        except duckdb.Error as error:
            raise CreditError(f"{path}: cannot be opened: {str(error).splitlines()[0]}") from None
        with closing(warehouse):
            with warehouse.transaction():
                migrations.prepare(warehouse.connection, str(path))
            yield warehouse


def _create(path: Path) -> None:
    """A kill while DuckDB writes its header would leave a file that never opens, so rename it in."""
    partial = path.with_suffix(".new")
    partial.unlink(missing_ok=True)
    duckdb.connect(partial, config=CONFIG).close()
    system.replace(partial, path)
