"""Writes the report from the working database while that is being published, since neither fills two cores."""

from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from threading import Event

from credit_dagster.engine.runner import Runner
from credit_dagster.home import Home
from credit_dagster.report.site import build_report
from credit_dagster.warehouse.database import Warehouse


class EarlyReport:
    """It replaces the old report only after `release`. Its errors are raised by `front_page`, in the report's step."""

    def __init__(self, runner: Runner, home: Home) -> None:
        self._runner, self._home, self._thread = runner, home, ThreadPoolExecutor(1)
        self._has_read, self._publication = Event(), Future[None]()

    def begin(self) -> None:
        self.front_page = self._thread.submit(self._build, self._runner.warehouse.for_another_thread()).result

    def _build(self, reader: Warehouse) -> Path:
        with ExitStack() as reading:
            reading.callback(self._has_read.set)
            reading.callback(reader.close)

            def wait_for_publication() -> None:
                reading.close()
                self._publication.result()

            start = self._runner.workers.start_on_this_machine
            return build_report(self._home, start, reader, wait_for_publication)

    def wait_until_read(self) -> None:
        while not self._has_read.wait(0.2):  # On Windows, a wait with no limit cannot be interrupted.
            pass

    def release(self) -> None:
        self._publication.set_result(None)

    def close(self) -> None:
        self._publication.cancel()
        self._thread.shutdown()
