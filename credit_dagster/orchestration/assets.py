"""The assets. Each body only asks the runner for its stage; what a table holds is in its contract."""

import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from datetime import date
from typing import Any

import dagster as dg

from credit_dagster.engine.plan import Request
from credit_dagster.engine.stage import Stage
from credit_dagster.ingest.files import RAW_TABLES, ingest
from credit_dagster.orchestration.internals import report_in_step, steps_in_this_process, unrecorded
from credit_dagster.orchestration.marks import daily_tables, partition_keys
from credit_dagster.orchestration.requests import is_explicit, request_of
from credit_dagster.orchestration.resources import WarehouseResource
from credit_dagster.orchestration.tables import asset_spec, build_metadata, check_results, check_specs, key_of
from credit_dagster.orchestration.versions import CodeVersions, data_version
from credit_dagster.report import site
from credit_dagster.text.progress import progress
from credit_dagster.trading_days import Days
from credit_dagster.warehouse.contracts import contracts
from credit_dagster.warehouse.database import ContractBroken

Results = Iterator[Any]
_BACKFILL_TAG = "dagster/backfill"
LOADS_FIRST = {"dagster/priority": "1"}
"""For the steps that load inputs, so that all are done when the first daily stage's step starts the other stages."""


def _show_time(name: str, seconds: float) -> None:
    progress.info("  %-36s %5.1f s", name, seconds)


@contextmanager
def timed(name: str) -> Iterator[None]:
    began = time.perf_counter()
    yield
    _show_time(name, time.perf_counter() - began)


def _selected(context: dg.AssetExecutionContext, tables: Iterable[str]) -> list[str]:
    return [table for table in tables if key_of(table) in context.selected_asset_keys]


def _checks(
    context: dg.AssetExecutionContext, warehouse: WarehouseResource, table: str, days: Days | None
) -> Results:
    for check in check_results(warehouse.runner.warehouse, table, days):
        if dg.AssetCheckKey(key_of(table), str(check.check_name)) in context.selected_asset_check_keys:
            yield check


def whole_results(
    context: dg.AssetExecutionContext, warehouse: WarehouseResource, tables: Iterable[str]
) -> Results:
    """A record of each unpartitioned table that this run wrote, or was told to build."""
    runner = warehouse.runner
    for table in _selected(context, tables):
        if table in runner.written or is_explicit(context.run.tags):
            yield dg.MaterializeResult(
                asset_key=key_of(table),
                metadata=build_metadata(runner.warehouse, table, None),
                data_version=dg.DataVersion(data_version(runner.warehouse, table)),
            )
            yield from _checks(context, warehouse, table, None)
        else:
            yield unrecorded(key_of(table))


def _daily_results(
    context: dg.AssetExecutionContext, warehouse: WarehouseResource, stage: Stage, computed: Days | None
) -> Results:
    keys = partition_keys(computed)
    if _BACKFILL_TAG in context.run.tags:
        # A backfill fails unless it sees a record of each day that it asked for, even of those with no
        # prices. Their marks are taken back at once.
        keys = [*sorted(set(context.partition_keys) - set(keys)), *keys]
    for table in _selected(context, daily_tables(stage)):
        metadata = build_metadata(warehouse.runner.warehouse, table, computed) if computed else None
        if keys:
            yield from report_in_step(
                context, warehouse.marks.materialization(table, keys[-1], metadata), keys[:-1]
            )
        yield unrecorded(key_of(table))
        if computed:
            yield from _checks(context, warehouse, table, computed)
    if len(keys) > len(partition_keys(computed)):
        warehouse.marks.withdraw()


def tables_asset(
    name: str, specs: dict[str, dg.AssetSpec], stage: Stage | None = None, **options: Any
) -> Any:
    """The decorator for a step that writes some tables. Its checks are optional, since it may have nothing to do."""
    listed = [stage.contract_of(table) if stage else contracts()[table] for table in specs]
    checks = [check for contract in listed for check in check_specs(contract)]
    return dg.multi_asset(
        name=name, specs=list(specs.values()), check_specs=checks, can_subset=True, **options
    )


def raw_assets(versions: CodeVersions) -> dg.AssetsDefinition:
    specs = {table: asset_spec(table, versions.of(table), "raw") for table in RAW_TABLES}

    @tables_asset("read_files", specs, op_tags=LOADS_FIRST)
    def read_files(context: dg.AssetExecutionContext, credit_warehouse: WarehouseResource) -> Results:
        warehouse = credit_warehouse
        # The second core is idle now, and busy when the report is due.
        site.prepared(warehouse.runner.warehouse, warehouse.runner.workers.start_on_this_machine)
        with timed("raw files"):
            read = ingest(warehouse.sole_writer(), warehouse.home)
            context.log.info("Read %d new or changed files.", len(read))
            warehouse.marks.withdraw()
            yield from whole_results(context, warehouse, RAW_TABLES)

    return read_files


def _main_tables(stage: Stage) -> list[str]:
    return daily_tables(stage) if stage.kind == "daily" else list(stage.outputs)


def _step_name(tables: list[str]) -> str:
    return tables[0].replace(".", "_")


def _requests(context: dg.AssetExecutionContext, stages: Iterable[Stage], days: Days) -> dict[str, Request]:
    """What the run asks of each of our stages that it computes from the loaded inputs."""
    steps = steps_in_this_process(context)
    return {
        stage.name: request_of(context.run.tags, days if stage.kind == "daily" else None)
        for stage in stages
        if stage.kind != "input" and not stage.is_users and _step_name(_main_tables(stage)) in steps
    }


def _run_stage(context: dg.AssetExecutionContext, warehouse: WarehouseResource, stage: Stage) -> Results:
    asked = None
    if stage.kind == "daily":
        keys = context.partition_key_range
        asked = (date.fromisoformat(keys.start), date.fromisoformat(keys.end))
        warehouse.begin(_requests(context, warehouse.runner.stages, asked))
    try:
        computed, seconds = warehouse.outcome_of(stage, request_of(context.run.tags, asked))
    except ContractBroken as error:
        if _selected(context, [error.table]):
            key = key_of(error.table)
            yield dg.AssetCheckResult(
                passed=False, check_name="contract", asset_key=key, metadata=error.counts
            )
        raise
    if stage.kind == "daily":
        if computed and computed != asked:
            context.log.info("Computed %s to %s, which is what this stage needed.", *computed)
        yield from _daily_results(context, warehouse, stage, computed)
    elif stage.is_users and not computed:
        yield unrecorded(key_of(stage.name))
    else:
        if computed and stage.kind == "input":
            warehouse.marks.withdraw()
        yield from whole_results(context, warehouse, stage.outputs)
    if computed:
        _show_time(stage.name, seconds)


def _run_users_model(
    context: dg.AssetExecutionContext, warehouse: WarehouseResource, stage: Stage
) -> Results:
    """A fault fails the check and not the step, so that the results are still published."""
    key = key_of(stage.name)
    if warehouse.runner.warehouse.contracts.get(stage.name) != stage.contract:
        context.log.warning("%s has changed since the definitions were loaded. Reload them.", stage.name)
        yield unrecorded(key)
        return
    yield from _run_stage(context, warehouse, stage)
    if stage.name not in warehouse.runner.written and (fault := warehouse.runner.record.fault_of(stage)):
        context.log.error(fault)
        if dg.AssetCheckKey(key, "contract") in context.selected_asset_check_keys:
            yield dg.AssetCheckResult(passed=False, check_name="contract", asset_key=key, description=fault)


def stage_assets(
    stage: Stage, partitions: dg.PartitionsDefinition, versions: CodeVersions
) -> Iterator[dg.AssetsDefinition]:
    """A stage's asset. Its monthly or sparse side tables get a second one, which only records them:
    Dagster cannot backfill partitioned and unpartitioned outputs of one step."""
    is_daily, group = stage.kind == "daily", stage.group or stage.name.split(".")[0]
    main_tables = _main_tables(stage)
    side_tables = [table for table in stage.outputs if table not in main_tables]

    def defining(tables: list[str], **options: Any) -> Any:
        specs = {table: asset_spec(table, versions.of(table), group, partitions, stage) for table in tables}
        return tables_asset(_step_name(tables), specs, stage, **options)

    def run_stage(context: dg.AssetExecutionContext, credit_warehouse: WarehouseResource) -> Results:
        yield from (_run_users_model if stage.is_users else _run_stage)(context, credit_warehouse, stage)

    def record_side_tables(context: dg.AssetExecutionContext, credit_warehouse: WarehouseResource) -> Results:
        yield from whole_results(context, credit_warehouse, side_tables)

    policy = dg.BackfillPolicy.single_run() if is_daily else None
    tags = LOADS_FIRST if stage.kind == "input" else None
    yield defining(main_tables, backfill_policy=policy, op_tags=tags)(run_stage)
    if side_tables:
        yield defining(side_tables)(record_side_tables)
