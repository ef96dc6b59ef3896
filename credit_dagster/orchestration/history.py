"""Dagster's run history: runs that died are failed, and old ones are deleted."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime, timedelta
from itertools import islice
from pathlib import Path

from dagster import DagsterInstance, DagsterRunStatus, RunsFilter
from filelock import FileLock, Timeout

from credit_dagster.home import Home
from credit_dagster.orchestration.internals import delete_run
from credit_dagster.orchestration.ownership import is_our_job, is_our_run

UNDER_WAY = [
    DagsterRunStatus.NOT_STARTED,
    DagsterRunStatus.STARTING,
    DagsterRunStatus.STARTED,
    DagsterRunStatus.CANCELING,
]
_FINISHED = [DagsterRunStatus.SUCCESS, DagsterRunStatus.FAILURE, DagsterRunStatus.CANCELED]
_TIME_TO_START = timedelta(minutes=5)
_DELETED_AT_ONCE = 50
_FOR_EVER_DAYS = 18_000


def _lock_file(home: Home, run_id: str) -> Path:
    return home.state / "runs" / f"{run_id}.lock"


@contextmanager
def shown_alive(home: Home, run_id: str) -> Iterator[None]:
    """Hold a lock for a run. The system releases it if the process dies, and the file then stays behind."""
    path = _lock_file(home, run_id)
    path.parent.mkdir(parents=True, exist_ok=True)
    mark = path.with_suffix(".began")
    try:
        with FileLock(path):
            mark.touch()
            yield
    finally:
        _forget(home, run_id)


def _forget(home: Home, run_id: str) -> None:
    for suffix in (".began", ".lock"):
        with suppress(OSError):
            _lock_file(home, run_id).with_suffix(suffix).unlink()


def _has_died(home: Home, run_id: str) -> bool | None:
    """None if no process has the run: it has yet to start, or is just ending."""
    path = _lock_file(home, run_id)
    if not path.with_suffix(".began").exists():
        return None
    try:
        with FileLock(path, timeout=0):
            return path.with_suffix(".began").exists() or None
    except Timeout:
        return False


def fail_abandoned_runs(instance: DagsterInstance, home: Home) -> None:
    """They would otherwise show as running for ever, and count against the queue's limit.

    Call it holding the warehouse, so that no `credit run` is between two of its runs.
    """
    now = datetime.now(UTC)
    for record in instance.get_run_records(RunsFilter(statuses=UNDER_WAY)):
        run = record.dagster_run
        has_died = _has_died(home, run.run_id)
        # From the lineage, a user's executor may give each step a process, so that none has the run in between.
        is_between_steps = run.status == DagsterRunStatus.STARTED and not is_our_job(run)
        if has_died is None and is_our_run(run, home) and not is_between_steps:
            has_died = now - record.update_timestamp > _TIME_TO_START or not _daemon_is_alive(instance, now)
        if not has_died:
            continue
        if run.status == DagsterRunStatus.CANCELING:
            instance.report_run_canceled(run)
        else:
            instance.report_run_failed(
                run, "Its process ended. Finished steps are kept, and the next run resumes."
            )
        _forget(home, run.run_id)


def _daemon_is_alive(instance: DagsterInstance, now: datetime) -> bool:
    """If so, it may be starting a run."""
    beats = [beat.timestamp for beat in instance.get_daemon_heartbeats().values()]
    return now.timestamp() - max(beats, default=0) < 120


def tidy_history(instance: DagsterInstance, home: Home) -> None:
    fail_abandoned_runs(instance, home)
    age = timedelta(days=min(home.settings().operation.history_days, _FOR_EVER_DAYS))
    old = RunsFilter(statuses=_FINISHED, updated_before=datetime.now(UTC) - age)
    ours = (run for run in instance.get_runs(old) if is_our_run(run, home))
    for run in islice(ours, _DELETED_AT_ONCE):
        delete_run(instance, run.run_id)
