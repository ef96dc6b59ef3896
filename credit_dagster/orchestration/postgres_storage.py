"""Dagster's Postgres event log, planning a range of partitions as `event_storage` does."""

from collections.abc import Mapping
from typing import Any

from dagster import EventLogEntry
from dagster_postgres import PostgresEventLogStorage
from dagster_postgres.utils import pg_url_from_config

from credit_dagster.orchestration.event_storage import as_stored


class RangeEventLogStorage(PostgresEventLogStorage):
    @classmethod
    def from_config_value(cls, inst_data: Any, config_value: Mapping[str, Any]) -> "RangeEventLogStorage":
        return cls(inst_data=inst_data, postgres_url=pg_url_from_config(config_value))

    @property
    def supports_partition_subset_in_asset_materialization_planned_events(self) -> bool:
        return True

    def store_event(self, event: EventLogEntry) -> None:
        for stored in as_stored(event):
            super().store_event(stored)
