"""The assets. Each body only calls a stage; what a table holds is in its contract."""

import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from datetime import date
from typing import Any

import dagster as dg

from credit_dagster.engine.stage import Stage
from credit_dagster.ingest.files import RAW_TABLES, ingest
from credit_dagster.orchestration.resources import WarehouseResource
from credit_dagster.orchestration.tables import asset_spec, check_specs, key_of, materialized
from credit_dagster.text.progress import progress
from credit_dagster.warehouse.contracts import contracts
from credit_dagster.warehouse.database import ContractBroken

Results = Iterator[dg.MaterializeResult | dg.AssetCheckResult]
INBOX = dg.AssetSpec(
    "inbox",
    group_name="sources",
    kinds={"excel", "csv"},
    description="The files that the analyst drops into the inbox folder.",
)
FEEDS = ("feeds.fred", "feeds.yahoo")


@contextmanager
def timed(name: str) -> Iterator[None]:
    began = time.perf_counter()
    yield
    progress.info("  %-36s %5.1f s", name, time.perf_counter() - began)


@dg.multi_asset(
    specs=[asset_spec(table, [INBOX.key, *map(key_of, FEEDS)], "raw") for table in RAW_TABLES],
    check_specs=[check for table in RAW_TABLES for check in check_specs(table)],
)
def read_files(context: dg.AssetExecutionContext, warehouse: WarehouseResource) -> Results:
    with timed("raw files"):
        context.log.info("Read %d new or changed files.", len(ingest(warehouse.runner, warehouse.home)))
        for table in RAW_TABLES:
            yield materialized(context, warehouse.runner.warehouse, table, None)


def stage_assets(stage: Stage, partitions: dg.PartitionsDefinition) -> Iterator[dg.AssetsDefinition]:
    """A stage's asset. Its monthly or sparse side tables get a second one, which only records them:
    Dagster cannot backfill partitioned and unpartitioned outputs of one step."""
    is_daily, group = stage.kind == "daily", stage.group or stage.name.split(".")[0]
    tables = [table for table in stage.outputs if contracts()[table].daily == is_daily]
    side_tables = [table for table in stage.outputs if table not in tables]

    def defining(names: list[str], inputs: Iterable[str], **options: Any) -> Any:
        deps = [key_of(table) for table in dict.fromkeys(inputs)]
        return dg.multi_asset(
            name=names[0].replace(".", "_"),
            specs=[asset_spec(table, deps, group, partitions, stage.sql) for table in names],
            check_specs=[check for table in names for check in check_specs(table)],
            **options,
        )

    def run_stage(context: dg.AssetExecutionContext, warehouse: WarehouseResource) -> Results:
        keys = context.partition_key_range if is_daily else None
        asked = (date.fromisoformat(keys.start), date.fromisoformat(keys.end)) if keys else None
        with timed(stage.name):
            try:
                days = warehouse.runner.run(stage, asked)
            except ContractBroken as error:
                key = key_of(error.table if error.table in tables else stage.name)
                yield dg.AssetCheckResult(
                    passed=False, check_name="contract", asset_key=key, metadata=error.counts
                )
                raise
            if days != asked:
                computed = f"{days[0]} to {days[1]}" if days else "no day"
                context.log.info("Computed %s, to keep every stored day consistent.", computed)
            for table in tables:
                yield materialized(context, warehouse.runner.warehouse, table, days or asked)

    def record_side_tables(context: dg.AssetExecutionContext, warehouse: WarehouseResource) -> Results:
        for table in side_tables:
            yield materialized(context, warehouse.runner.warehouse, table, None)

    yield defining(
        tables, stage.inputs, backfill_policy=dg.BackfillPolicy.single_run() if is_daily else None
    )(run_stage)
    if side_tables:
        yield defining(side_tables, [stage.name])(record_side_tables)
