"""`credit ui`: Dagster's code server, webserver and daemon, run and watched as one service."""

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
from urllib.request import ProxyHandler, Request, build_opener

import yaml
from dagster import DagsterInstance, DagsterRunStatus, RunRecord, RunsFilter

from credit_dagster import system
from credit_dagster.errors import CreditError
from credit_dagster.home import HOME_VARIABLE, OFFLINE_VARIABLE, Home, write_atomically
from credit_dagster.orchestration.instance import open_instance
from credit_dagster.text.plain_text import printable
from credit_dagster.text.progress import progress
from credit_dagster.warehouse.database import writer_lock

LOOPBACK = "127.0.0.1"
_LOCATION = "credit"
_COLOUR = re.compile(r"\x1b\[[0-9;]*m")
_LOG_LEVEL = re.compile(r" - (DEBUG|INFO|WARNING|ERROR|CRITICAL) - ")
_SECONDS_TO_STOP = 20
_BACKFILL_POLICY_IS_BETA = "ignore:Parameter `backfill_policy`"
"""A user's daily asset must have one, and every process of every run would repeat Dagster's warning."""
_OUTCOMES = {
    DagsterRunStatus.SUCCESS: "succeeded",
    DagsterRunStatus.FAILURE: "FAILED",
    DagsterRunStatus.CANCELED: "was cancelled",
}
_LOCAL = build_opener(ProxyHandler({}))


def start_ui(home: Home, port: int, offline: bool = False, definitions: Path | None = None) -> None:
    """Serve on loopback until asked to stop, or until one of the parts ends.

    `definitions` is a user's file, which is loaded in place of ours.
    """
    home.settings()
    _require_free(port)
    system.stop_on_request()
    progress.info("Starting Dagster's UI at http://%s:%d. Stop it with Ctrl-C.", LOOPBACK, port)
    service = _Service(home, port, offline, definitions)

    def refuse() -> None:
        raise CreditError(f"{home.root}: `credit ui` is already running for this home.")

    # Opening the instance first creates its tables, which the three parts would otherwise race to do.
    with writer_lock(home.dagster / "service", refuse), open_instance(home) as instance:
        try:
            service.start()
            service.watch(instance)
        except KeyboardInterrupt:
            progress.info("Stopping.")
        finally:
            service.stop()


class _Service:
    def __init__(self, home: Home, port: int, offline: bool, definitions: Path | None) -> None:
        self.home, self.port, self.definitions = home, port, definitions and definitions.resolve()
        self.parts: dict[str, subprocess.Popen[str]] = {}
        self.environment = os.environ | {"DAGSTER_HOME": str(home.dagster), HOME_VARIABLE: str(home.root)}
        filters = (_BACKFILL_POLICY_IS_BETA, os.environ.get("PYTHONWARNINGS"))
        self.environment["PYTHONWARNINGS"] = ",".join(filter(None, filters))
        if offline:
            self.environment[OFFLINE_VARIABLE] = "1"

    def start(self) -> None:
        self.loaded, code_port = self._definitions_bytes(), _free_port()
        location = {"host": LOOPBACK, "port": code_port, "location_name": _LOCATION}
        workspace = self.home.dagster / "service.yaml"
        write_atomically(workspace, yaml.safe_dump({"load_from": [{"grpc_server": location}]}))
        code = ["-m", "credit_dagster.definitions"]
        if self.definitions:
            code = ["-f", str(self.definitions), "-d", str(self.definitions.parent)]
        code += ["--location-name", _LOCATION]
        self._launch("code-server", "code-server", "start", *code, "-h", LOOPBACK, "-p", str(code_port))
        self._wait_for(code_port)
        self._launch("webserver", "-w", str(workspace), "-h", LOOPBACK, "-p", str(self.port))
        self._launch("daemon", "run", "-w", str(workspace))
        self._wait_for(self.port)
        progress.info("The UI is ready.")

    def _launch(self, part: str, *arguments: str) -> None:
        process = self.parts[part] = subprocess.Popen(
            [
                sys.executable,
                "-m",
                "credit_dagster.orchestration.ui_part",
                part,
                *arguments,
                "--log-level",
                "warning",
            ],
            cwd=self.home.dagster,
            env=self.environment,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            errors="replace",
        )
        threading.Thread(target=_show_warnings, args=[process.stdout], daemon=True).start()

    def _wait_for(self, port: int) -> None:
        while True:
            self._require_alive()
            with suppress(OSError), socket.create_connection((LOOPBACK, port), timeout=1):
                return
            time.sleep(0.3)

    def _require_alive(self) -> None:
        for part, process in self.parts.items():
            if process.poll() is not None:
                time.sleep(0.5)  # Ctrl-C reaches every part, and may reach this process last.
                raise CreditError(
                    f"Dagster's {part} ended with status {process.returncode}, so the UI has stopped."
                )

    def watch(self, instance: DagsterInstance) -> None:
        """Print a line for each run that ends, and reload the assets when what defines them changes."""
        began, shown = datetime.now(UTC), set()
        while True:
            self._require_alive()
            ended = instance.get_run_records(
                RunsFilter(statuses=list(_OUTCOMES), updated_after=began), limit=20
            )
            for record in reversed(ended):
                if record.dagster_run.run_id not in shown:
                    shown.add(record.dagster_run.run_id)
                    progress.info(_run_line(record))
            if (current := self._definitions_bytes()) != self.loaded:
                self.loaded = current
                self._reload()
            time.sleep(1)

    def _definitions_bytes(self) -> dict[Path, bytes]:
        found = {}
        for path in filter(
            None, [self.home.settings_file, self.definitions, *self.home.models.glob("[!.]*")]
        ):
            with suppress(OSError):
                found[path] = path.read_bytes()
        return found

    def _reload(self) -> None:
        mutation = (
            f'mutation {{ reloadRepositoryLocation(repositoryLocationName: "{_LOCATION}") {{ __typename }} }}'
        )
        body, headers = json.dumps({"query": mutation}).encode(), {"Content-Type": "application/json"}
        try:
            self.home.settings()
            _LOCAL.open(Request(f"http://{LOOPBACK}:{self.port}/graphql", body, headers), timeout=180).close()
            progress.info("The settings or models have changed, and the assets were reloaded.")
        except (CreditError, OSError) as error:
            progress.warning("The assets were not reloaded: %s", printable(str(error)))

    def stop(self) -> None:
        for process in self.parts.values():
            assert process.stdin
            process.stdin.close()
        deadline = time.monotonic() + _SECONDS_TO_STOP
        for process in self.parts.values():
            try:
                process.wait(max(deadline - time.monotonic(), 0))
            except subprocess.TimeoutExpired:
                process.kill()


def _run_line(record: RunRecord) -> str:
    run = record.dagster_run
    days = [run.tags.get(f"dagster/asset_partition_range_{end}") for end in ("start", "end")]
    what = "assets" if run.job_name.startswith("__") else run.job_name
    if all(days):
        what += f" for {days[0]} to {days[1]}"
    seconds = record.end_time - record.start_time if record.end_time and record.start_time else 0
    outcome = f"{_OUTCOMES[run.status]} after {seconds:.0f} s"
    return f"{datetime.now():%Y-%m-%d %H:%M:%S}  Run {run.run_id[:8]}: {what} {outcome}."


def _show_warnings(lines: Iterable[str]) -> None:
    """Runs log every event whatever the level asked for. A line with no level belongs to the one before."""
    is_shown = True
    for coloured in lines:
        line = _COLOUR.sub("", coloured)
        if level := _LOG_LEVEL.search(line):
            is_shown = level[1] not in ("DEBUG", "INFO")
        if is_shown and line.strip():
            progress.warning("%s", line.rstrip())


def _free_port() -> int:
    with socket.socket() as probe:
        probe.bind((LOOPBACK, 0))
        return int(probe.getsockname()[1])


def _require_free(port: int) -> None:
    try:
        socket.create_server((LOOPBACK, port)).close()
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else error
        raise CreditError(f"port {port} cannot be used: {cause}. Choose another with --port.") from None
