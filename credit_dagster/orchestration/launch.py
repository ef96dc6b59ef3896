"""Running the jobs in this process."""

from collections.abc import Sequence
from datetime import date

import dagster as dg

from credit_dagster import trading_days
from credit_dagster.engine.plan import Request
from credit_dagster.engine.runner import Runner
from credit_dagster.errors import CreditError
from credit_dagster.home import Home
from credit_dagster.ingest.files import present_files
from credit_dagster.orchestration import webhook
from credit_dagster.orchestration.defs import build_defs
from credit_dagster.orchestration.history import tidy_history
from credit_dagster.orchestration.instance import open_instance
from credit_dagster.orchestration.jobs import compute_run, needs_loading
from credit_dagster.orchestration.marks import Marks
from credit_dagster.orchestration.ownership import COMPUTE, DOWNLOAD, LOAD, WEBHOOK
from credit_dagster.orchestration.requests import ONLY_DUE
from credit_dagster.orchestration.resources import open_runner
from credit_dagster.text.input_faults import input_faults
from credit_dagster.text.progress import progress
from credit_dagster.trading_days import ALWAYS, NEVER, Days

_QUIET = {"loggers": {"console": {"config": {"log_level": "CRITICAL"}}}}


def run_pipeline(
    home: Home, start: date | None = None, end: date | None = None, download: bool = False
) -> Days:
    """Load the inputs, compute what is due, and publish. Returns the days computed, or else the last one stored."""
    if start and end and start > end:
        raise CreditError(f"--start {start} is after --end {end}.")
    with open_runner(home) as runner, open_instance(home) as instance:
        defs = build_defs(home, runner)

        def execute(job: str, tags: dict[str, str], assets: Sequence[dg.AssetKey] | None = None) -> None:
            defs.resolve_job_def(job).execute_in_process(_QUIET, instance, tags=tags, asset_selection=assets)

        progress.info("Reading %s", home.inbox)
        tidy_history(instance, home)
        if download:
            execute(DOWNLOAD, ONLY_DUE)
        files = present_files(home, runner.settings)
        # With no files at all, it is the load that says so.
        if not files or needs_loading(runner, files):
            execute(LOAD, ONLY_DUE)
        else:  # A run does this as it ends.
            Marks(instance, runner, home).settle()
        _require_prices(runner, start or NEVER, end or ALWAYS)
        if run := compute_run(runner, home, Request(through=end or ALWAYS, again_from=start or ALWAYS)):
            if run.days:
                progress.info("Computing %s to %s", *run.days, extra={"tables_due": len(run.assets)})
            execute(COMPUTE, run.tags, run.assets)
        else:
            progress.info("Everything is up to date.")
            if webhook.is_set():  # Alerts that it refused last time are still waiting.
                execute(COMPUTE, ONLY_DUE, [dg.AssetKey(WEBHOOK)])
        last_stored = runner.record.standing().horizon
    return run.days if run and run.days else (last_stored, last_stored)


def _require_prices(runner: Runner, first: date, last: date) -> None:
    if (span := runner.record.span()) is None:
        problems = "".join(f"\n{line}" for line in input_faults(runner.warehouse)[:3])
        raise CreditError(
            "no share prices, and no statements of an unlisted firm, were loaded for a finished trading day, "
            f"so there is nothing to compute.{problems}"
        )
    if not trading_days.within(max(first, span[0]), min(last, span[1])):
        raise CreditError(
            f"there is no trading day with prices in that range. Prices run from {span[0]} to {span[1]}."
        )
