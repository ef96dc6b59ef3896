"""The evening schedule, and the sensors for changed inputs and failed runs."""

import hashlib
import json
import time
from datetime import UTC, date, datetime, timedelta
from typing import NoReturn

import dagster as dg

from credit_dagster import trading_days
from credit_dagster.engine.runner import NEVER, Runner
from credit_dagster.errors import CreditError
from credit_dagster.home import Home
from credit_dagster.ingest.files import has_changes, present_files
from credit_dagster.orchestration import webhook
from credit_dagster.orchestration.instance import fail_abandoned_runs
from credit_dagster.orchestration.jobs import COMPUTE, EVENING, LOAD, jobs
from credit_dagster.orchestration.partitions import range_tags
from credit_dagster.orchestration.resources import open_runner
from credit_dagster.warehouse.published import open_published

Decision = dg.RunRequest | dg.SkipReason
_BUSY = [dg.DagsterRunStatus.QUEUED, dg.DagsterRunStatus.STARTING, dg.DagsterRunStatus.STARTED]


def evening_request(home: Home, now: datetime) -> Decision:
    """A run from the first day not yet published to the last whose session has ended."""
    last, first = trading_days.last_finished(now), home.settings().data.first_day
    if published := _published_through(home):
        first = published + timedelta(days=1)
    if not len(days := trading_days.between(first, last)):
        today = now.date()
        is_open = len(trading_days.between(today, today)) and last < today
        return dg.SkipReason(
            f"The session of {today} has not ended." if is_open else f"Nothing is due after {last}."
        )
    return dg.RunRequest(run_key=f"{days[0]}:{last}", tags=range_tags((days[0].item(), last)))


def _published_through(home: Home) -> date | None:
    try:
        with open_published(home.published) as warehouse:
            return warehouse.scalar("SELECT max(stored_through) FROM meta.stages")
    except CreditError:
        return None


def evening_schedule(home: Home) -> dg.ScheduleDefinition:
    settings = home.settings()

    @dg.schedule(
        cron_schedule=f"{settings.operation.evening_run:%-M %-H} * * 1-5",
        job_name=EVENING,
        execution_timezone=trading_days.TIMEZONE,
        default_status=dg.DefaultScheduleStatus.STOPPED
        if settings.simulated
        else dg.DefaultScheduleStatus.RUNNING,
    )
    def every_evening(context: dg.ScheduleEvaluationContext) -> Decision:
        """Runs the trading day that has just ended, and any that were missed."""
        return evening_request(home, context.scheduled_execution_time)

    return every_evening


class _Busy(Exception):
    pass


def _give_way() -> NoReturn:
    raise _Busy


def change_request(home: Home, runner: Runner, memory: dict[str, object]) -> Decision:
    """First a run that loads what changed, and on a later tick one that computes the days affected.

    A run that fails is asked for again after an hour, or as soon as anything changes.
    """
    listing = hashlib.sha256(
        repr((present_files(home, runner.settings), runner.settings)).encode()
    ).hexdigest()
    is_settled, memory["listing"] = memory.get("listing") == listing, listing
    state = hashlib.sha256(
        repr((listing, sorted(runner.valid_through().items()), time.time() // 3600)).encode()
    ).hexdigest()[:16]
    stale = runner.stale() if runner.span() else []
    if has_changes(runner, home) or any(stage.kind == "input" for stage in stale):
        if not is_settled:
            return dg.SkipReason("Something has changed; waiting for it to stop changing.")
        memory["loaded"] = True
        return dg.RunRequest(run_key=f"load:{state}", job_name=LOAD)
    span, was_loaded = runner.span(), memory.pop("loaded", False)
    if span and (was_loaded or (stale and runner.horizon() > NEVER)):
        first, last = runner.pending() or (span[1], span[1])
        last = last if was_loaded else runner.horizon()
        return dg.RunRequest(
            run_key=f"compute:{state}", job_name=COMPUTE, tags=range_tags((min(first, last), last))
        )
    return dg.SkipReason("Nothing has changed.")


def change_sensor(home: Home) -> dg.SensorDefinition:
    @dg.sensor(
        jobs=[job for job in jobs() if job.name in (LOAD, COMPUTE)],
        minimum_interval_seconds=home.settings().operation.sensor_seconds,
        default_status=dg.DefaultSensorStatus.RUNNING,
    )
    def inputs_changed(context: dg.SensorEvaluationContext) -> Decision:
        """Notices new, changed and removed files and changed settings, and recomputes what they affect."""
        fail_abandoned_runs(context.instance)
        # A long run is seen by its lock. The time limit only keeps one that never started from blocking.
        recent = dg.RunsFilter(statuses=_BUSY, updated_after=datetime.now(UTC) - timedelta(minutes=5))
        backfills = [backfill.status.value for backfill in context.instance.get_backfills(limit=5)]
        if "REQUESTED" in backfills or context.instance.get_run_ids(recent, limit=1):
            return dg.SkipReason("A run or a backfill is under way.")
        memory = json.loads(context.cursor or "{}")
        try:
            with open_runner(home, _give_way) as runner:
                decision = change_request(home, runner, memory)
        except _Busy:
            return dg.SkipReason("A run holds the warehouse.")
        context.update_cursor(json.dumps(memory))
        return decision

    return inputs_changed


@dg.run_failure_sensor(monitor_all_code_locations=True, default_status=dg.DefaultSensorStatus.RUNNING)
def failure_webhook(context: dg.RunFailureSensorContext) -> None:
    """Posts each failed run to $CREDIT_WEBHOOK_URL, if that is set."""
    run, steps = context.dagster_run, [event.step_key for event in context.get_step_failure_events()]
    where = f" at {', '.join(map(str, steps))}" if steps else ""
    webhook.post(
        f"The credit run {run.run_id[:8]} ({run.job_name}) failed{where}.", run_id=run.run_id, steps=steps
    )
