"""A table's contract as Dagster sees it: its asset, its checks and the metadata of each build."""

import re
from collections.abc import Iterable, Iterator
from typing import Any

import dagster as dg

from credit_dagster.engine.runner import Days
from credit_dagster.warehouse.contracts import contracts
from credit_dagster.warehouse.database import Warehouse

PREVIEW_ROWS = 5


def key_of(table: str) -> dg.AssetKey:
    return dg.AssetKey(table.split("."))


def asset_spec(
    table: str,
    deps: Iterable[dg.AssetKey],
    group: str,
    partitions: dg.PartitionsDefinition | None = None,
    sql: str = "",
) -> dg.AssetSpec:
    contract = contracts()[table]
    columns = [
        dg.TableColumn(c.name, c.type, f"{c.doc} Unit: {c.unit}." if c.unit else c.doc)
        for c in contract.columns
    ]
    return dg.AssetSpec(
        key_of(table),
        deps=list(deps),
        description=contract.description + (f"\n\n```sql\n{sql}\n```" if sql else ""),
        group_name=group,
        kinds={"duckdb", "sql" if sql else "python"},
        partitions_def=partitions if contract.daily else None,
        metadata={"dagster/table_name": table, "dagster/column_schema": dg.TableSchema(columns)},
    )


def check_specs(table: str) -> Iterator[dg.AssetCheckSpec]:
    contract = contracts()[table]
    yield dg.AssetCheckSpec(
        "contract",
        asset=key_of(table),
        blocking=True,
        description="No " + "; no ".join(contract.violations) + ".",
    )
    if contract.warn:
        yield dg.AssetCheckSpec(
            "attention", asset=key_of(table), description="No " + "; no ".join(dict(contract.warn)) + "."
        )


def materialized(
    context: dg.AssetExecutionContext, warehouse: Warehouse, table: str, days: Days | None
) -> dg.MaterializeResult:
    """The result of a table that was just written, and so has passed its contract."""
    contract, key = contracts()[table], key_of(table)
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
    metadata: dict[str, Any] = {"dagster/row_count": warehouse.scalar(f"SELECT count(*) FROM {table}")}
    metadata["preview"] = dg.MetadataValue.md(_preview(warehouse, table, days))
    if contract.daily:  # Metadata of the whole result would be copied into every partition's record.
        context.add_asset_metadata(metadata, asset_key=key, partition_key=context.partition_key_range.end)
    return dg.MaterializeResult(
        asset_key=key, metadata=None if contract.daily else metadata, check_results=checks
    )


def _preview(warehouse: Warehouse, table: str, days: Days | None) -> str:
    """The latest few rows as a Markdown table, in which users' text stays text."""
    where = (
        f"WHERE date = (SELECT max(date) FROM {table} WHERE date BETWEEN '{days[0]}' AND '{days[1]}')"
        if days
        else ""
    )
    rows = warehouse.execute(f"FROM {table} {where} LIMIT {PREVIEW_ROWS}").fetchall()

    def cell(value: Any) -> str:
        text = (
            ""
            if value is None
            else f"{value:.6g}"
            if isinstance(value, float)
            else " ".join(str(value).split())[:80]
        )
        return re.sub(r"([!-/:-@\[-`{-~])", r"\\\1", text)

    names = contracts()[table].column_names
    lines = [map(cell, names), ["---"] * len(names), *(map(cell, row) for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)
