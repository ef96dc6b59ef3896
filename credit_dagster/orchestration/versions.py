"""Code and data versions, chosen so that Dagster calls an asset stale only when the planner would."""

import hashlib
from collections.abc import Sequence
from functools import cache, cached_property

from credit_dagster.engine.record import fingerprint
from credit_dagster.engine.stage import Stage
from credit_dagster.orchestration.internals import UNCHANGING
from credit_dagster.settings import Settings
from credit_dagster.sources.inbox import READER_VERSION
from credit_dagster.stages.catalog import all_stages
from credit_dagster.warehouse.contracts import contracts
from credit_dagster.warehouse.database import Warehouse


class CodeVersions:
    """Each covers a stage's code and settings, and those of the stages whose changes reach it."""

    def __init__(self, settings: Settings, stages: Sequence[Stage]) -> None:
        self.settings, self.stages = settings, stages

    @cached_property
    def _by_table(self) -> dict[str, str]:
        versions: dict[str, str] = {}
        passed_on: dict[str, str] = {}
        for stage in self.stages:
            inherited = [passed_on.get(table) for table in stage.inputs]
            versions |= dict.fromkeys(stage.outputs, fingerprint(stage, self.settings, inherited)[:12])
            if stage.kind != "input":  # An input stage finds its own changes, which may be none.
                passed_on |= {table: versions[table] for table in stage.outputs}
        return versions

    def of(self, table: str) -> str:
        return self._by_table.get(table, f"reader-{READER_VERSION}")

    @property
    def of_all(self) -> str:
        return hashlib.sha256(repr(self._by_table).encode()).hexdigest()[:12]


@cache
def _tables_that_change_by_day() -> set[str]:
    read_by_day = [stage for stage in all_stages() if stage.kind in ("daily", "monthly_summary")]
    tables = {table for stage in read_by_day for table in stage.inputs}
    return tables | {name for name in contracts() if name.startswith("feeds.")}


def data_version(warehouse: Warehouse, table: str) -> str:
    """Constant where a change affects only some days of its readers: their partition marks tell which."""
    if table in _tables_that_change_by_day() or warehouse.contracts[table].daily:
        return UNCHANGING
    return str(warehouse.scalar("SELECT max(serial) FROM meta.changes WHERE name = $table", table=table))
