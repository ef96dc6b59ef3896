"""Runs stages that do not depend on each other at the same time, in threads of the one writing process.

DuckDB and NumPy work outside the interpreter's lock, so one stage's queries overlap another's arithmetic.
"""

import threading
import time
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from typing import NamedTuple

import duckdb

from credit_dagster.engine.plan import Request
from credit_dagster.engine.runner import Runner
from credit_dagster.engine.stage import Stage, upstream
from credit_dagster.trading_days import Days


class Outcome(NamedTuple):
    days: Days | None
    """None if the stage had nothing to do."""
    seconds: float


def run_stage(runner: Runner, stage: Stage, request: Request) -> Outcome:
    began = time.perf_counter()
    days = runner.run(replace(request, only=[stage.name])).get(stage.name)
    return Outcome(days, time.perf_counter() - began)


def _longest_chain_first(stages: Sequence[Stage]) -> list[Stage]:
    """By the number of stages that must follow each, one after another."""
    length: dict[str, int] = {}
    for stage in reversed(stages):
        readers = [other for other in stages if set(other.inputs) & set(stage.outputs)]
        length[stage.name] = 1 + max((length[reader.name] for reader in readers), default=0)
    return sorted(stages, key=lambda stage: -length[stage.name])


class SideBySide:
    """Begins each stage in `requests` once those that it reads are stored. After a failure it begins no more.

    The inputs must be loaded already, and nothing else may write until `wait` returns.
    """

    def __init__(self, runner: Runner, requests: Mapping[str, Request]) -> None:
        self._requests = requests
        self._waiting = [stage for stage in _longest_chain_first(runner.stages) if stage.name in requests]
        self._needs = {
            stage.name: {other.name for other in upstream(runner.stages, stage.inputs)} & requests.keys()
            for stage in self._waiting
        }
        self._running: set[str] = set()
        self._stored: set[str] = set()
        self._outcomes: dict[str, Outcome | BaseException] = {}
        self._changed = threading.Condition()
        self._runners = [runner.for_another_thread() for _ in range(runner.settings.operation.stages_at_once)]
        self._threads = [threading.Thread(target=self._work, args=[each]) for each in self._runners]
        for thread in self._threads:
            thread.start()

    def _take_next(self) -> Stage | None:
        with self._changed:
            while self._waiting:
                for stage in self._waiting:
                    if self._needs[stage.name] <= self._stored:
                        self._waiting.remove(stage)
                        self._running.add(stage.name)
                        return stage
                self._changed.wait()
        return None

    def _work(self, runner: Runner) -> None:
        with closing(runner.warehouse), closing(runner.workers):
            while stage := self._take_next():
                try:
                    self._finish(stage, run_stage(runner, stage, self._requests[stage.name]))
                except BaseException as error:
                    self._finish(stage, error)

    def _finish(self, stage: Stage, outcome: Outcome | BaseException) -> None:
        with self._changed:
            self._running.remove(stage.name)
            if isinstance(outcome, Outcome):
                self._stored.add(stage.name)
            else:
                self._waiting.clear()
            # A stage that ran out of memory beside another may have enough when it runs alone.
            if not isinstance(outcome, duckdb.OutOfMemoryException):
                self._outcomes[stage.name] = outcome
            self._changed.notify_all()

    def outcome_of(self, stage: Stage) -> Outcome | None:
        """Wait for a stage, and raise its error if it had one. None if it is left for the caller to run."""
        with self._changed:
            while stage in self._waiting or stage.name in self._running:
                self._changed.wait(0.2)  # On Windows, a wait with no limit cannot be interrupted.
            outcome = self._outcomes.pop(stage.name, None)
        if isinstance(outcome, BaseException):
            raise outcome
        return outcome

    def wait(self) -> None:
        for thread in self._threads:
            while thread.is_alive():
                thread.join(0.2)

    def close(self) -> None:
        """Begin no more stages, and end those that are running after their current batch."""
        with self._changed:
            self._waiting.clear()
            self._changed.notify_all()
        for runner in self._runners:
            runner.is_stopped = True
        self.wait()
