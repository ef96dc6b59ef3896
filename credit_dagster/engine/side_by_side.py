"""Runs batches that do not depend on each other at the same time, in threads of the one writing process.

DuckDB and NumPy work outside the interpreter's lock, so one stage's queries overlap another's arithmetic.
"""

from collections.abc import Callable, Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from datetime import date
from typing import NamedTuple

import duckdb

from credit_dagster.engine.stage import Stage, upstream
from credit_dagster.text.progress import progress
from credit_dagster.trading_days import ALWAYS, Days


class Task(NamedTuple):
    """One batch of a stage."""

    stage: Stage
    days: Days

    @property
    def reads_through(self) -> date:
        return self.days[1] if self.stage.kind == "daily" else ALWAYS


def _chain_lengths(stages: Sequence[Stage]) -> dict[str, int]:
    """For each stage, how many must follow it, one after another."""
    length: dict[str, int] = {}
    for stage in reversed(stages):
        readers = [other for other in stages if set(other.inputs) & set(stage.outputs)]
        length[stage.name] = max((1 + length[reader.name] for reader in readers), default=0)
    return length


def side_by_side(
    stages: Sequence[Stage], tasks: Sequence[Task], store: Callable[[Task], None], at_once: int
) -> Generator[Stage, None, None]:
    """Yields each stage once all its tasks are stored.

    A task begins when the days that it reads are stored, the earliest first. After a failure or an
    interruption, the running tasks finish and no more begin.
    """
    lengths = _chain_lengths(stages)
    needs = {stage.name: {other.name for other in upstream(stages, stage.outputs)} for stage in stages}
    unstored = sorted(tasks, key=lambda task: (task.reads_through, -lengths[task.stage.name]))
    running: dict[Future[None], Task] = {}
    finished: list[Stage] = []

    def is_ready(task: Task) -> bool:
        earlier = (other for other in unstored if other is not task and other.days[0] <= task.reads_through)
        is_waiting = any(other.stage.name in needs[task.stage.name] for other in earlier)
        return not is_waiting and task not in running.values()

    with ThreadPoolExecutor(at_once) as threads:
        while unstored:
            while len(running) < at_once and (task := next(filter(is_ready, unstored), None)):
                running[threads.submit(store, task)] = task
            # The threads have their work by now, so they go on while the caller deals with these.
            yield from finished
            finished.clear()
            # On Windows, a wait with no limit cannot be interrupted.
            for future in wait(running, timeout=0.2, return_when=FIRST_COMPLETED).done:
                task = running.pop(future)
                if isinstance(future.exception(), duckdb.OutOfMemoryException) and at_once > 1:
                    at_once = 1  # Alone, it may have enough.
                    continue
                future.result()
                unstored.remove(task)
                if not any(other.stage is task.stage for other in unstored):
                    finished.append(task.stage)
                if unstored and all(other.days[0] > task.days[1] for other in unstored):
                    progress.info("  through %s", task.days[1])
    yield from finished
