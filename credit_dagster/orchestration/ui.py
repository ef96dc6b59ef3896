"""`credit ui`: Dagster's own launcher, with a line for each run and a reload when the settings or models change."""

import json
import os
import re
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NoReturn
from urllib.request import ProxyHandler, Request, build_opener

import click
import yaml
from dagster import DagsterEventType, DagsterInstance, DagsterRunStatus, RunRecord, RunsFilter

from credit_dagster import system
from credit_dagster.errors import CreditError
from credit_dagster.home import HOME_VARIABLE, OFFLINE_VARIABLE, Home, write_atomically
from credit_dagster.orchestration.instance import dagster_home, open_instance
from credit_dagster.text.plain_text import printable
from credit_dagster.text.progress import progress
from credit_dagster.warehouse.database import writer_lock

LOOPBACK = "127.0.0.1"
_RELOAD = 'mutation { reloadRepositoryLocation(repositoryLocationName: "credit") { __typename } }'
_LOG_LINE = re.compile(
    r" - (?P<level>DEBUG|INFO|WARNING|ERROR|CRITICAL) - (?P<of_a_run>\S+ - [0-9a-f-]{36} - )?"
)
_NEEDLESS_WARNINGS = ("ignore:Parameter `backfill_policy`", "ignore:Function `dev_command`")
"""A user's daily asset must have that policy, and `dagster dev` advertises a successor that is not installed."""
_OUTCOMES = {
    DagsterRunStatus.SUCCESS: "succeeded",
    DagsterRunStatus.FAILURE: "FAILED",
    DagsterRunStatus.CANCELED: "was cancelled",
}


def start_ui(home: Home, port: int, offline: bool = False, definitions: Path | None = None) -> None:
    """Serve on loopback until asked to stop. `definitions` is a user's file, which is loaded in place of ours."""
    home.settings()
    _require_free(port)
    system.stop_on_request()
    progress.info("Starting Dagster's UI at http://%s:%d. Stop it with Ctrl-C.", LOOPBACK, port)

    def refuse() -> None:
        raise CreditError(f"{home.root}: `credit ui` is already running for this home.")

    # Opening the instance first creates its tables, which Dagster's processes would otherwise race to do.
    with writer_lock(home.dagster / "service", refuse), open_instance(home) as instance:
        server = _launch(home, port, offline, definitions and definitions.resolve())
        try:
            _watch(server, home, port, definitions, instance)
        except KeyboardInterrupt:
            progress.info("Stopping.")
        finally:
            assert server.stdin
            server.stdin.close()
            server.wait()


def _launch(home: Home, port: int, offline: bool, definitions: Path | None) -> subprocess.Popen[str]:
    code = {"python_module": {"module_name": "credit_dagster.definitions"}}
    if definitions:
        code = {
            "python_file": {"relative_path": str(definitions), "working_directory": str(definitions.parent)}
        }
    workspace = dagster_home(home) / "service.yaml"
    location = {kind: place | {"location_name": "credit"} for kind, place in code.items()}
    write_atomically(workspace, yaml.safe_dump({"load_from": [location]}))
    environment = (
        os.environ
        | {
            "DAGSTER_HOME": str(workspace.parent),
            HOME_VARIABLE: str(home.root),
            "PYTHONWARNINGS": ",".join(filter(None, [*_NEEDLESS_WARNINGS, os.environ.get("PYTHONWARNINGS")])),
            "no_grpc_proxy": f"localhost,{LOOPBACK}",  # Else Dagster's processes would call each other through a proxy.
        }
    )
    if offline:
        environment[OFFLINE_VARIABLE] = "1"
    options = ["-w", str(workspace), "-h", LOOPBACK, "-p", str(port), "--log-level", "warning"]
    server = subprocess.Popen(
        [sys.executable, "-m", "credit_dagster.orchestration.dev_server", "dev", *options],
        cwd=home.dagster,
        env=environment,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        errors="replace",
    )
    threading.Thread(target=_show_warnings, args=[server.stdout], daemon=True).start()
    return server


def _watch(
    server: subprocess.Popen[str], home: Home, port: int, definitions: Path | None, instance: DagsterInstance
) -> NoReturn:
    def pause() -> None:
        has_ended = server.poll() is not None
        time.sleep(0.5)  # Ctrl-C reaches every process, and may reach this one last.
        if has_ended:
            raise CreditError("one of Dagster's processes has ended, so the UI has stopped.")

    began, loaded, shown = datetime.now(UTC), _definitions_bytes(home, definitions), set()
    while (answer := _ask(port, "{ assetNodes { id } }")) is None:
        pause()
    progress.info(
        "The UI is ready." if answer["assetNodes"] else "The UI is up, but it could not load the assets."
    )
    while True:
        ended = instance.get_run_records(RunsFilter(statuses=list(_OUTCOMES), updated_after=began), limit=20)
        for record in reversed(ended):
            if record.dagster_run.run_id not in shown:
                shown.add(record.dagster_run.run_id)
                progress.info("%s  %s", f"{datetime.now():%Y-%m-%d %H:%M:%S}", _run_line(instance, record))
        if (current := _definitions_bytes(home, definitions)) != loaded:
            loaded = current
            progress.info("%s", _reload(home, port))
        pause()


def _ask(port: int, query: str) -> dict[str, Any] | None:
    """None if the webserver does not answer."""
    body, headers = json.dumps({"query": query}).encode(), {"Content-Type": "application/json"}
    request = Request(f"http://{LOOPBACK}:{port}/graphql", body, headers)
    with suppress(OSError), build_opener(ProxyHandler({})).open(request, timeout=180) as reply:
        return json.load(reply)["data"]
    return None


def _definitions_bytes(home: Home, definitions: Path | None) -> dict[Path, bytes]:
    found = {}
    for path in filter(None, [home.settings_file, definitions, *home.models.glob("[!.]*")]):
        with suppress(OSError):
            found[path] = path.read_bytes()
    return found


def _reload(home: Home, port: int) -> str:
    try:
        home.settings()
    except CreditError as error:
        return f"The assets were not reloaded: {printable(str(error))}"
    if _ask(port, _RELOAD) is None:
        return "The assets were not reloaded, since the webserver did not answer."
    return "The settings or models have changed, and the assets were reloaded."


def _run_line(instance: DagsterInstance, record: RunRecord) -> str:
    run = record.dagster_run
    days = [run.tags.get(f"dagster/asset_partition_range_{end}") for end in ("start", "end")]
    what = "assets" if run.job_name.startswith("__") else run.job_name
    if all(days):
        what += f" for {days[0]} to {days[1]}"
    seconds = record.end_time - record.start_time if record.end_time and record.start_time else 0
    line = f"Run {run.run_id[:8]}: {what} {_OUTCOMES[run.status]} after {seconds:.0f} s."
    for failure in instance.all_logs(run.run_id, DagsterEventType.STEP_FAILURE) if run.is_failure else ():
        if error := failure.get_dagster_event().step_failure_data.error:
            line += " " + " ".join((error.cause or error).message.split())
    return printable(line)


def _show_warnings(lines: Iterable[str]) -> None:
    """Dagster's own. A run's log is in the UI. A line with no level belongs to the one before."""
    is_shown = True
    for line in map(click.unstyle, lines):
        if found := _LOG_LINE.search(line):
            is_shown = found["level"] not in ("DEBUG", "INFO") and not found["of_a_run"]
        if is_shown and line.strip():
            progress.warning("%s", line.rstrip())


def _require_free(port: int) -> None:
    try:
        socket.create_server((LOOPBACK, port)).close()
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else error
        raise CreditError(f"port {port} cannot be used: {cause}. Choose another with --port.") from None
