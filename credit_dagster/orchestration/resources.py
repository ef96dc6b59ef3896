"""The warehouse as a Dagster resource."""

import os
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Self

from dagster import ConfigurableResource, InitResourceContext
from pydantic import PrivateAttr
from threadpoolctl import threadpool_limits

from credit_dagster.engine.runner import Runner
from credit_dagster.engine.workers import Workers
from credit_dagster.home import Home
from credit_dagster.orchestration.instance import PID_TAG, fail_abandoned_runs
from credit_dagster.stages.catalog import all_stages
from credit_dagster.text.progress import progress
from credit_dagster.warehouse.database import open_working

WAITING = "Waiting for another run to finish with the warehouse."


@contextmanager
def open_runner(home: Home, on_wait: Callable[[], None] = lambda: progress.info(WAITING)) -> Iterator[Runner]:
    """The working database under the home's current settings, once it is this process's turn."""
    with open_working(home.working, home.settings().operation.database_memory_gb, on_wait) as warehouse:
        settings = home.settings()
        # The matrices are small: threads only slow them, and would make the last bits vary.
        with closing(Workers(settings.operation.dask_scheduler)) as workers, threadpool_limits(1, "blas"):
            runner = Runner(warehouse, settings, all_stages(), workers)
            with warehouse.transaction():
                runner.notice_settings()
            yield runner


class WarehouseResource(ConfigurableResource):
    """A home's working database, held by one run at a time."""

    home_path: str
    _runner: Runner = PrivateAttr()

    @contextmanager
    def yield_for_execution(self, context: InitResourceContext) -> Iterator[Self]:
        if context.instance and context.run:
            context.instance.add_run_tags(context.run.run_id, {PID_TAG: str(os.getpid())})
            fail_abandoned_runs(context.instance)
        with open_runner(self.home) as self._runner:
            yield self

    @property
    def home(self) -> Home:
        return Home(Path(self.home_path))

    @property
    def runner(self) -> Runner:
        return self._runner
