"""Dagster's SQLite event log, with its connections kept open and a range's records written in one transaction.

Stock storage opens several connections for every event, which makes a run spend most of its time on bookkeeping.
"""

import os
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from itertools import groupby
from typing import Any

import sqlalchemy as db
from dagster import AssetKey, DagsterEventType, EventLogEntry
from dagster._core.events import ASSET_EVENTS, AssetMaterializationPlannedData
from dagster._core.storage.event_log import SqliteEventLogStorage
from dagster._core.storage.event_log.schema import SqlEventLogStorageTable

from credit_dagster import system

_OPEN_SHARDS = 4
_ON_CONNECT = "PRAGMA synchronous = NORMAL; PRAGMA journal_size_limit = 4000000"
_COMPACT = """
PRAGMA journal_mode = DELETE; PRAGMA page_size = 16384; PRAGMA auto_vacuum = FULL; VACUUM; PRAGMA journal_mode = WAL
"""
"""A record would leave nearly half of SQLite's usual page empty, and deleted ones would keep their space."""
SHORT_RANGE = 31
"""Up to this many partitions are planned one by one, so that a failed run marks them as failed."""


def as_stored(event: EventLogEntry) -> list[EventLogEntry]:
    """An event as it should be stored, which differs only for a run's plan.

    Checks are not planned. A step with nothing to do evaluates none, and a planned one would then show as
    skipped, in place of its last result.
    """
    plan = event.dagster_event
    if plan and plan.event_type == DagsterEventType.ASSET_CHECK_EVALUATION_PLANNED:
        return []
    if plan and plan.event_type == DagsterEventType.ASSET_MATERIALIZATION_PLANNED:
        data = plan.asset_materialization_planned_data
        if (
            data.partitions_subset is not None
            and 0 < len(keys := list(data.partitions_subset.get_partition_keys())) <= SHORT_RANGE
        ):
            days = [AssetMaterializationPlannedData(data.asset_key, key) for key in keys]
            return [event._replace(dagster_event=plan._replace(event_specific_data=day)) for day in days]
    return [event]


def _run_and_asset(event: EventLogEntry) -> tuple[str, DagsterEventType | None, AssetKey | None]:
    is_of_an_asset = event.dagster_event_type in ASSET_EVENTS
    return (
        event.run_id,
        event.dagster_event_type,
        event.get_dagster_event().asset_key if is_of_an_asset else None,
    )


class BatchedEventLogStorage(SqliteEventLogStorage):
    def __init__(self, base_dir: str, inst_data: Any = None) -> None:
        self._engines: dict[str, db.Engine] = {}
        self._tables_found: set[str] = set()
        is_new = not os.path.exists(os.path.join(base_dir, "index.db"))
        super().__init__(base_dir, inst_data)
        if is_new:
            self.dispose()
            with (
                suppress(sqlite3.OperationalError),
                closing(sqlite3.connect(self.path_for_shard("index"))) as index,
            ):
                index.executescript(_COMPACT)

    @classmethod
    def from_config_value(cls, inst_data: Any, config_value: Any) -> "BatchedEventLogStorage":
        return cls(inst_data=inst_data, **config_value)

    @property
    def supports_partition_subset_in_asset_materialization_planned_events(self) -> bool:
        return True

    @contextmanager
    def _connect(self, shard: str) -> Iterator[db.Connection]:
        """Keep the last few shards open, and let the write-ahead log spare a sync on each commit."""
        with system.uninterrupted(), self._db_lock:  # A cancel inside a statement would leave the log locked.
            engine = self._engines.pop(shard, None)
            if engine is None or not os.path.exists(self.path_for_shard(shard)):
                engine = db.create_engine(self.conn_string_for_shard(shard), connect_args={"timeout": 120})
                db.event.listen(engine, "connect", lambda raw, _: raw.executescript(_ON_CONNECT))
                self._initdb(engine)
            self._engines[shard] = engine
            if len(self._engines) > _OPEN_SHARDS:
                self._engines.pop(next(iter(self._engines))).dispose()
            with engine.begin() as connection:
                yield connection

    def has_table(self, table_name: str) -> bool:
        """Dagster would open the index anew to ask this for each event."""
        if table_name not in self._tables_found and super().has_table(table_name):
            self._tables_found.add(table_name)
        return table_name in self._tables_found

    def dispose(self) -> None:
        while self._engines:
            self._engines.popitem()[1].dispose()
        super().dispose()

    def store_event(self, event: EventLogEntry) -> None:
        self.store_event_batch([event])

    def store_event_batch(self, events: Sequence[EventLogEntry]) -> None:
        stored = (each for event in events for each in as_stored(event))
        for (_, _, asset), alike in groupby(stored, _run_and_asset):
            if asset:
                self._store_for_one_asset(list(alike))
            else:
                for event in alike:
                    super().store_event(event)

    def _store_for_one_asset(self, events: Sequence[EventLogEntry]) -> None:
        rows, insert = list(map(self._event_to_row, events)), SqlEventLogStorageTable.insert()
        with self.run_connection(events[0].run_id) as connection:
            connection.execute(insert, rows)
        with self.index_transaction() as connection:
            ids = sorted(connection.scalars(insert.returning(SqlEventLogStorageTable.c.id), rows))
            self._store_asset_event_tags(connection, events, ids)
            self._store_asset_event(connection, events[-1], ids[-1])
