"""Running the jobs in this process, and starting the UI."""

import os
import socket
import sys
from datetime import date
from typing import NoReturn

import dagster as dg
import yaml

from credit_dagster import trading_days
from credit_dagster.errors import CreditError
from credit_dagster.home import HOME_VARIABLE, Home, write_atomically
from credit_dagster.orchestration.defs import build_defs
from credit_dagster.orchestration.feeds import OFFLINE_VARIABLE
from credit_dagster.orchestration.instance import fail_abandoned_runs, open_instance
from credit_dagster.orchestration.jobs import COMPUTE, DOWNLOAD, LOAD
from credit_dagster.orchestration.partitions import range_tags
from credit_dagster.orchestration.resources import WAITING, open_runner, progress
from credit_dagster.stages.runner import Days, Runner
from credit_dagster.summary import failed_downloads, file_problems
from credit_dagster.warehouse.database import writer_lock

LOOPBACK = "127.0.0.1"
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
        problems = "".join(
            f"\n{line}"
            for line in [*failed_downloads(runner.warehouse), *file_problems(runner.warehouse)][:3]
        )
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


def start_ui(home: Home, port: int, offline: bool = False) -> NoReturn:
    """Become Dagster's webserver and daemon, on loopback."""
    home.settings()
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind((LOOPBACK, port))
        except OSError as error:
            raise CreditError(
                f"port {port} cannot be used: {error.strerror}. Choose another with --port."
            ) from None
    with writer_lock(home.dagster / "setup"):
        open_instance(home).dispose()  # Create its tables now, or its three processes race to.
    workspace = home.dagster / "workspace.yaml"
    location = {"module_name": "credit_dagster.definitions", "location_name": "credit"}
    write_atomically(workspace, yaml.safe_dump({"load_from": [{"python_module": location}]}))
    progress.info("Dagster's UI will be at http://%s:%d. Stop it with Ctrl-C.", LOOPBACK, port)
    os.chdir(home.dagster)
    os.environ |= {OFFLINE_VARIABLE: "1"} if offline else {}
    command = [sys.executable, "-m", "dagster", "dev", "-w", str(workspace), "-h", LOOPBACK, "-p", str(port)]
    os.execve(
        sys.executable,
        command,
        os.environ | {"DAGSTER_HOME": str(home.dagster), HOME_VARIABLE: str(home.root)},
    )
