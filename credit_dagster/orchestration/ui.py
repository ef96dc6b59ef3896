"""Starting Dagster's webserver and daemon. The assets are loaded by those, not here."""

import os
import signal
import socket
import sys
from typing import NoReturn

import yaml

from credit_dagster.errors import CreditError
from credit_dagster.home import HOME_VARIABLE, OFFLINE_VARIABLE, Home, write_atomically
from credit_dagster.orchestration.instance import open_instance
from credit_dagster.text.progress import progress
from credit_dagster.warehouse.database import writer_lock

LOOPBACK = "127.0.0.1"
# Dagster would advise `dg dev`, which needs a project folder that an installed package lacks.
_NO_ADVICE = "ignore:Function `dev_command` is superseded"


def start_ui(home: Home, port: int, offline: bool = False) -> NoReturn:
    """Become Dagster's webserver and daemon, on loopback."""
    home.settings()
    _require_free(port)
    progress.info(
        "Dagster's UI will be at http://%s:%d within about a minute. Stop it with Ctrl-C.", LOOPBACK, port
    )
    with writer_lock(home.dagster / "setup"):
        open_instance(home).dispose()  # Create its tables now, or its three processes race to.
    workspace = home.dagster / "workspace.yaml"
    location = {"module_name": "credit_dagster.definitions", "location_name": "credit"}
    write_atomically(workspace, yaml.safe_dump({"load_from": [{"python_module": location}]}))
    variables = {"DAGSTER_HOME": str(home.dagster), HOME_VARIABLE: str(home.root)}
    variables |= {OFFLINE_VARIABLE: "1"} if offline else {}
    # A script's background job ignores SIGINT, and Dagster treats SIGTERM as it finds SIGINT treated.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    os.chdir(home.dagster)
    options = ["-w", str(workspace), "-h", LOOPBACK, "-p", str(port)]
    command = [sys.executable, "-W", _NO_ADVICE, "-m", "dagster", "dev", *options]
    os.execve(sys.executable, command, os.environ | variables)


def _require_free(port: int) -> None:
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind((LOOPBACK, port))
        except OSError as error:
            raise CreditError(
                f"port {port} cannot be used: {error.strerror}. Choose another with --port."
            ) from None
