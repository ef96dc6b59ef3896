"""What Dagster's public interface cannot do. With `event_storage`, this is why pyproject.toml bounds its version.

It reads and writes Dagster's event log, in SQLite or Postgres. It changes none of Dagster's code.
"""

import json
import logging
import shutil
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import dagster as dg
import sqlalchemy as db
from dagster._core.definitions import data_version as versions
from dagster._core.definitions.source_asset import SYSTEM_METADATA_KEY_SOURCE_ASSET_OBSERVATION
from dagster._core.events import StepMaterializationData
from dagster._core.instance.utils import RUNLESS_JOB_NAME, RUNLESS_RUN_ID
from dagster._core.storage.event_log.schema import AssetEventTagsTable, AssetKeyTable, SqlEventLogStorageTable

from credit_dagster.trading_days import ALWAYS, NEVER, Days

UNCHANGING = versions.DEFAULT_DATA_VERSION.value
"""The data version that Dagster also takes an asset to have before its first record."""
CODE_VERSION_TAG = versions.CODE_VERSION_TAG
_EVENTS = SqlEventLogStorageTable.c
_MATERIALIZATION = dg.DagsterEventType.ASSET_MATERIALIZATION.value
_ONLY_A_MARK = "partition_mark"
"""The step key of a record that is there only to mark its partition, and goes when that is marked anew."""
_LONGEST_WAIT_SECONDS = 300


def unrecorded(key: dg.AssetKey) -> dg.MaterializeResult:
    """A result that lets the steps after it run, yet records nothing. Yielding none would skip them."""
    return dg.MaterializeResult(asset_key=key, metadata={SYSTEM_METADATA_KEY_SOURCE_ASSET_OBSERVATION: True})


def version_tags(code_version: str, data_version: str, parents: Mapping[dg.AssetKey, str]) -> dict[str, str]:
    """The tags from which Dagster tells whether a record is stale."""
    tags = {CODE_VERSION_TAG: code_version, versions.DATA_VERSION_TAG: data_version}
    for key, version in parents.items():
        tags[versions.get_input_data_version_tag(key)] = version
        tags[versions.get_input_event_pointer_tag(key)] = versions.NULL_EVENT_POINTER
    return tags


def retag_latest(instance: dg.DagsterInstance, record: dg.EventLogRecord, tags: dict[str, str]) -> None:
    """Change the tags by which Dagster judges an asset's latest record. Its history stays as it is."""
    entry, event = record.event_log_entry, record.event_log_entry.get_dagster_event()
    data = StepMaterializationData(event.step_materialization_data.materialization._replace(tags=tags))
    entry = entry._replace(dagster_event=event._replace(event_specific_data=data))
    update = AssetKeyTable.update().where(
        AssetKeyTable.c.asset_key == data.materialization.asset_key.to_string()
    )
    with _storage(instance).index_transaction() as connection:
        text = dg.serialize_value(record._replace(event_log_entry=entry))
        connection.execute(update.values(last_materialization=text))


def _storage(instance: dg.DagsterInstance) -> Any:
    return instance.event_log_storage


def _marks_of(key: dg.AssetKey) -> Any:
    return db.and_(_EVENTS.asset_key == key.to_string(), _EVENTS.dagster_event_type == _MATERIALIZATION)


def store_earlier_partitions(
    instance: dg.DagsterInstance,
    key: dg.AssetKey,
    partitions: Sequence[str],
    run: dg.DagsterRun | None,
    tags: Mapping[str, str] | None = None,
) -> None:
    """Mark many partitions in one transaction. One by one, a backfill's records would take an hour.

    Partition status, staleness and backfills read them from the index. The run's own log gets only a
    range's last record, which is stored in the usual way.
    """
    run_id, job_name = (run.run_id, run.job_name) if run else (RUNLESS_RUN_ID, RUNLESS_JOB_NAME)
    data = StepMaterializationData(dg.AssetMaterialization(key, partition="@", tags=tags))
    event = dg.DagsterEvent(_MATERIALIZATION, job_name, event_specific_data=data)
    entry = dg.EventLogEntry(None, logging.INFO, "", run_id, time.time(), None, job_name, event)
    before, after = json.dumps(json.loads(dg.serialize_value(entry)), separators=(",", ":")).split('"@"')
    shared = _storage(instance)._event_to_row(entry) | {"step_key": _ONLY_A_MARK}
    rows = [shared | {"partition": day, "event": f'{before}"{day}"{after}'} for day in partitions]
    with _storage(instance).index_transaction() as connection:
        _delete_marks(connection, _marks_of(key), _EVENTS.partition.in_(partitions))
        connection.execute(SqlEventLogStorageTable.insert(), rows)


def _delete_marks(connection: db.Connection, *conditions: Any) -> None:
    """The newest record stays, since SQLite would give its id to another, which readers would then skip."""
    is_older = _EVENTS.id < db.select(db.func.max(_EVENTS.id)).correlate(None).scalar_subquery()
    is_only_a_mark = _EVENTS.step_key == _ONLY_A_MARK
    connection.execute(SqlEventLogStorageTable.delete().where(*conditions, is_only_a_mark, is_older))


def unmark_outside(instance: dg.DagsterInstance, valid: Mapping[dg.AssetKey, Days | None]) -> None:
    """Open-source Dagster cannot wipe single partitions. A run's own record stays as history, but marks none."""
    changed = set()
    with _storage(instance).index_transaction() as connection:
        for key, days in valid.items():
            first, last = map(str, days or (ALWAYS, NEVER))
            for outside in (_EVENTS.partition < first, _EVENTS.partition > last):
                marks = db.and_(_marks_of(key), outside)
                if connection.execute(db.select(db.exists().where(marks))).scalar():
                    _delete_marks(connection, marks)
                    connection.execute(SqlEventLogStorageTable.update().where(marks).values(partition=None))
                    changed.add(key)
    for key in changed:
        _storage(instance).wipe_asset_cached_status(key)


def count_marked(instance: dg.DagsterInstance, key: dg.AssetKey) -> int:
    with _storage(instance).index_connection() as connection:
        count = db.select(db.func.count(_EVENTS.partition.distinct())).where(_marks_of(key))
        return int(connection.execute(count).scalar_one())


def wait_until_backfill_has_read(instance: dg.DagsterInstance, backfill_id: str) -> None:
    """Wait for the daemon to take in the records stored so far. It looks every 30 seconds."""
    latest = instance.event_log_storage.get_maximum_record_id() or 0
    deadline = time.monotonic() + _LONGEST_WAIT_SECONDS
    while time.monotonic() < deadline:
        backfill: Any = instance.get_backfill(backfill_id)
        if (
            backfill.status.value != "REQUESTED"
            or (backfill.asset_backfill_data.latest_storage_id or 0) >= latest
        ):
            return
        time.sleep(1)


def delete_run(instance: dg.DagsterInstance, run_id: str) -> None:
    """Delete a run with its files, which Dagster only empties. The partitions that it marked stay marked."""
    of_the_run = db.and_(_EVENTS.run_id == run_id, _EVENTS.dagster_event_type == _MATERIALIZATION)
    storage, records = _storage(instance), db.select(_EVENTS.id).where(of_the_run)
    with storage.index_transaction() as connection:
        connection.execute(AssetEventTagsTable.delete().where(AssetEventTagsTable.c.event_id.in_(records)))
        marks = SqlEventLogStorageTable.update().where(of_the_run, _EVENTS.partition.is_not(None))
        connection.execute(marks.values(run_id=RUNLESS_RUN_ID, step_key=_ONLY_A_MARK))
    instance.delete_run(run_id)
    shutil.rmtree(Path(instance.storage_directory(), run_id), ignore_errors=True)
    if path_of := getattr(storage, "path_for_shard", None):
        storage.dispose()
        for suffix in ("", "-wal", "-shm"):
            with suppress(OSError):
                Path(path_of(run_id) + suffix).unlink()
