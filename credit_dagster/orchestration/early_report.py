"""Writes the report from the working database while that is being published, since neither fills two cores."""

from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

from credit_dagster.engine.runner import Runner
from credit_dagster.home import Home
from credit_dagster.report.site import build_report


class EarlyReport:
    """It replaces the old report only after `release`. Its errors are raised by `front_page`, in the report's step."""

    def __init__(self, runner: Runner, home: Home) -> None:
        self._publication: Future[None] = Future()
        self._thread, reader = ThreadPoolExecutor(1), runner.warehouse.for_another_thread()

        def build() -> Path:
            with closing(reader):
                return build_report(
                    home, runner.workers.start_on_this_machine, reader, self._publication.result
                )

        self.front_page = self._thread.submit(build).result

    def release(self) -> None:
        self._publication.set_result(None)

    def close(self) -> None:
        self._publication.cancel()
        self._thread.shutdown()
