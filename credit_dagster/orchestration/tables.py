"""A table's contract as Dagster sees it: its asset, and the metadata of each build."""

import string
import warnings
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import dagster as dg
from tabulate import tabulate

from credit_dagster.trading_days import Days
from credit_dagster.warehouse.contracts import Contract
from credit_dagster.warehouse.database import Warehouse

PREVIEW_ROWS = 5
_MARKDOWN_ESCAPES = str.maketrans({mark: f"\\{mark}" for mark in string.punctuation})


def key_of(name: str) -> dg.AssetKey:
    """Assets are named as tables are, with a dot between the parts."""
    return dg.AssetKey(name.split("."))


def name_of(key: dg.AssetKey) -> str:
    return ".".join(key.path)


def code_link(code: Path | Callable[..., Any]) -> dict[str, Any]:
    """Metadata that links an asset to a file or a function."""
    file, line = (
        (code, 1) if isinstance(code, Path) else (code.__code__.co_filename, code.__code__.co_firstlineno)
    )
    with warnings.catch_warnings(action="ignore", category=dg.BetaWarning):
        link = dg.LocalFileCodeReference(file_path=str(file), line_number=line)
        return {"dagster/code_references": dg.CodeReferencesMetadataValue(code_references=[link])}


def table_spec(
    contract: Contract, group: str, code: Path | Callable[..., Any], sql: str = ""
) -> dg.AssetSpec:
    columns = [
        dg.TableColumn(c.name, c.type, f"{c.doc} Unit: {c.unit}." if c.unit else c.doc)
        for c in contract.columns
    ]
    metadata = {"dagster/table_name": contract.name, "dagster/column_schema": dg.TableSchema(columns)}
    return dg.AssetSpec(
        key_of(contract.name),
        description=contract.description + (f"\n\n```sql\n{sql}\n```" if sql else ""),
        group_name=group,
        kinds={"duckdb", "sql" if sql else "python"},
        metadata=metadata | code_link(code),
    )


def _markdown_cell(value: Any) -> str:
    """Users' text stays text."""
    if value is None:
        return ""
    text = f"{value:.6g}" if isinstance(value, float) else " ".join(str(value).split())[:200]
    return text.translate(_MARKDOWN_ESCAPES)


def markdown_table(rows: Sequence[dict[str, Any]]) -> dg.MarkdownMetadataValue:
    cells: Iterable[Any] = [map(_markdown_cell, row.values()) for row in rows]
    names = list(map(_markdown_cell, rows[0])) if rows else []
    return dg.MetadataValue.md(tabulate(cells, names, "github", disable_numparse=True, stralign=None))


def build_metadata(warehouse: Warehouse, table: str, days: Days | None) -> dict[str, Any]:
    """With `days`, the preview shows the last of them that has rows."""
    in_range = "date BETWEEN $first AND $last"
    where = f"WHERE {in_range} AND date = (SELECT max(date) FROM {table} WHERE {in_range})" if days else ""
    bounds = {"first": days[0], "last": days[1]} if days else {}
    return {
        "dagster/row_count": warehouse.scalar(f"SELECT count(*) FROM {table}"),
        "preview": markdown_table(warehouse.records(f"FROM {table} {where} LIMIT {PREVIEW_ROWS}", **bounds)),
    }
