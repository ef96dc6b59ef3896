"""One of the processes behind `credit ui`: python -m credit_dagster.orchestration.ui_part PART ARGUMENTS.

It stops when its standard input closes, so it cannot outlive the service, however that ends.
"""

import os
import sys
import threading
from importlib.metadata import entry_points

from credit_dagster import system
from credit_dagster.orchestration.internals import pace_backfills

_SCRIPTS = {"code-server": "dagster", "webserver": "dagster-webserver", "daemon": "dagster-daemon"}


def _stop_when_closed(pipe: int) -> None:
    os.read(pipe, 1)
    system.interrupt_this_process()


def main(part: str, arguments: list[str]) -> None:
    system.stop_on_request()
    pipe = os.dup(0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)  # Its own children are not to share the pipe.
    threading.Thread(target=_stop_when_closed, args=[pipe], daemon=True).start()
    sys.argv[1:] = arguments
    if part == "daemon":
        pace_backfills()
    (script,) = entry_points(group="console_scripts", name=_SCRIPTS[part])
    script.load()()


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2:])
