"""Code and data versions, chosen so that Dagster calls an asset stale only when the planner would."""

import hashlib
from collections.abc import Sequence

from credit_dagster.engine.record import fingerprint
from credit_dagster.engine.runner import Runner
from credit_dagster.engine.stage import Stage
from credit_dagster.ingest.files import RAW_TABLES
from credit_dagster.orchestration.lineage import FEED_TABLES
from credit_dagster.orchestration.ownership import PUBLISHED, REPORT, WEBHOOK
from credit_dagster.report.site import REPORT_VERSION
from credit_dagster.settings import Settings
from credit_dagster.sources.inbox import READER_VERSION


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:12]


def code_versions(settings: Settings, stages: Sequence[Stage]) -> dict[str, str]:
    """By asset. Each covers its code and settings, and those of the stages whose changes reach it.

    So a changed setting shows as soon as the definitions are reloaded, before any run has seen it.
    """
    versions = dict.fromkeys(FEED_TABLES, "1")
    versions |= dict.fromkeys(RAW_TABLES, digest(READER_VERSION, settings.aliases, settings.files))
    passed_on: dict[str, str] = {}
    for stage in stages:
        inherited = [passed_on.get(table) for table in stage.inputs]
        versions |= dict.fromkeys(stage.outputs, fingerprint(stage, settings, inherited)[:12])
        if stage.kind != "input":  # An input stage finds its own changes, which may be none.
            passed_on |= {table: versions[table] for table in stage.outputs}
    of_all = digest(versions)
    return versions | {PUBLISHED: of_all, WEBHOOK: of_all, REPORT: digest(of_all, REPORT_VERSION, settings)}


def data_versions(runner: Runner) -> dict[str, str]:
    """A table that a daily stage reads or writes has none: its changes affect some days, and the marks tell which."""
    serials = dict(
        runner.warehouse.execute("SELECT name, max(serial) FROM meta.changes GROUP BY 1").fetchall()
    )
    serials[PUBLISHED] = max(serials.values(), default=0)
    daily = [stage for stage in runner.stages if stage.kind == "daily"]
    by_day = {table for stage in daily for table in (*stage.inputs, *stage.outputs)}
    return {name: str(serial) for name, serial in serials.items() if name not in by_day}
