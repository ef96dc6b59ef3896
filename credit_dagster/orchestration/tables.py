"""A table's contract as Dagster sees it: its asset, its checks and the metadata of each build."""

import string
from collections.abc import Iterator
from typing import Any

import dagster as dg

from credit_dagster.engine.stage import Stage
from credit_dagster.ingest import feeds
from credit_dagster.trading_days import Days
from credit_dagster.warehouse.contracts import Contract, contracts
from credit_dagster.warehouse.database import Warehouse

PREVIEW_ROWS = 5
_MARKDOWN_ESCAPES = str.maketrans({mark: f"\\{mark}" for mark in string.punctuation})
FEEDS = tuple(feed.table for feed in feeds.FEEDS)
INBOX = dg.AssetSpec(
    "inbox",
    group_name="sources",
    kinds={"excel", "csv"},
    description="The files that the analyst drops into the inbox folder.",
)


def key_of(table: str) -> dg.AssetKey:
    return dg.AssetKey(table.split("."))


def parents_of(table: str, stage: Stage | None) -> tuple[str, ...]:
    """A daily stage's monthly or sparse side tables hang on its main one, since they are recorded after it."""
    if stage is None:
        return FEEDS[: FEEDS.index(table)][-1:] if table in FEEDS else FEEDS
    is_side_table = stage.kind == "daily" and not stage.contract_of(table).daily
    return (stage.name,) if is_side_table else tuple(dict.fromkeys(stage.inputs))


def asset_spec(
    table: str,
    code_version: str,
    group: str,
    partitions: dg.PartitionsDefinition | None = None,
    stage: Stage | None = None,
) -> dg.AssetSpec:
    """The raw tables and the feeds have no stage."""
    contract, sql = (stage.contract_of(table), stage.sql) if stage else (contracts()[table], "")
    columns = [
        dg.TableColumn(c.name, c.type, f"{c.doc} Unit: {c.unit}." if c.unit else c.doc)
        for c in contract.columns
    ]
    from_outside = [INBOX.key] if table.startswith(("raw.", "feeds.")) else []
    return dg.AssetSpec(
        key_of(table),
        deps=[*from_outside, *map(key_of, parents_of(table, stage))],
        code_version=code_version,
        description=contract.description + (f"\n\n```sql\n{sql}\n```" if sql else ""),
        group_name=group,
        kinds={"duckdb", "sql" if sql else "python"},
        partitions_def=partitions if contract.daily else None,
        metadata={"dagster/table_name": table, "dagster/column_schema": dg.TableSchema(columns)},
    )


def check_specs(contract: Contract) -> Iterator[dg.AssetCheckSpec]:
    table, faults = contract.name, [*["error in its SQL"] * bool(contract.file), *contract.violations()]
    yield dg.AssetCheckSpec(
        "contract",
        asset=key_of(table),
        blocking=not contract.file,
        description="No " + "; no ".join(faults) + ".",
    )
    if contract.warn:
        yield dg.AssetCheckSpec(
            "attention", asset=key_of(table), description="No " + "; no ".join(dict(contract.warn)) + "."
        )


def check_results(warehouse: Warehouse, table: str, days: Days | None) -> list[dg.AssetCheckResult]:
    """For a table that was just written, and so has passed its contract."""
    contract, key = warehouse.contracts[table], key_of(table)
    counts = warehouse.count(table, contract.tallies, days)
    checks = [dg.AssetCheckResult(passed=True, check_name="contract", asset_key=key, metadata=counts)]
    if contract.warn:
        warned = {name: counts[name] for name, _ in contract.warn}
        checks.append(
            dg.AssetCheckResult(
                passed=not any(warned.values()),
                check_name="attention",
                asset_key=key,
                severity=dg.AssetCheckSeverity.WARN,
                metadata=warned,
            )
        )
    return checks


def build_metadata(warehouse: Warehouse, table: str, days: Days | None) -> dict[str, Any]:
    return {
        "dagster/row_count": warehouse.scalar(f"SELECT count(*) FROM {table}"),
        "preview": dg.MetadataValue.md(_preview(warehouse, table, days)),
    }


def _markdown_cell(value: Any) -> str:
    """Users' text stays text."""
    if value is None:
        return ""
    text = f"{value:.6g}" if isinstance(value, float) else " ".join(str(value).split())[:80]
    return text.translate(_MARKDOWN_ESCAPES)


def _preview(warehouse: Warehouse, table: str, days: Days | None) -> str:
    """The latest few rows as a Markdown table."""
    last_day = f"(SELECT max(date) FROM {table} WHERE date BETWEEN $first AND $last)"
    where = f"WHERE date BETWEEN $first AND $last AND date = {last_day}" if days else ""
    bounds = {"first": days[0], "last": days[1]} if days else {}
    found = warehouse.execute(f"FROM {table} {where} LIMIT {PREVIEW_ROWS}", **bounds)
    names, rows = [column[0] for column in found.description], found.fetchall()
    lines = [map(_markdown_cell, names), ["---"] * len(names), *(map(_markdown_cell, row) for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)
