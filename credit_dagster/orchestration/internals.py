"""What Dagster's public interface cannot do. With `event_storage`, this is why pyproject.toml bounds its version."""

import logging
import shutil
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import dagster as dg
import sqlalchemy as db
from dagster._core.definitions import data_version as versions
from dagster._core.definitions.source_asset import SYSTEM_METADATA_KEY_SOURCE_ASSET_OBSERVATION
from dagster._core.events import DagsterEventBatchMetadata, StepMaterializationData, generate_event_batch_id
from dagster._core.execution.context.data_version_cache import DataVersionCache
from dagster._core.instance.utils import RUNLESS_JOB_NAME, RUNLESS_RUN_ID
from dagster._core.storage.dagster_run import NOT_FINISHED_STATUSES
from dagster._core.storage.event_log.schema import SqlEventLogStorageTable

from credit_dagster.orchestration.event_storage import BatchedEventLogStorage
from credit_dagster.trading_days import ALWAYS, NEVER, Days

UNCHANGING = versions.DEFAULT_DATA_VERSION.value
"""The data version that Dagster also takes an asset to have before its first record."""
_EVENTS = SqlEventLogStorageTable.c
_MATERIALIZATION = dg.DagsterEventType.ASSET_MATERIALIZATION.value

# A step with nothing to do evaluates no check, and Dagster would warn of each.
logging.getLogger("dagster._core.execution.plan.active").setLevel(logging.ERROR)

_look_up_all_parents = DataVersionCache.fetch_external_input_asset_version_info


def _look_up_parents(cache: DataVersionCache) -> None:
    """Before a step, Dagster reads each parent's latest record. Most of ours need none, and read any on demand."""
    if "credit_warehouse" in cache._context.op_def.required_resource_keys:
        cache.is_external_input_asset_version_info_loaded = True
    else:
        _look_up_all_parents(cache)


DataVersionCache.fetch_external_input_asset_version_info = _look_up_parents  # type: ignore[method-assign, assignment]


def unrecorded(key: dg.AssetKey) -> dg.MaterializeResult:
    """A result that lets the steps after it run, yet records nothing. Yielding none would skip them."""
    return dg.MaterializeResult(asset_key=key, metadata={SYSTEM_METADATA_KEY_SOURCE_ASSET_OBSERVATION: True})


def steps_in_this_process(context: dg.AssetExecutionContext) -> set[str]:
    """Those that the run still had to do when it started. With a process for each step, it is only this one."""
    return set(context.get_step_execution_context().execution_plan.step_keys_to_execute)


def version_tags(code_version: str, data_version: str, parents: Mapping[dg.AssetKey, str]) -> dict[str, str]:
    """The tags from which Dagster tells whether a record is stale."""
    tags = {versions.CODE_VERSION_TAG: code_version, versions.DATA_VERSION_TAG: data_version}
    for key, version in parents.items():
        tags[versions.get_input_data_version_tag(key)] = version
        tags[versions.get_input_event_pointer_tag(key)] = versions.NULL_EVENT_POINTER
    return tags


def _entry(
    record: dg.AssetMaterialization, run_id: str, job_name: str, step_key: str | None
) -> dg.EventLogEntry:
    event = dg.DagsterEvent(
        _MATERIALIZATION, job_name, event_specific_data=StepMaterializationData(record), step_key=step_key
    )
    return dg.EventLogEntry(None, logging.INFO, "", run_id, time.time(), step_key, job_name, event)


def _still_to_store(
    instance: dg.DagsterInstance, last: dg.AssetMaterialization, earlier: Sequence[str], *origin: Any
) -> list[dg.AssetMaterialization]:
    """Our storage takes the earlier partitions' records at once. Any other needs them one by one."""
    model = dg.AssetMaterialization(last.asset_key, partition=last.partition, tags=last.tags)
    if earlier and isinstance(storage := instance.event_log_storage, BatchedEventLogStorage):
        storage.store_earlier_partitions(_entry(model, *origin), earlier)
        return [last]
    return [*(model._replace(partition=key) for key in earlier), last]


def report_in_step(
    context: dg.AssetExecutionContext, last: dg.AssetMaterialization, earlier: Sequence[str]
) -> Iterator[dg.DagsterEvent]:
    """Record a range of partitions under the step's run, whichever partitions that was launched for."""
    step, batch_id = context.get_step_execution_context(), generate_event_batch_id()
    for record in _still_to_store(context.instance, last, earlier, step.run_id, step.job_name, step.step.key):
        yield dg.DagsterEvent.asset_materialization(
            step, record, DagsterEventBatchMetadata(batch_id, record is last)
        )


def report_without_a_run(
    instance: dg.DagsterInstance, last: dg.AssetMaterialization, earlier: Sequence[str]
) -> None:
    """As `report_runless_asset_event`, for a range of partitions."""
    origin = (RUNLESS_RUN_ID, RUNLESS_JOB_NAME, None)
    records = _still_to_store(instance, last, earlier, *origin)
    instance.event_log_storage.store_event_batch([_entry(record, *origin) for record in records])


def _marks_of(key: dg.AssetKey) -> Any:
    return db.and_(_EVENTS.asset_key == key.to_string(), _EVENTS.dagster_event_type == _MATERIALIZATION)


def unmark_outside(instance: dg.DagsterInstance, valid: Mapping[dg.AssetKey, Days | None]) -> None:
    """Open-source Dagster cannot wipe single partitions. Each record stays as history, but marks no partition."""
    storage: Any = instance.event_log_storage
    changed = []
    with storage.index_transaction() as connection:
        for key, days in valid.items():
            first, last = map(str, days or (ALWAYS, NEVER))
            for outside in (_EVENTS.partition < first, _EVENTS.partition > last):
                update = (
                    SqlEventLogStorageTable.update().where(_marks_of(key), outside).values(partition=None)
                )
                if connection.execute(update).rowcount:
                    changed.append(key)
    for key in dict.fromkeys(changed):
        storage.wipe_asset_cached_status(key)


def count_marked(instance: dg.DagsterInstance, key: dg.AssetKey) -> int:
    storage: Any = instance.event_log_storage
    with storage.index_connection() as connection:
        count = db.select(db.func.count(_EVENTS.partition.distinct())).where(_marks_of(key))
        return int(connection.execute(count).scalar_one())


def delete_run(instance: dg.DagsterInstance, run_id: str) -> None:
    """Dagster empties a run's files, but leaves them."""
    instance.delete_run(run_id)
    shutil.rmtree(Path(instance.storage_directory(), run_id), ignore_errors=True)
    if path_of := getattr(instance.event_log_storage, "path_for_shard", None):
        instance.event_log_storage.dispose()
        for suffix in ("", "-wal", "-shm"):
            with suppress(OSError):
                Path(path_of(run_id) + suffix).unlink()


def pace_backfills() -> None:
    """Make the daemon look at a backfill every 2 seconds and not 30, but only between its runs.

    During a run, it would launch another for the children of whatever had materialised so far.
    """
    from dagster._daemon import backfill as daemon
    from dagster._daemon import controller

    controller.DEFAULT_DAEMON_INTERVAL_SECONDS = 2
    iterate = daemon.execute_asset_backfill_iteration

    async def between_runs(backfill: Any, logger: Any, workspace: Any, instance: dg.DagsterInstance) -> None:
        unfinished = dg.RunsFilter(
            tags={"dagster/backfill": backfill.backfill_id}, statuses=NOT_FINISHED_STATUSES
        )
        is_waiting = backfill.status.value == "REQUESTED" and instance.get_run_ids(unfinished, limit=1)
        if not is_waiting:
            await iterate(backfill, logger, workspace, instance)

    daemon.execute_asset_backfill_iteration = between_runs  # type: ignore[assignment]
