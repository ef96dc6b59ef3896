"""The warehouse's format version, and the steps that bring an older one up to date."""

import time
from collections.abc import Callable

from duckdb import DuckDBPyConnection

from credit_dagster.errors import CreditError
from credit_dagster.trading_days import NEVER
from credit_dagster.warehouse.contracts import SCHEMAS, contracts, coverage_of

_STATEMENT_LINES = (
    "liabilities_mm",
    "cash_mm",
    "current_assets_mm",
    "current_liabilities_mm",
    "net_income_mm",
)
_ADDED_IN_FORMAT_2 = {
    "intermediate.statements": dict.fromkeys(_STATEMENT_LINES, "DOUBLE"),
    "intermediate.issuer_days": dict.fromkeys(_STATEMENT_LINES, "DOUBLE"),
    "intermediate.equity_stats": {"month_vol": "DOUBLE"},
    "marts.credit_states": {"outside_training": "BOOLEAN"},
    "marts.early_warnings": {"uses_defaults": "BOOLEAN"},
    "marts.stress_issuers": {f"default_probability_{year}y": "DOUBLE" for year in range(1, 6)}
    | {"market_state": "INTEGER"},
    "marts.portfolio_risk": {
        "cycle_probability": "DOUBLE",
        "market_state": "INTEGER",
        "first_market_state": "INTEGER",
    },
    "marts.latest": {
        "default_probability_5y": "DOUBLE",
        "earlier_default_probability": "DOUBLE",
        "market_state": "INTEGER",
        "market_rating": "VARCHAR",
        "missing_inputs": "VARCHAR",
        "is_financial": "BOOLEAN",
        "cycle_probability": "DOUBLE",
        "outside_training": "BOOLEAN",
        "credit_event": "VARCHAR",
        "defaulted_on": "DATE",
    },
}


def _to_format_2(connection: DuckDBPyConnection) -> None:
    """The new columns stay null until the next run, since their stages have new versions."""
    _add_columns(connection, _ADDED_IN_FORMAT_2)


def _add_columns(connection: DuckDBPyConnection, added: dict[str, dict[str, str]]) -> None:
    for table, columns in added.items():
        for name, kind in columns.items():
            connection.execute(f'ALTER TABLE {table} ADD COLUMN "{name}" {kind}')


_META_OF_FORMAT_3 = """
CREATE TABLE meta.settings (name VARCHAR, value VARCHAR);
CREATE TABLE meta.changes (serial BIGINT, name VARCHAR, since DATE);
CREATE TABLE meta.fits (stage VARCHAR, date DATE, state BLOB);
CREATE TABLE meta.publications (serial BIGINT);
CREATE TABLE meta.coverage (file_id INTEGER, name VARCHAR, ticker VARCHAR, last_day DATE);
"""


_CHECKPOINT_INDEX = "CREATE INDEX by_date ON meta.checkpoints (date);"
"""Without it, DuckDB reads every saved state to find one."""


def _to_format_3(connection: DuckDBPyConnection) -> None:
    connection.execute(_META_OF_FORMAT_3 + _CHECKPOINT_INDEX)
    connection.execute(
        "INSERT INTO meta.changes SELECT ?, unnest(?), ?",
        [time.time_ns(), sorted(_tables(connection)), NEVER],
    )
    for table in _raw_tables(connection):
        connection.execute(f"INSERT INTO meta.coverage {coverage_of(table, table)}")


_ADDED_IN_FORMAT_4 = {
    "feeds.fred": {"reached": "VARCHAR"},
    "feeds.yahoo": {"reached": "VARCHAR"},
    "raw.files": {"names_sought": "VARCHAR"},
    "raw.issuers": {"start": "DATE", "end": "DATE", "cik": "BIGINT"},
    "raw.corrections": {"months": "INTEGER"},
    "raw.statements": {"period_basis": "VARCHAR", "ends_year": "BOOLEAN"},
    "raw.market_caps": {"period_basis": "VARCHAR", "ends_year": "BOOLEAN"},
    "staging.issuers": {"start": "DATE", "end": "DATE", "cik": "BIGINT"},
    "staging.statement_lines": {"vendor": "VARCHAR", "tag": "VARCHAR", "accession": "VARCHAR"},
    "staging.corrections": {"months": "INTEGER", "is_ambiguous": "BOOLEAN"},
    "staging.cds_quotes": {"bid_ask_bp": "DOUBLE"},
    "marts.data_quality": {"status": "VARCHAR"},
    "marts.cds_drift": {"sigma_nu_root_t": "DOUBLE", "distress_probability": "DOUBLE"},
    "marts.backtest_returns": dict.fromkeys(("margin_cost", "flat_net_return", "spread_net_return"), "DOUBLE")
    | {"uses_hindsight": "BOOLEAN"},
    "marts.backtest_statistics": dict.fromkeys(
        ("flat_sharpe", "spread_sharpe", "flat_annual_return", "spread_annual_return"), "DOUBLE"
    )
    | {"hindsight_months": "INTEGER"},
}


def _to_format_4(connection: DuckDBPyConnection) -> None:
    """The next run reads every file again, which fills the new columns."""
    _add_columns(connection, _ADDED_IN_FORMAT_4)


def _raw_tables(connection: DuckDBPyConnection) -> list[str]:
    return [
        name
        for name in sorted(_tables(connection))
        if name.startswith("raw.") and contracts()[name].effective
    ]


def _tables(connection: DuckDBPyConnection) -> set[str]:
    rows = connection.execute("SELECT schema_name || '.' || table_name FROM duckdb_tables()")
    return {table for (table,) in rows.fetchall()}


MIGRATIONS: list[Callable[[DuckDBPyConnection], None]] = [_to_format_2, _to_format_3, _to_format_4]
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
    if "meta.format" not in _tables(connection):
        connection.execute(
            _META
            + _META_OF_FORMAT_3
            + _CHECKPOINT_INDEX
            + "".join(f"CREATE SCHEMA {schema};" for schema in SCHEMAS)
        )
        connection.execute("INSERT INTO meta.format VALUES (?)", [format_version()])
    for step in MIGRATIONS[check_format(connection, name) - 1 :]:
        step(connection)
        connection.execute("UPDATE meta.format SET version = version + 1")
        if "meta.publications" in _tables(
            connection
        ):  # A step's changes are in no journal, so publish afresh.
            connection.execute("DELETE FROM meta.publications")
    for table in sorted(contracts().keys() - _tables(connection)):
        connection.execute(contracts()[table].ddl)


def view_as_current(connection: DuckDBPyConnection, database: str) -> None:
    """Show an attached, read-only database of an older format as this one: what it lacks is null or empty."""
    stored = connection.execute(
        "SELECT schema_name, table_name, list(column_name) FROM duckdb_columns() WHERE database_name = ? GROUP BY ALL",
        [database],
    ).fetchall()
    connection.execute("USE memory")
    for schema in {*SCHEMAS, *(schema for schema, _, _ in stored)}:
        connection.execute(f'CREATE SCHEMA IF NOT EXISTS "{schema}"')
    for schema, table, columns in stored:
        contract = contracts().get(f"{schema}.{table}")
        lacking = [column for column in contract.columns if column.name not in columns] if contract else []
        nulls = "".join(f', NULL::{column.type} AS "{column.name}"' for column in lacking)
        connection.execute(
            f'CREATE VIEW "{schema}"."{table}" AS SELECT *{nulls} FROM {database}."{schema}"."{table}"'
        )
    for table in contracts().keys() - {f"{schema}.{table}" for schema, table, _ in stored}:
        connection.execute(contracts()[table].ddl)
    if not any(table == "changes" for _, table, _ in stored):
        connection.execute(_META_OF_FORMAT_3)
