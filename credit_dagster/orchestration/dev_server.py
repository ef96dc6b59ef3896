"""`dagster dev`, for `credit ui`. It stops when its standard input closes, so it cannot outlive that command."""

import os
import runpy
import threading

from credit_dagster import system


def _stop_when_closed(pipe: int) -> None:
    os.read(pipe, 1)
    system.interrupt_this_process()


if __name__ == "__main__":
    system.stop_on_request()
    threading.Thread(target=_stop_when_closed, args=[os.dup(0)], daemon=True).start()
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)  # Its own children are not to share the pipe.
    runpy.run_module("dagster", run_name="__main__")
