"""The warehouse's format version, and what brings an older warehouse up to date.

A table whose columns differ from its contract's is laid out again with the values that it has, and its stage
computes it afresh. Only other changes need a step of their own.
"""

import time
from collections.abc import Callable

from duckdb import DuckDBPyConnection

from credit_dagster.errors import CreditError
from credit_dagster.trading_days import NEVER
from credit_dagster.warehouse.contracts import SCHEMAS, USERS_SCHEMA, Contract, contracts, coverage_of

FORMAT_VERSION = 10
"""Raise it with any change to what is stored, so that earlier releases refuse the file."""
_NO_LONGER_KEPT = {"intermediate.last_rows"}
"""Tables of earlier releases that held only copies of other tables' rows."""
_META_OF_FORMAT_1 = """
CREATE SCHEMA meta;
CREATE TABLE meta.format (version INTEGER);
CREATE TABLE meta.stages (stage VARCHAR, fingerprint VARCHAR, valid_through DATE, stored_through DATE);
CREATE TABLE meta.checkpoints (stage VARCHAR, date DATE, state BLOB);
INSERT INTO meta.format VALUES (1);
"""
"""A new warehouse starts with these, and goes through every step."""


def _to_format_4(connection: DuckDBPyConnection) -> None:
    connection.execute(
        """
        CREATE TABLE meta.settings (name VARCHAR, value VARCHAR);
        CREATE TABLE meta.changes (serial BIGINT, name VARCHAR, since DATE);
        CREATE TABLE meta.fits (stage VARCHAR, date DATE, state BLOB);
        CREATE TABLE meta.publications (serial BIGINT);
        CREATE TABLE meta.coverage (file_id INTEGER, name VARCHAR, ticker VARCHAR, last_day DATE);
        """
    )
    tables = sorted(_stored_columns(connection))
    connection.execute("INSERT INTO meta.changes SELECT ?, unnest(?), ?", [time.time_ns(), tables, NEVER])
    for table in tables:
        if table.startswith("raw.") and contracts()[table].effective:
            connection.execute(f"INSERT INTO meta.coverage {coverage_of(table, table)}")


def _to_format_9(connection: DuckDBPyConnection) -> None:
    """Each saved state is compressed already. DuckDB would compress them together, and unpack all to read one."""
    connection.execute(
        f"""
        CREATE SCHEMA IF NOT EXISTS {USERS_SCHEMA};
        CREATE TABLE meta.model_faults (model VARCHAR, fault VARCHAR);
        CREATE TABLE meta.pauses (stage VARCHAR, date DATE, state BLOB USING COMPRESSION uncompressed);
        CREATE TEMP TABLE kept AS FROM meta.checkpoints;
        DROP TABLE meta.checkpoints;
        CREATE TABLE meta.checkpoints (stage VARCHAR, date DATE, state BLOB USING COMPRESSION uncompressed);
        CREATE INDEX by_date ON meta.checkpoints (date);
        INSERT INTO meta.checkpoints FROM kept;
        DROP TABLE kept;
        """
    )


def _to_format_10(connection: DuckDBPyConnection) -> None:
    connection.execute("ALTER TABLE meta.publications ADD COLUMN revision VARCHAR")


def _stored_columns(connection: DuckDBPyConnection) -> dict[str, list[str]]:
    rows = connection.execute(
        "SELECT schema_name || '.' || table_name, list(column_name ORDER BY column_index) "
        "FROM duckdb_columns() WHERE database_name = current_database() AND NOT internal GROUP BY 1"
    )
    return dict(rows.fetchall())


MIGRATIONS: dict[int, Callable[[DuckDBPyConnection], None]] = {
    4: _to_format_4,
    9: _to_format_9,
    10: _to_format_10,
}
"""By the format that each step brings."""


def check_format(connection: DuckDBPyConnection, name: str) -> int:
    """The stored format version. One from a later release is refused."""
    (version,) = connection.execute("SELECT version FROM meta.format").fetchall()[0]
    if version > FORMAT_VERSION:
        raise CreditError(
            f"{name}: written in format {version}, but this release reads up to {FORMAT_VERSION}. "
            "Upgrade credit-dagster; the file is unchanged."
        )
    return int(version)


def prepare(connection: DuckDBPyConnection, name: str) -> None:
    """Create or migrate every table. Call it inside a transaction."""
    if "meta.format" not in _stored_columns(connection):
        connection.execute(_META_OF_FORMAT_1 + "".join(f"CREATE SCHEMA {schema};" for schema in SCHEMAS))
    stored_format, stored = check_format(connection, name), _stored_columns(connection)
    for version, step in MIGRATIONS.items():
        if version > stored_format:
            step(connection)
    for dropped in _NO_LONGER_KEPT.intersection(stored):
        connection.execute(f"DROP TABLE {dropped}; DELETE FROM meta.stages WHERE stage = '{dropped}'")
    outdated = [table for table in contracts().values() if stored.get(table.name) != table.column_names]
    for table in outdated:
        _lay_out(connection, table, stored.get(table.name, []))
    if outdated or stored_format < FORMAT_VERSION:
        connection.execute("UPDATE meta.format SET version = ?", [FORMAT_VERSION])
        connection.execute("DELETE FROM meta.publications")  # These changes are in no journal.


def _lay_out(connection: DuckDBPyConnection, table: Contract, stored: list[str]) -> None:
    """Give a table its contract's columns. New ones are null until a run fills them."""
    if not stored:
        connection.execute(table.ddl)
    else:
        kept = ", ".join(f'"{name}"' for name in stored if name in table.column_names)
        connection.execute(f"CREATE TEMP TABLE kept AS SELECT {kept} FROM {table.name}")
        connection.execute(f"DROP TABLE {table.name}; {table.ddl}")
        connection.execute(f"INSERT INTO {table.name} BY NAME FROM kept; DROP TABLE kept")
