"""The jobs, which are selections of the one set of assets, and the run that the planner calls for."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import dagster as dg

from credit_dagster.engine.plan import Request
from credit_dagster.engine.runner import Runner
from credit_dagster.engine.stage import Stage, downstream
from credit_dagster.home import Home
from credit_dagster.ingest.files import RAW_TABLES, has_changes
from credit_dagster.orchestration.lineage import FEED_TABLES
from credit_dagster.orchestration.ownership import (
    BACKFILL,
    COMPUTE,
    DOWNLOAD,
    EVENING,
    LOAD,
    OUR_JOB,
    OUTPUTS,
)
from credit_dagster.orchestration.requests import ONLY_DUE, again_from_tags, range_tags
from credit_dagster.orchestration.tables import key_of
from credit_dagster.report.site import report_is_current
from credit_dagster.sources.inbox import InboxFile
from credit_dagster.trading_days import Days
from credit_dagster.warehouse.publishing import is_published


def jobs(stages: Sequence[Stage], users_keys: Sequence[dg.AssetKey] = ()) -> list[Any]:
    """Each names its assets, so that others in the same definitions do not join it unasked."""
    download = list(map(key_of, FEED_TABLES))
    load = [*map(key_of, RAW_TABLES), *(key_of(stage.name) for stage in stages if stage.kind == "input")]
    computed = [key_of(table) for stage in stages if stage.kind != "input" for table in stage.outputs]
    compute = [*computed, *map(key_of, OUTPUTS), *users_keys]
    described = {
        DOWNLOAD: (download, "Fetch what is new from the SEC, FRED, Yahoo and the ECB."),
        LOAD: (load, "Read new and changed files, and find the days that they affect."),
        COMPUTE: (compute, "Compute a range of days from what is loaded, and publish."),
        BACKFILL: (load + compute, "Read the files, compute a range of days, and publish."),
        EVENING: (
            download + load + compute,
            "Download, read the files, compute the days that are due, and publish.",
        ),
    }
    return [
        dg.define_asset_job(
            name,
            dg.AssetSelection.assets(*keys),
            description=text,
            run_tags=OUR_JOB if name in (COMPUTE, BACKFILL) else OUR_JOB | ONLY_DUE,
            executor_def=dg.in_process_executor,
        )
        for name, (keys, text) in described.items()
    ]


def needs_loading(runner: Runner, files: list[InboxFile]) -> bool:
    return has_changes(runner, files) or any(stage.kind == "input" for stage in runner.record.stale())


@dataclass(frozen=True)
class ComputeRun:
    """A run of the `compute` job, cut down to the assets that have work."""

    assets: list[dg.AssetKey]
    days: Days | None
    """From the first day that any daily stage computes to the last."""
    tags: dict[str, str]


def compute_run(runner: Runner, home: Home, request: Request) -> ComputeRun | None:
    """The run that carries out a request once the inputs are loaded; None if there is nothing to do."""
    allowed = [stage for stage in runner.stages if request.only is None or stage.name in request.only]
    work = runner.plan(replace(request, only=[stage.name for stage in allowed if stage.kind != "input"]))
    if not work and is_published(runner.warehouse, home) and report_is_current(home):
        return None
    stages = [stage for stage in runner.stages if stage.name in work]
    ranges = [work[stage.name] for stage in stages if stage.kind == "daily"]
    # A user's strategy that had failed may succeed now, and then its readers have work too.
    readers = downstream(runner.stages, [stage.name for stage in stages if stage.fills])
    stages += [stage for stage in readers if stage.name not in work]
    days = (min(first for first, _ in ranges), max(last for _, last in ranges)) if ranges else None
    return ComputeRun(
        list(map(key_of, [*(table for stage in stages for table in stage.outputs), *OUTPUTS])),
        days,
        ONLY_DUE | again_from_tags(request.again_from) | (range_tags(days) if days else {}),
    )
