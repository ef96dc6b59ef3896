"""The warehouse's format version, and the steps that bring an older one up to date."""

from collections.abc import Callable

from duckdb import DuckDBPyConnection

from credit_dagster.errors import CreditError
from credit_dagster.warehouse.contracts import SCHEMAS, contracts

MIGRATIONS: list[Callable[[DuckDBPyConnection], None]] = []
"""Step n turns format n + 1 into n + 2. Any change to a stored table's columns needs one."""

_META = """
CREATE SCHEMA meta;
CREATE TABLE meta.format (version INTEGER);
CREATE TABLE meta.stages (stage VARCHAR, fingerprint VARCHAR, valid_through DATE, stored_through DATE);
CREATE TABLE meta.checkpoints (stage VARCHAR, date DATE, state BLOB);
"""


def format_version() -> int:
    """The format that this release writes."""
    return len(MIGRATIONS) + 1


def check_format(connection: DuckDBPyConnection, name: str) -> int:
    """The stored format version. One from a later release is refused."""
    (version,) = connection.execute("SELECT version FROM meta.format").fetchall()[0]
    if version > format_version():
        raise CreditError(
            f"{name}: written in format {version}, but this release reads up to {format_version()}. "
            "Upgrade credit-dagster; the file is unchanged."
        )
    return int(version)


def prepare(connection: DuckDBPyConnection, name: str) -> None:
    """Create or migrate every table. Call it inside a transaction."""

    def tables() -> set[str]:
        rows = connection.execute("SELECT schema_name || '.' || table_name FROM duckdb_tables()")
        return {table for (table,) in rows.fetchall()}

    if "meta.format" not in tables():
        connection.execute(_META + "".join(f"CREATE SCHEMA {schema};" for schema in SCHEMAS))
        connection.execute("INSERT INTO meta.format VALUES (?)", [format_version()])
    for step in MIGRATIONS[check_format(connection, name) - 1 :]:
        step(connection)
        connection.execute("UPDATE meta.format SET version = version + 1")
    for table in sorted(contracts().keys() - tables()):
        connection.execute(contracts()[table].ddl)
