"""Dagster's SQLite event log, with a range's partition records written in one transaction.

Stock storage opens several connections for every event, which makes a long backfill spend most of
its time on bookkeeping. This builds on Dagster's private API.
"""

import os
import sqlite3
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from functools import partial
from typing import Any

import sqlalchemy as db
from dagster import DagsterEventType, EventLogEntry
from dagster._core.events import (
    ASSET_CHECK_EVENTS,
    ASSET_EVENTS,
    EVENT_TYPE_TO_PIPELINE_RUN_STATUS,
    AssetMaterializationPlannedData,
)
from dagster._core.storage.event_log import SqliteEventLogStorage
from dagster._serdes import ConfigurableClassData, serialize_value

_INTO = (
    "INSERT INTO event_logs (event, partition, timestamp, run_id, dagster_event_type, step_key, asset_key)"
)
_INSERT = f"{_INTO} VALUES (?, ?, ?, ?, ?, ?, ?)"
_ALSO_IN_THE_INDEX = {*ASSET_EVENTS, *ASSET_CHECK_EVENTS, *EVENT_TYPE_TO_PIPELINE_RUN_STATUS}
SHORT_RANGE = 31
"""Up to this many partitions are planned one by one, so that a failed run marks them as failed."""


def enable_batching() -> None:
    """Make this process hand its partition records to the storage in batches."""
    os.environ.setdefault("DAGSTER_EVENT_BATCH_SIZE", "1000")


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


class BatchedEventLogStorage(SqliteEventLogStorage):
    def __init__(self, base_dir: str, inst_data: ConfigurableClassData | None = None) -> None:
        self._engines: dict[str, db.Engine] = {}
        self._known_to_exist: set[str] = set()
        is_new = not os.path.exists(os.path.join(base_dir, "index.db"))
        super().__init__(base_dir, inst_data)
        if is_new:
            self._use_larger_pages()

    def _use_larger_pages(self) -> None:
        """A record is about half of SQLite's usual page, which would leave a third of the file empty."""
        self._close_shards()
        with (
            suppress(sqlite3.OperationalError),
            closing(sqlite3.connect(self.path_for_shard("index"))) as index,
        ):
            index.executescript(
                "PRAGMA journal_mode = DELETE; PRAGMA page_size = 16384; VACUUM; PRAGMA journal_mode = WAL"
            )

    @classmethod
    def from_config_value(
        cls, inst_data: ConfigurableClassData | None, config_value: Any
    ) -> "BatchedEventLogStorage":
        return cls(inst_data=inst_data, **config_value)

    @property
    def supports_partition_subset_in_asset_materialization_planned_events(self) -> bool:
        return True

    @contextmanager
    def _connect(self, shard: str) -> Iterator[db.Connection]:
        """Keep the last few shards open, and let the write-ahead log spare a sync on each commit."""
        with self._db_lock:
            engine = self._engines.pop(shard, None)
            if engine is None or not os.path.exists(self.path_for_shard(shard)):
                engine = db.create_engine(self.conn_string_for_shard(shard), connect_args={"timeout": 120})
                db.event.listen(engine, "connect", lambda raw, _: raw.execute("PRAGMA synchronous = NORMAL"))
                if not self._lay_out_as_the_index(shard):
                    self._initdb(engine)
            self._engines[shard] = engine
            if len(self._engines) > 4:
                self._engines.pop(next(iter(self._engines))).dispose()
            with engine.begin() as connection:
                yield connection

    def _lay_out_as_the_index(self, shard: str) -> bool:
        """Give a new shard the index's tables and version. Returns whether the shard is ready.

        Dagster would load all its migration scripts only to learn the latest version's name.
        """
        version = "SELECT version_num FROM alembic_version"
        try:
            with (
                closing(sqlite3.connect(self.path_for_shard("index"), timeout=120)) as index,
                closing(sqlite3.connect(self.path_for_shard(shard), timeout=120)) as own,
            ):
                found = index.execute(version).fetchone()
                if found and not own.execute("SELECT name FROM sqlite_master").fetchone():
                    layout = index.execute("SELECT sql FROM sqlite_master WHERE name NOT LIKE 'sqlite%'")
                    statements = "".join(f"{sql};" for (sql,) in layout.fetchall())
                    own.executescript(f"PRAGMA journal_mode = WAL; BEGIN IMMEDIATE; {statements}")
                    own.execute("INSERT INTO alembic_version VALUES (?)", found)
                    own.commit()
                return own.execute(version).fetchone() is not None
        except sqlite3.Error:  # As when another process lays it out at the same time.
            return False

    def _exists(self, name: str, look: Callable[[], bool]) -> bool:
        """Dagster inspects the index's layout for many events. What it has once found stays."""
        if name not in self._known_to_exist and look():
            self._known_to_exist.add(name)
        return name in self._known_to_exist

    def has_table(self, table_name: str) -> bool:
        return self._exists(table_name, partial(super().has_table, table_name))

    def has_secondary_index(self, name: str) -> bool:
        return self._exists(f"secondary index {name}", partial(super().has_secondary_index, name))

    def _has_asset_key_col_on_connection(self, conn: db.Connection, column_name: str) -> bool:
        look = partial(super()._has_asset_key_col_on_connection, conn, column_name)
        return self._exists(f"asset_keys.{column_name}", look)

    def _close_shards(self) -> None:
        while self._engines:
            self._engines.popitem()[1].dispose()

    def dispose(self) -> None:
        self._close_shards()
        super().dispose()

    def store_event(self, event: EventLogEntry) -> None:
        """Building a statement with SQLAlchemy takes longer than running it, so the common events go in as rows."""
        if not (events := as_stored(event)):
            return
        if event.dagster_event_type in ASSET_EVENTS:
            self._store_for_one_asset(events)
        elif event.dagster_event and event.dagster_event_type not in _ALSO_IN_THE_INDEX:
            self._store_in_the_run(events)
        else:
            super().store_event(event)

    def store_event_batch(self, events: Sequence[EventLogEntry]) -> None:
        kinds = {
            (e.run_id, e.dagster_event_type, e.dagster_event and e.dagster_event.asset_key) for e in events
        }
        if len(kinds) == 1 and events[0].dagster_event_type == DagsterEventType.ASSET_MATERIALIZATION:
            self._store_for_one_asset(events)
        else:
            super().store_event_batch(events)

    def _store_in_the_run(self, events: Sequence[EventLogEntry]) -> list[tuple[Any, ...]]:
        """Returns the rows that it stored."""
        rows = [
            self._row(event, serialize_value(event), event.get_dagster_event().partition) for event in events
        ]
        with self.run_connection(events[0].run_id) as connection:
            connection.exec_driver_sql(_INSERT, rows)
        return rows

    def _store_for_one_asset(self, events: Sequence[EventLogEntry]) -> None:
        rows = self._store_in_the_run(events)
        with self.index_transaction() as connection:
            connection.exec_driver_sql(_INSERT, rows)
            # The transaction holds the write lock, so the new ids are consecutive.
            last = connection.exec_driver_sql("SELECT max(id) FROM event_logs").scalar_one()
            tags = [
                (last - back, row[-1], key, value, row[2])
                for back, event, row in zip(range(len(rows))[::-1], events, rows, strict=True)
                for key, value in self._tags_for_asset_event(event).items()
            ]
            if tags:
                connection.exec_driver_sql(
                    "INSERT INTO asset_event_tags (event_id, asset_key, key, value, event_timestamp) "
                    "VALUES (?, ?, ?, ?, ?)",
                    tags,
                )
            self._store_asset_event(connection, events[-1], last)

    def _row(self, event: EventLogEntry, text: str, partition: str | None) -> tuple[Any, ...]:
        """In the order of `_INSERT`."""
        found = event.get_dagster_event()
        stamp = self._event_insert_timestamp(event).isoformat(" ", "microseconds")
        asset = found.asset_key.to_string() if found.asset_key else None
        return (
            text,
            partition,
            stamp,
            event.run_id,
            found.event_type_value,
            found.step_key,
            asset,
        )
