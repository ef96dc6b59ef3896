"""Table contracts. One TOML file gives a table's DDL, its checks, its UI metadata and its docs."""

import tomllib
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import dbt_like_sql
from credit_dagster.statement_lines import RESULT_LINES, Line

SQL_ROOT = Path(dbt_like_sql.__file__).parent
SCHEMAS = ("feeds", "raw", "staging", "intermediate", "marts")
USERS_SCHEMA = "models"
STRATEGIES_SCHEMA = "strategies"
"""It has a table for each strategy that trades a user's model."""


@dataclass(frozen=True)
class Column:
    name: str
    doc: str
    type: str = "DOUBLE"
    unit: str = ""
    test: str = ""
    """An SQL condition that follows the column's name, such as `>= 0`. NULL passes."""
    required: bool | None = None
    """Whether NULL is a violation. Unset, it is one for key columns."""


@dataclass(frozen=True)
class Contract:
    name: str
    description: str
    key: tuple[str, ...]
    columns: tuple[Column, ...]
    daily: bool = False
    """Whether the table is partitioned by trading day."""
    warn: tuple[tuple[str, str], ...] = ()
    """Named SQL conditions for rows that are allowed but call for attention, the gravest first."""
    shown: tuple[str, ...] = ()
    """SQL expressions that describe such a row beside its key. Unset, all its columns do."""
    count: tuple[tuple[str, str], ...] = ()
    """Named SQL conditions for rows that are ordinary but must be counted and shown."""
    group: str = ""
    """For SQL models: the group in Dagster's UI, where that is not the schema."""
    effective: str = ""
    """For inputs: an SQL expression for the first day that a row can affect."""
    known_on: str = ""
    """For an outcome, which affects the record of earlier days: the day on which a row became known."""
    labels: tuple[str, ...] = ()
    """For inputs: columns whose changes affect no number."""
    file: str = ""
    """For a user's model: its file within the home. Its query decides its columns, and only some may be listed."""

    @property
    def column_names(self) -> list[str]:
        return [column.name for column in self.columns]

    @property
    def read_columns(self) -> list[str]:
        """Of a raw table, those that a file gives."""
        return [name for name in self.column_names if name != "file_id"]

    @property
    def ddl(self) -> str:
        columns = ", ".join(f'"{column.name}" {column.type}' for column in self.columns)
        return f"CREATE TABLE {self.name} ({columns})"

    @property
    def tallies(self) -> dict[str, str]:
        """SQL aggregates for the rows, and for each named condition."""
        return {"rows": "count(*)"} | {
            name: f"count(*) FILTER ({sql})" for name, sql in self.warn + self.count
        }

    def violations(self, quickly: bool = False) -> dict[str, str]:
        """An SQL aggregate for each test, which counts the rows that break it.

        The quick form compares keys by their hashes, and so may count a row too many.
        """
        counts = {}
        if self.key:
            key = ", ".join(f'"{name}"' for name in self.key)
            counts["duplicate key"] = f"count(*) - count(DISTINCT {'hash' if quickly else 'row'}({key}))"
        for column in self.columns:
            if column.required or (column.required is None and column.name in self.key):
                counts[f"{column.name} is null"] = f'count(*) - count("{column.name}")'
            if column.test:
                counts[f"{column.name} not {column.test}"] = (
                    f'count(*) FILTER (NOT ("{column.name}" {column.test}))'
                )
        return counts


def _read(path: Path) -> dict[str, Any]:
    return tomllib.loads(path.read_text(encoding="utf-8"))


def _line_column(line: Line) -> dict[str, str]:
    test = {"positive": "> 0", "not_negative": ">= 0", "any": ""}[line.sign]
    span = " over twelve months" if line.kind == "flow" else ""
    return {"unit": "USD mm", "test": test, "doc": f"{line.label}{span}."}


@cache
def contracts() -> dict[str, Contract]:
    """Every table's contract, by its qualified name."""
    lines = {line.column: _line_column(line) for line in RESULT_LINES}
    shared = _read(SQL_ROOT / "columns.toml") | lines
    found = {}
    for schema in SCHEMAS:
        common = _read(SQL_ROOT / "feed_status.toml") if schema == "feeds" else {}
        for path in sorted((SQL_ROOT / schema).glob("*.toml")):
            name, spec = f"{schema}.{path.stem}", common | _read(path)
            columns = {column: {} for column in spec.get("shared", [])} | spec.get("columns", {})
            if "copies" in spec:  # All the columns of another table. Stored rows may lack the newer ones.
                other = _read(SQL_ROOT / f"{spec['copies']}.toml")
                copied = {column: shared[column] for column in other["shared"]} | other["columns"]
                columns |= {column: keys | {"required": False, "test": ""} for column, keys in copied.items()}
            if spec.get("has_statement_lines"):  # Those that the file does not place come last.
                columns |= {column: {} for column in lines if column not in columns}
            found[name] = Contract(
                name=name,
                description=" ".join(spec["description"].split()),
                key=tuple(spec.get("key", ())),
                columns=tuple(Column(n, **(keys or shared[n])) for n, keys in columns.items()),
                daily=spec.get("daily", False),
                warn=tuple(spec.get("warn", {}).items()),
                shown=tuple(spec.get("shown", ())),
                count=tuple(spec.get("count", {}).items()),
                group=spec.get("group", ""),
                effective=spec.get("effective", ""),
                known_on=spec.get("known_on", ""),
                labels=tuple(spec.get("labels", ())),
            )
    return found


def coverage_of(table: str, source: str) -> str:
    """SQL for the rows of `meta.coverage`: whose values each file holds in a raw table, and through which day.

    Where files compete as wholes, the ticker is blank.
    """
    key = contracts()[table].key
    ticker, last_day = "ticker" if "ticker" in key else "''", "max(date)" if "date" in key else "NULL"
    return f"SELECT file_id, '{table}', {ticker}, {last_day} FROM {source} GROUP BY ALL"
