"""Marks a partition as materialised in Dagster if and only if it holds valid results.

By default, Dagster marks the whole range of a run whatever was computed, and never removes a mark.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import dagster as dg

from credit_dagster import trading_days
from credit_dagster.engine.runner import Runner
from credit_dagster.engine.stage import Stage
from credit_dagster.ingest.files import RAW_TABLES
from credit_dagster.orchestration import internals
from credit_dagster.orchestration.tables import INBOX, build_metadata, key_of, parents_of
from credit_dagster.orchestration.versions import CodeVersions, data_version
from credit_dagster.trading_days import Days


def partition_keys(days: Days | None) -> list[str]:
    return trading_days.between(*days).astype(str).tolist() if days else []


def daily_tables(stage: Stage) -> list[str]:
    return [table for table in stage.outputs if stage.contract_of(table).daily]


@dataclass
class Marks:
    instance: dg.DagsterInstance
    runner: Runner

    def __post_init__(self) -> None:
        self.code_versions = CodeVersions(self.runner.settings, self.runner.stages)
        self.stage_of = {table: stage for stage in self.runner.stages for table in stage.outputs}

    def materialization(
        self, table: str, key: str | None, metadata: Mapping[str, Any] | None = None
    ) -> dg.AssetMaterialization:
        warehouse, read = self.runner.warehouse, parents_of(table, self.stage_of.get(table))
        parents = {key_of(parent): data_version(warehouse, parent) for parent in read}
        if table in RAW_TABLES:
            parents[INBOX.key] = internals.UNCHANGING
        tags = internals.version_tags(self.code_versions.of(table), data_version(warehouse, table), parents)
        return dg.AssetMaterialization(key_of(table), metadata=metadata, partition=key, tags=tags)

    def withdraw(self) -> None:
        """Take back the marks of the days that are not valid."""
        standing = self.runner.record.standing()
        valid = {
            key_of(table): standing.valid_days(stage)
            for stage in self.runner.stages
            for table in daily_tables(stage)
        }
        internals.unmark_outside(self.instance, valid)

    def restore(self) -> None:
        """Mark what is valid but not marked, as after a kill between the two or a loss of Dagster's history."""
        standing, current = self.runner.record.standing(), []
        for stage in self.runner.stages:
            valid = partition_keys(standing.valid_days(stage)) if stage.kind == "daily" else []
            for table in daily_tables(stage):
                if internals.count_marked(self.instance, key_of(table)) < len(valid):
                    marked = self.instance.get_materialized_partitions(key_of(table))
                    if lacking := [key for key in valid if key not in marked]:
                        last = self.materialization(table, lacking[-1])
                        internals.report_without_a_run(self.instance, last, lacking[:-1])
            if standing.valid_through[stage.name] > trading_days.NEVER and not standing.is_stale(stage):
                current += [table for table in stage.outputs if not stage.contract_of(table).daily]
        if standing.span:
            self._mark_whole([*RAW_TABLES, *current])

    def _mark_whole(self, tables: Iterable[str]) -> None:
        keys = {key_of(table): table for table in tables}
        for key, version in self.instance.get_latest_materialization_code_versions(list(keys)).items():
            table = keys[key]
            # Only a load shows that the raw tables are as the current reader would make them.
            is_checked = table not in RAW_TABLES or "raw.files" in self.runner.written
            if version is None or (is_checked and version != self.code_versions.of(table)):
                record = self.materialization(table, None, build_metadata(self.runner.warehouse, table, None))
                internals.report_without_a_run(self.instance, record, [])

    def settle(self) -> None:
        self.withdraw()
        self.restore()
