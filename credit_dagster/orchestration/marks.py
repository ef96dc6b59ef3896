"""Tells Dagster what the planner knows: a partition is marked, and a table is in sync, only while it is valid.

Left to itself, Dagster marks the whole range of a run whatever was computed, never removes a mark, and
cannot see that a summary of a daily table is out of date.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import dagster as dg

from credit_dagster import trading_days
from credit_dagster.engine.plan import Request
from credit_dagster.engine.runner import Runner
from credit_dagster.home import Home
from credit_dagster.ingest.files import has_changes, present_files
from credit_dagster.orchestration import checks, internals
from credit_dagster.orchestration.lineage import FEED_TABLES, parents
from credit_dagster.orchestration.ownership import OUTPUTS, REPORT
from credit_dagster.orchestration.tables import build_metadata, key_of, name_of
from credit_dagster.orchestration.versions import code_versions, data_versions
from credit_dagster.report.site import report_is_current
from credit_dagster.trading_days import Days
from credit_dagster.warehouse.publishing import is_published

Event = dg.AssetMaterialization | dg.AssetCheckEvaluation
_OUT_OF_DATE = {internals.CODE_VERSION_TAG: "out of date"}


def partition_keys(days: Days | None) -> list[str]:
    return trading_days.between(*days).astype(str).tolist() if days else []


def out_of_date(runner: Runner, home: Home) -> set[str]:
    """The assets that `credit run --offline` would make. While files wait to be loaded, that may be any."""
    everything = parents(runner.stages).keys()
    if runner.record.span() is None:
        return set(everything) - runner.written
    if has_changes(runner, present_files(home, runner.settings)):
        return everything - set(FEED_TABLES)
    work = runner.plan(Request())
    due = {table for stage in runner.stages if stage.name in work for table in stage.outputs}
    in_doubt: set[str] = set()
    for stage in runner.stages:  # What an input table changes is known only once it is rebuilt.
        is_due_input = stage.kind == "input" and stage.name in work
        if is_due_input or (stage.kind != "daily" and in_doubt.intersection(stage.inputs)):
            in_doubt.update(stage.outputs)
    due |= in_doubt
    # A model that has failed as it stands would change nothing that is published.
    if not (all(map(runner.record.fault_of, due)) and is_published(runner.warehouse, home)):
        return due | set(OUTPUTS)
    return due if report_is_current(home) else due | {REPORT}


@dataclass
class Marks:
    instance: dg.DagsterInstance
    runner: Runner
    home: Home

    def __post_init__(self) -> None:
        stages = self.runner.stages
        self.parents, self.code_versions = parents(stages), code_versions(self.runner.settings, stages)
        self.daily = {table: stage for stage in stages if stage.kind == "daily" for table in stage.outputs}

    def _tags(self, name: str, versions: dict[str, str]) -> dict[str, str]:
        return internals.version_tags(
            self.code_versions[name],
            versions.get(name, internals.UNCHANGING),
            {key_of(parent): versions.get(parent, internals.UNCHANGING) for parent in self.parents[name]},
        )

    def record(
        self, name: str, days: Days | None = None, run: dg.DagsterRun | None = None, **metadata: Any
    ) -> Iterator[Event]:
        """The events that report an asset as it now stands. Of a daily one, `days` are marked."""
        warehouse, keys = self.runner.warehouse, partition_keys(days)
        is_table = warehouse.has_table(name)
        self.runner.written.discard(name)
        metadata["seconds"] = round(self.runner.seconds.pop(name, 0.0), 3)
        if is_table:
            metadata |= build_metadata(warehouse, name, days)
        tags = self._tags(name, data_versions(self.runner))
        if earlier := keys[:-1]:
            internals.store_earlier_partitions(self.instance, key_of(name), earlier, run, tags)
        yield dg.AssetMaterialization(key_of(name), None, metadata, keys[-1] if keys else None, tags)
        if is_table:
            yield checks.passed_contract(warehouse, name, days)
            if warehouse.contracts[name].warn:
                yield checks.attention(warehouse, name)

    def _record_without_a_run(self, name: str, days: Days | None = None) -> None:
        for event in self.record(name, days):
            self.instance.report_runless_asset_event(event)

    def settle(self) -> None:
        """Take back what is no longer valid, and record what is valid but not shown, as after a kill."""
        records = self.instance.get_asset_records(list(map(key_of, self.parents)))
        latest = {
            name_of(r.asset_entry.asset_key): r.asset_entry.last_materialization_record for r in records
        }
        standing, versions = self.runner.record.standing(), data_versions(self.runner)
        valid = {table: standing.valid_days(stage) for table, stage in self.daily.items()}
        internals.unmark_outside(self.instance, {key_of(table): days for table, days in valid.items()})
        due = out_of_date(self.runner, self.home)
        for name in self.parents:
            record, tags = latest.get(name), self._tags(name, versions)
            stored_tags = record.event_log_entry.tags if record else None
            if name in self.daily:
                has_gaps = internals.count_marked(self.instance, key_of(name)) < len(
                    partition_keys(valid[name])
                )
                if valid[name] and (has_gaps or stored_tags != tags):
                    self._record_without_a_run(name, valid[name])
            elif name not in due and (record is None or name in self.runner.written):
                self._record_without_a_run(name)
            elif record and stored_tags != (wanted := _OUT_OF_DATE if name in due else tags):
                internals.retag_latest(self.instance, record, wanted)
