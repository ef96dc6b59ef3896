"""The evening schedule, and the sensors for changed inputs and failed runs."""

import json
import time
from collections.abc import Collection, Sequence
from datetime import datetime, timedelta
from typing import Any, NoReturn

import dagster as dg

from credit_dagster import trading_days
from credit_dagster.engine.plan import Request
from credit_dagster.engine.runner import Runner
from credit_dagster.engine.stage import Stage
from credit_dagster.home import Home
from credit_dagster.ingest.files import present_files
from credit_dagster.orchestration import webhook
from credit_dagster.orchestration.history import UNDER_WAY, tidy_history
from credit_dagster.orchestration.jobs import compute_run, needs_loading
from credit_dagster.orchestration.marks import Marks
from credit_dagster.orchestration.ownership import (
    COMPUTE,
    EVENING,
    JOBS,
    LOAD,
    holds_ours,
    is_our_job,
    is_our_run,
)
from credit_dagster.orchestration.requests import FAILED_TABLE_TAG, range_tags
from credit_dagster.orchestration.resources import open_runner
from credit_dagster.orchestration.versions import digest
from credit_dagster.trading_days import ALWAYS, NEVER
from credit_dagster.warehouse.published import published_through
from credit_dagster.warehouse.publishing import publication

Decision = dg.RunRequest | dg.SkipReason
_STILL_CHANGING = "Something has changed; waiting for it to stop changing."


def evening_request(home: Home, now: datetime) -> Decision:
    """A run from the first day not yet published to the last whose session has ended."""
    last, first = trading_days.last_finished(now), home.settings().data.first_day
    if published := published_through(home.published):
        first = published + timedelta(days=1)
    if not len(days := trading_days.between(first, last)):
        today = now.date()
        is_open = len(trading_days.between(today, today)) and last < today
        return dg.SkipReason(
            f"The session of {today} has not ended." if is_open else f"Nothing is due after {last}."
        )
    return dg.RunRequest(run_key=f"{days[0]}:{last}", tags=range_tags((days[0].item(), last)))


def evening_schedule(home: Home) -> dg.ScheduleDefinition:
    settings = home.settings()
    evening = settings.operation.evening_run

    @dg.schedule(
        cron_schedule=f"{evening.minute} {evening.hour} * * 1-5",
        job_name=EVENING,
        description="Downloads and runs the trading day that has just ended, with any that were missed.",
        execution_timezone=trading_days.TIMEZONE,
        default_status=dg.DefaultScheduleStatus.STOPPED
        if settings.simulated
        else dg.DefaultScheduleStatus.RUNNING,
    )
    def every_evening(context: dg.ScheduleEvaluationContext) -> Decision:
        return evening_request(home, context.scheduled_execution_time)

    return every_evening


class _Busy(Exception):
    pass


def _give_way() -> NoReturn:
    raise _Busy


def _models_in(stages: Sequence[Stage]) -> list[object]:
    return [(stage.contract, stage.sql) for stage in stages if stage.is_users]


def change_request(
    home: Home,
    runner: Runner,
    memory: dict[str, object],
    loaded: Sequence[Stage] = (),
    users_keys: Sequence[dg.AssetKey] = (),
) -> Decision:
    """First a run that loads what changed, and on a later tick one that computes what the planner calls for.

    A run that fails is asked for again after an hour, or as soon as anything changes.
    Users' models wait while they differ from those in `loaded`, the stages of the loaded definitions.
    """
    files, standing = present_files(home, runner.settings), runner.record.standing()
    models = _models_in(runner.stages)
    listing = digest(files, runner.settings, models)
    is_settled, memory["listing"] = memory.get("listing") == listing, listing
    hour = time.time() // 3600
    attempt = digest(listing, sorted(standing.valid_through.items()), publication(runner.warehouse), hour)
    if files and needs_loading(runner, files):
        if not is_settled:
            return dg.SkipReason(_STILL_CHANGING)
        memory["loaded"] = True
        return dg.RunRequest(run_key=f"load:{attempt}", job_name=LOAD)
    # New files may bring new days. Without any, a home that was stopped short with --end stays so.
    through = ALWAYS if memory.get("loaded") else standing.horizon
    only = [stage.name for stage in runner.stages if not stage.is_users or models == _models_in(loaded)]
    if standing.span and through > NEVER and (run := compute_run(runner, home, Request(through, only=only))):
        if home.settings() != runner.settings:  # The plan is for the earlier ones, and its run would fail.
            return dg.SkipReason(_STILL_CHANGING)
        assets = [*run.assets, *(users_keys if run.days else ())]
        return dg.RunRequest(f"compute:{attempt}", job_name=COMPUTE, tags=run.tags, asset_selection=assets)
    memory.pop("loaded", None)
    return dg.SkipReason("Nothing has changed.")


def change_sensor(
    home: Home, jobs: Sequence[Any], stages: Sequence[Stage], users_keys: Sequence[dg.AssetKey]
) -> dg.SensorDefinition:
    @dg.sensor(
        jobs=[job for job in jobs if job.name in (LOAD, COMPUTE)],
        description="Notices changed files, settings and models, and computes again what they affect.",
        minimum_interval_seconds=home.settings().operation.sensor_seconds,
        default_status=dg.DefaultSensorStatus.RUNNING,
    )
    def inputs_changed(context: dg.SensorEvaluationContext) -> Decision:
        instance, memory = context.instance, json.loads(context.cursor or "{}")
        try:
            with open_runner(home, _give_way) as runner:
                tidy_history(instance, home)
                Marks(instance, runner, home).settle()
                if _is_busy(instance, home):
                    return dg.SkipReason("A run or a backfill is under way.")
                decision = change_request(home, runner, memory, stages, users_keys)
        except _Busy:
            return dg.SkipReason("A run holds the warehouse.")
        context.update_cursor(json.dumps(memory))
        return decision

    return inputs_changed


def _is_busy(instance: dg.DagsterInstance, home: Home) -> bool:
    """Whether a backfill or a run that holds any of our assets is unfinished."""
    for backfill in instance.get_backfills(limit=20):
        is_ours = backfill.job_name in JOBS or holds_ours(backfill.asset_selection, home)
        if is_ours and backfill.status.value == "REQUESTED":
            return True
    return any(
        is_our_job(run) or holds_ours(run.asset_selection, home)
        for run in instance.get_runs(dg.RunsFilter(statuses=[dg.DagsterRunStatus.QUEUED, *UNDER_WAY]))
    )


def failure_sensor(
    home: Home, our_steps: Collection[str], users_steps: Collection[str]
) -> dg.SensorDefinition:
    @dg.run_failure_sensor(
        description="Posts each failure of this pipeline to $CREDIT_WEBHOOK_URL, if that is set.",
        monitor_all_code_locations=True,
        default_status=dg.DefaultSensorStatus.RUNNING,
    )
    def failure_webhook(context: dg.RunFailureSensorContext) -> None:
        run, failed = context.dagster_run, [event.step_key for event in context.get_step_failure_events()]
        if is_our_run(run, home):
            steps = [step for step in failed if step not in users_steps]
            is_ours = bool(steps) or not failed
        else:
            has_ours = holds_ours(run.asset_selection, home)
            steps = [step for step in failed if has_ours and step in our_steps]
            is_ours = bool(steps)
        if not is_ours:
            return
        place = run.tags.get(FAILED_TABLE_TAG) or ", ".join(map(str, steps))
        where = f" at {place}" if place else ""
        text = f"The credit run {run.run_id[:8]} ({run.job_name}) failed{where}."
        webhook.post(settings, text, run_id=run.run_id, steps=steps)

    settings = home.settings()  # Now, since a fault in the settings may be why a run fails.
    return failure_webhook
