"""The warehouse as a Dagster resource."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass

import dagster as dg
from threadpoolctl import threadpool_limits

from credit_dagster.engine.runner import Runner
from credit_dagster.engine.workers import Workers
from credit_dagster.home import Home
from credit_dagster.orchestration.history import shown_alive, tidy_history
from credit_dagster.orchestration.marks import Marks
from credit_dagster.stages.users import stages_of
from credit_dagster.text.progress import progress
from credit_dagster.warehouse.database import open_working

WAREHOUSE = "credit_warehouse"
WAITING = "Waiting for another run to finish with the warehouse."


@contextmanager
def open_runner(
    home: Home, on_wait: Callable[[], None] = lambda: progress.warning(WAITING)
) -> Iterator[Runner]:
    """The working database under the home's current settings, once it is this process's turn."""
    with open_working(home.working, home.settings().operation.database_memory_gb, on_wait) as warehouse:
        settings = home.settings()
        # The matrices are small: threads only slow them, and would make the last bits vary.
        with closing(Workers(settings.operation.dask_scheduler)) as workers, threadpool_limits(1, "blas"):
            runner = Runner(warehouse, settings, stages_of(home), workers)
            with warehouse.transaction():
                runner.record.settle()
            yield runner


@dataclass(frozen=True)
class OpenHome:
    """What the steps of a run share."""

    home: Home
    runner: Runner
    marks: Marks
    until_the_end: ExitStack
    """Closed before the database is, also when Dagster abandons a step half way."""


def warehouse_resource(home: Home, held: Runner | None) -> dg.ResourceDefinition:
    """`held` is the runner of a process that holds the database across several runs."""

    @dg.resource(description="The home's working database, held by one run at a time.")
    def credit_warehouse(context: dg.InitResourceContext) -> Iterator[OpenHome]:
        assert context.instance and context.run
        with ExitStack() as stack:
            stack.enter_context(shown_alive(home, context.run.run_id))
            runner = held or stack.enter_context(open_runner(home))
            marks = Marks(context.instance, runner, home)
            if not held:
                tidy_history(context.instance, home)
                marks.settle()
            stack.callback(marks.settle)
            yield OpenHome(home, runner, marks, stack)

    return credit_warehouse
