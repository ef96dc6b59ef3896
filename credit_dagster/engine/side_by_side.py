"""Runs batches that do not depend on each other at the same time, in threads of the one writing process.

DuckDB and NumPy work outside the interpreter's lock, so one stage's queries overlap another's arithmetic.
"""

import threading
import time
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from datetime import date
from typing import NamedTuple

import duckdb

from credit_dagster.engine.plan import Request, plan
from credit_dagster.engine.runner import Runner
from credit_dagster.engine.stage import Stage, upstream
from credit_dagster.errors import CreditError
from credit_dagster.text.progress import progress
from credit_dagster.trading_days import ALWAYS, Days


class Outcome(NamedTuple):
    days: Days | None
    """None if the stage had nothing to do."""
    seconds: float


class _Task(NamedTuple):
    """One batch of a stage."""

    stage: Stage
    days: Days

    @property
    def reads_through(self) -> date:
        return self.days[1] if self.stage.kind == "daily" else ALWAYS


def run_stage(runner: Runner, stage: Stage, request: Request) -> Outcome:
    began = time.perf_counter()
    days = runner.run(replace(request, only=[stage.name])).get(stage.name)
    return Outcome(days, time.perf_counter() - began)


def _chain_lengths(stages: Sequence[Stage]) -> dict[str, int]:
    """For each stage, how many must follow it, one after another."""
    length: dict[str, int] = {}
    for stage in reversed(stages):
        readers = [other for other in stages if set(other.inputs) & set(stage.outputs)]
        length[stage.name] = max((1 + length[reader.name] for reader in readers), default=0)
    return length


def _planned(runner: Runner, requests: Mapping[str, Request]) -> dict[str, Days | None]:
    """Each stage's days, up to the first that the planner refuses. Its own step reports why."""
    standing, planned = runner.record.standing(), {}
    for stage in runner.stages:
        if stage.name in requests:
            try:
                work = plan(runner.stages, standing, replace(requests[stage.name], only=[stage.name]))
            except CreditError:
                break
            planned[stage.name] = days = work.get(stage.name)
            standing = standing.after(stage, days) if days else standing
    return planned


class SideBySide:
    """Begins each batch once the days that it reads are stored, the earliest first. After a failure it begins no more.

    The inputs must be loaded already, and nothing else may write until `wait` returns.
    """

    def __init__(self, runner: Runner, requests: Mapping[str, Request]) -> None:
        self._requests, self._planned = requests, _planned(runner, requests)
        tasks = [
            _Task(stage, batch)
            for stage in runner.stages
            if (days := self._planned.get(stage.name))
            for batch in runner.batches(stage, days)
        ]
        lengths = _chain_lengths(runner.stages)
        self._waiting = sorted(tasks, key=lambda task: (task.reads_through, -lengths[task.stage.name]))
        self._unstored = list(self._waiting)
        self._running: list[_Task] = []
        self._needs = {
            stage.name: {other.name for other in upstream(runner.stages, stage.outputs)}
            for stage in runner.stages
        }
        self._seconds: dict[str, float] = dict.fromkeys(self._planned, 0.0)
        self._errors: dict[str, BaseException] = {}
        self._changed = threading.Condition()
        self._threads = [
            threading.Thread(target=self._work, args=[runner.for_another_thread()])
            for _ in range(runner.settings.operation.stages_at_once)
        ]
        for thread in self._threads:
            thread.start()

    def _is_ready(self, task: _Task) -> bool:
        needs = self._needs[task.stage.name]
        return not any(
            other is not task and other.stage.name in needs and other.days[0] <= task.reads_through
            for other in self._unstored
        )

    def _take_next(self) -> _Task | None:
        with self._changed:
            while self._waiting:
                if task := next(filter(self._is_ready, self._waiting), None):
                    self._waiting.remove(task)
                    self._running.append(task)
                    return task
                self._changed.wait()
        return None

    def _work(self, runner: Runner) -> None:
        with closing(runner.warehouse):
            while task := self._take_next():
                began, name = time.perf_counter(), task.stage.name
                try:
                    runner.run_batch(task.stage, task.days, self._requests[name].again_from)
                except BaseException as error:
                    self._note_failure(task, error)
                else:
                    runner.written.update(task.stage.outputs)
                    self._note_stored(task, time.perf_counter() - began)

    def _note_stored(self, task: _Task, seconds: float) -> None:
        with self._changed:
            self._running.remove(task)
            self._unstored.remove(task)
            self._seconds[task.stage.name] += seconds
            self._changed.notify_all()
            later = [other.days[0] for other in self._unstored if other.stage.kind == "daily"]
            if later and min(later) > task.days[1]:
                progress.info("  through %s", task.days[1])

    def _note_failure(self, task: _Task, error: BaseException) -> None:
        with self._changed:
            self._running.remove(task)
            self._waiting.clear()
            # A stage that ran out of memory beside another may have enough when it runs alone.
            if not isinstance(error, duckdb.OutOfMemoryException):
                self._errors[task.stage.name] = error
            self._changed.notify_all()

    def outcome_of(self, stage: Stage) -> Outcome | None:
        """Wait for a stage, and raise its error if it had one. None if it is left for the caller to run."""

        def is_among(tasks: list[_Task]) -> bool:
            return any(task.stage.name == stage.name for task in tasks)

        with self._changed:
            while is_among(self._waiting + self._running):
                self._changed.wait(0.2)  # On Windows, a wait with no limit cannot be interrupted.
            if error := self._errors.pop(stage.name, None):
                raise error
            if stage.name not in self._planned or is_among(self._unstored):
                return None
            return Outcome(self._planned.pop(stage.name), self._seconds[stage.name])

    def wait(self) -> None:
        for thread in self._threads:
            while thread.is_alive():
                thread.join(0.2)

    def close(self) -> None:
        """Begin no more batches, and wait for those that are running."""
        with self._changed:
            self._waiting.clear()
            self._changed.notify_all()
        self.wait()
