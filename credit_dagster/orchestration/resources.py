"""The warehouse as a Dagster resource."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any, Self

from dagster import ConfigurableResource, InitResourceContext, ResourceDependency
from pydantic import PrivateAttr
from threadpoolctl import threadpool_limits

from credit_dagster.engine.plan import Request
from credit_dagster.engine.runner import Runner
from credit_dagster.engine.side_by_side import Outcome, SideBySide, run_stage
from credit_dagster.engine.stage import Stage
from credit_dagster.engine.workers import Workers
from credit_dagster.home import Home
from credit_dagster.orchestration.early_report import EarlyReport
from credit_dagster.orchestration.history import shown_alive, tidy_history
from credit_dagster.orchestration.marks import Marks
from credit_dagster.stages.users_models import stages_of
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
            runner = Runner(warehouse, settings, stages_of(home), workers)
            with warehouse.transaction():
                runner.record.settle()
            yield runner


class WarehouseResource(ConfigurableResource):
    """A home's working database, held by one run at a time."""

    home_path: str
    held: ResourceDependency[Any] = None  # type: ignore[assignment]
    """The runner of a process that holds the database across several runs."""
    _runner: Runner = PrivateAttr()
    _marks: Marks = PrivateAttr()
    _side_by_side: SideBySide | None = PrivateAttr(None)
    _early_report: EarlyReport | None = PrivateAttr(None)

    @contextmanager
    def yield_for_execution(self, context: InitResourceContext) -> Iterator[Self]:
        assert context.instance and context.run
        with ExitStack() as stack:
            stack.enter_context(shown_alive(self.home, context.run.run_id))
            self._runner = self.held or stack.enter_context(open_runner(self.home))
            if not self.held:
                tidy_history(context.instance, self.home)
            self._marks = Marks(context.instance, self._runner)
            self._marks.withdraw()
            self._side_by_side = self._early_report = None
            try:
                yield self
            finally:
                for ahead in (self._side_by_side, self._early_report):
                    if ahead:
                        ahead.close()
            if self.held:  # Its holder restores the marks once, after its last run.
                self._marks.withdraw()
            else:
                self._marks.settle()

    @property
    def home(self) -> Home:
        return Home(Path(self.home_path))

    @property
    def runner(self) -> Runner:
        """For reading. Stages may be writing meanwhile."""
        return self._runner

    def sole_writer(self) -> Runner:
        """The runner, once no stage is running beside it."""
        if self._side_by_side:
            self._side_by_side.wait()
        return self._runner

    def begin(self, requests: Mapping[str, Request]) -> None:
        """Start a run's stages ahead of their steps, unless that has been done."""
        if self._side_by_side is None and len(requests) > 1:
            self._side_by_side = SideBySide(self._runner, requests)

    def outcome_of(self, stage: Stage, request: Request) -> Outcome:
        """Wait for a stage that was started ahead, or else run it."""
        outcome = self._side_by_side.outcome_of(stage) if self._side_by_side else None
        return outcome or run_stage(self.sole_writer(), stage, request)

    def new_early_report(self) -> EarlyReport:
        self._early_report = EarlyReport(self._runner, self.home)
        return self._early_report

    @property
    def early_report(self) -> EarlyReport | None:
        return self._early_report

    @property
    def marks(self) -> Marks:
        return self._marks
