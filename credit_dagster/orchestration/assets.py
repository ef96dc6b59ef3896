"""The assets. Each body only calls a stage; what a table holds is in its contract."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date

import dagster as dg

from credit_dagster.orchestration.resources import WarehouseResource, progress
from credit_dagster.orchestration.tables import asset_spec, check_specs, key_of, materialized
from credit_dagster.stages.ingest import RAW_TABLES, ingest
from credit_dagster.stages.stage import Stage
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


def stage_asset(stage: Stage, partitions: dg.PartitionsDefinition) -> dg.AssetsDefinition:
    is_daily, deps = stage.kind == "daily", [key_of(table) for table in dict.fromkeys(stage.inputs)]

    @dg.multi_asset(
        name=stage.name.replace(".", "_"),
        specs=[
            asset_spec(table, deps, stage.group or table.split(".")[0], partitions, stage.sql)
            for table in stage.outputs
        ],
        check_specs=[check for table in stage.outputs for check in check_specs(table)],
        backfill_policy=dg.BackfillPolicy.single_run() if is_daily else None,
    )
    def run_stage(context: dg.AssetExecutionContext, warehouse: WarehouseResource) -> Results:
        keys = context.partition_key_range if is_daily else None
        asked = (date.fromisoformat(keys.start), date.fromisoformat(keys.end)) if keys else None
        with timed(stage.name):
            try:
                days = warehouse.runner.run(stage, asked)
            except ContractBroken as error:
                yield dg.AssetCheckResult(
                    passed=False, check_name="contract", asset_key=key_of(error.table), metadata=error.counts
                )
                raise
            if days != asked:
                context.log.info(
                    "Computed %s, to keep every stored day consistent.",
                    f"{days[0]} to {days[1]}" if days else "no day",
                )
            for table in stage.outputs:
                yield materialized(context, warehouse.runner.warehouse, table, days or asked)

    return run_stage
