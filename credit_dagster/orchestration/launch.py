"""Running the jobs in this process."""

from datetime import date

import dagster as dg

from credit_dagster import trading_days
from credit_dagster.engine.runner import Days, Runner
from credit_dagster.errors import CreditError
from credit_dagster.home import Home
from credit_dagster.orchestration.defs import build_defs
from credit_dagster.orchestration.instance import fail_abandoned_runs, open_instance
from credit_dagster.orchestration.jobs import COMPUTE, DOWNLOAD, LOAD
from credit_dagster.orchestration.partitions import range_tags
from credit_dagster.orchestration.resources import WAITING, open_runner
from credit_dagster.text.input_faults import input_faults
from credit_dagster.text.progress import progress
from credit_dagster.warehouse.database import writer_lock

_QUIET = {"loggers": {"console": {"config": {"log_level": "CRITICAL"}}}}


def run_pipeline(
    home: Home, start: date | None = None, end: date | None = None, download: bool = False
) -> Days:
    """Load the inputs, compute the days that are due, and publish. Returns those days."""
    if start and end and start > end:
        raise CreditError(f"--start {start} is after --end {end}.")
    defs = build_defs(home)
    with writer_lock(home.working, lambda: progress.info(WAITING)), open_instance(home) as instance:
        progress.info("Reading %s", home.inbox)
        fail_abandoned_runs(instance)
        for job in [DOWNLOAD] * download + [LOAD]:
            _execute(defs, job, instance, {})
        with open_runner(home) as runner:
            days = plan(runner, start, end)
        progress.info("Computing %s to %s", *days)
        _execute(defs, COMPUTE, instance, range_tags(days))
    return days


def _execute(defs: dg.Definitions, job: str, instance: dg.DagsterInstance, tags: dict[str, str]) -> None:
    try:
        defs.resolve_job_def(job).execute_in_process(_QUIET, instance, tags=tags)
    except dg.DagsterResourceFunctionError as error:
        raise error.user_exception from None


def plan(runner: Runner, start: date | None = None, end: date | None = None) -> Days:
    """The days asked for, widened to cover any gap before them and any stale days after."""
    if (span := runner.span()) is None:
        problems = "".join(f"\n{line}" for line in input_faults(runner.warehouse)[:3])
        raise CreditError(
            f"no share prices were loaded for a finished trading day, so there is nothing to compute.{problems}"
        )
    pending = runner.pending()
    first = min(start or date.max, pending[0] if pending else date.max)
    last = min(end or span[1], span[1])
    if not len(trading_days.between(max(start or span[0], span[0]), last)):
        raise CreditError(
            f"there is no trading day with prices in that range. Prices run from {span[0]} to {span[1]}."
        )
    if pending and pending[0] <= runner.horizon():
        last = max(last, runner.horizon())
    days = trading_days.between(span[0], last).tolist()
    return next((day for day in days if day >= first), days[-1]), days[-1]
