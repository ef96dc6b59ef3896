"""One evening's work on a service: tasks in order, tried again while that helps, with a status for each.

What is fetched goes into files under HOME/feeds, which load like any other.
"""

import time
from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
from tqdm import tqdm

from credit_dagster.engine.runner import Runner
from credit_dagster.home import Home, write_atomically
from credit_dagster.sources.network import REST_IN_BACKOFFS, FeedError, NotThere, Stopped
from credit_dagster.text.plain_text import printable
from credit_dagster.text.progress import progress

OVERLAP = timedelta(days=14)
"""How far back a download looks for revisions and late dividends."""
IN_USE = "JOIN raw.files USING (file_id) WHERE in_use"
_GIVE_UP_AFTER = 3
"""Passing faults in a row after which the service gets a rest."""
_SECONDS_BETWEEN_SAVES = 20
_ROWS_PER_FILE = 250_000
_DEAD_FOR = timedelta(days=30)
_MOST_MISSES = 3
"""Separate days on which a service must deny having something before it is left alone."""
Status = dict[str, Any]


def now() -> datetime:
    return datetime.now(UTC).replace(tzinfo=None)


@dataclass(frozen=True)
class Fetched:
    rows: pd.DataFrame | None = None
    """For a CSV file. A task that writes its own file gives none."""
    reached: str | None = None
    """What the task wants to remember."""
    shortfall: str | None = None
    """What it still lacks, though the service answered."""


@dataclass(frozen=True)
class Task:
    ticker: str
    part: str
    fetch: Callable[[], Fetched]
    file: str = ""
    """The name of its rows' file; unset, its part."""


@dataclass
class Download:
    runner: Runner
    home: Home
    service: str
    is_retry: bool = False
    """Whether this run has been here already. What it found then is still news."""
    _waiting: dict[str, list[pd.DataFrame]] = field(default_factory=lambda: defaultdict(list))

    def __post_init__(self) -> None:
        rows = self.runner.warehouse.records(f"FROM feeds.{self.service}")
        self.statuses: dict[tuple[str, str], Status] = {(row["ticker"], row["part"]): row for row in rows}
        self._was_cut_short = any(row["status"] == "unavailable" for row in rows)
        for row in rows if not self.is_retry else ():
            row["new_rows"] = 0
            if row["status"] == "dead":
                row["status"] = "left_alone"
        self._were_dead = {key for key, row in self.statuses.items() if row["status"] == "left_alone"}
        self._saved_at = time.monotonic()
        self._asked: set[tuple[str, str]] = set()
        self._block_file = self.home.state / f"{self.service}-blocked-until.txt"
        self._blocked_until = _time_in(self._block_file)
        self.is_stopped = now() < self._blocked_until
        """Whether the service is to be asked nothing more in this run."""

    def reached(self, ticker: str, part: str) -> str | None:
        return self.statuses.get((ticker, part), {}).get("reached")

    def age(self, ticker: str, part: str) -> timedelta:
        """Since the service last gave an answer, even a refusal."""
        status = self.statuses.get((ticker, part))
        return now() - status["checked_at"] if status and status["status"] != "unavailable" else timedelta.max

    def is_dead(self, ticker: str, part: str) -> bool:
        """It is asked for again after a month, in case that has changed."""
        status = self.statuses.get((ticker, part), {}).get("status")
        return status in ("dead", "left_alone") and self.age(ticker, part) < _DEAD_FOR

    def is_done(self, ticker: str, part: str) -> bool:
        """Whether an evening that was cut short had got this far."""
        return self._was_cut_short and self.age(ticker, part) < timedelta(hours=12)

    def note(self, ticker: str, part: str, status: str, message: str | None = None, **more: Any) -> None:
        was = self.statuses.get((ticker, part), {})
        row = {"ticker": ticker, "part": part, "status": status, "message": message, "checked_at": now()}
        self.statuses[ticker, part] = (
            row | {"new_rows": 0, "reached": was.get("reached"), "missed_on": was.get("missed_on")} | more
        )
        self._asked.add((ticker, part))

    def note_missing(self, ticker: str, part: str, message: str) -> None:
        """One bad reply proves nothing. After misses on several days it is reported once more, and left alone."""
        earlier = self.statuses.get((ticker, part), {}).get("missed_on") or ""
        days = sorted({*earlier.split(), str(now().date())})[-_MOST_MISSES:]
        status = (
            "left_alone"
            if (ticker, part) in self._were_dead
            else "dead"
            if len(days) == _MOST_MISSES
            else "failed"
        )
        self.note(ticker, part, status, message, missed_on=" ".join(days))

    def put_off(self, tasks: Sequence[Task]) -> None:
        why = f"the service asked us to stay away until {self._blocked_until:%H:%M} UTC"
        for task in tasks:
            message = f"not tried yet, and {why if now() < self._blocked_until else 'due in the next run'}"
            self.note(task.ticker, task.part, "unavailable", message)

    def work_through(self, tasks: Sequence[Task]) -> bool:
        """Returns whether all got an answer. A service that still answers now and then is waited for."""
        pending, name = list(tasks), f"  {self.service} {tasks[0].part if tasks else ''}"
        self.put_off(tasks)
        with tqdm(total=len(tasks), desc=name, unit="", delay=2, disable=None) as bar:
            while pending and not self.is_stopped:
                left = self._one_round(pending, bar.update)
                if len(left) == len(pending):
                    break
                if (pending := left) and not self.is_stopped:
                    rest = REST_IN_BACKOFFS * self.runner.settings.feeds.backoff_seconds
                    progress.info("%s: %d left after faults; waiting %.0f s", name, len(pending), rest)
                    self.save()
                    time.sleep(rest)
        self.save()
        return not pending

    def _one_round(self, tasks: list[Task], count_one: Callable[[], object]) -> list[Task]:
        """Returns those with no answer yet. Those not tried go first, so that no task blocks the rest."""
        failed: list[Task] = []
        faults_in_a_row = 0
        for at, task in enumerate(tasks):
            if faults_in_a_row >= _GIVE_UP_AFTER or self.is_stopped:
                return tasks[at:] + failed
            if self._attempt(task):
                faults_in_a_row = 0
                count_one()
                waiting_rows = sum(len(rows) for parts in self._waiting.values() for rows in parts)
                if (
                    waiting_rows > _ROWS_PER_FILE
                    or time.monotonic() - self._saved_at > _SECONDS_BETWEEN_SAVES
                ):
                    self.save()
            else:
                faults_in_a_row += 1
                failed.append(task)
        return failed

    def _attempt(self, task: Task) -> bool:
        try:
            fetched = task.fetch()
        except NotThere as error:
            self.note_missing(task.ticker, task.part, str(error))
            return True
        except FeedError as error:
            self.note(task.ticker, task.part, "unavailable" if error.transient else "failed", str(error))
            if error.transient:  # At once, since waiting for a service that is down takes minutes.
                progress.info("  %s %s: %s", self.service, task.ticker or task.part, printable(str(error)))
            if isinstance(error, Stopped):
                self._stop(error.wait_seconds)
            return not error.transient
        count = 0 if fetched.rows is None else len(fetched.rows)
        if count:
            self._waiting[task.file or task.part].append(fetched.rows)
        status = "failed" if fetched.shortfall else "ok"
        self.note(
            task.ticker,
            task.part,
            status,
            fetched.shortfall,
            new_rows=count,
            reached=fetched.reached,
            missed_on=None,
        )
        return True

    def _stop(self, wait_seconds: float | None) -> None:
        self.is_stopped = True
        if wait_seconds:
            self._blocked_until = now() + timedelta(seconds=wait_seconds)
            write_atomically(self._block_file, self._blocked_until.isoformat())

    def save(self) -> None:
        """The rows first: a kill between the two then costs a request, and loses nothing."""
        stamp = f"{now():%Y%m%dT%H%M%S%f}"
        for name, parts in self._waiting.items():
            write_atomically(
                self.home.feeds / self.service / f"{name}-{stamp}.csv", pd.concat(parts).to_csv(index=False)
            )
        self._waiting.clear()
        self._saved_at = time.monotonic()
        with self.runner.warehouse.transaction():
            self.runner.warehouse.replace(
                f"feeds.{self.service}", pa.Table.from_pylist(list(self.statuses.values()))
            )

    def finish(self, wanted: Collection[str]) -> bool:
        """Forget what is no longer wanted. Returns whether trying again might fetch more."""
        self.statuses = {
            key: row
            for key, row in self.statuses.items()
            if row["ticker"] in wanted and (key in self._asked or row["status"] != "unavailable")
        }
        self.save()
        return not self.is_stopped and any(row["status"] == "unavailable" for row in self.statuses.values())


def _time_in(path: Path) -> datetime:
    try:
        return datetime.fromisoformat(path.read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return datetime.min


def history_start(runner: Runner, first_filing: date | None = None) -> date:
    """The first day wanted. A first filing needs the year of prices before it."""
    days = [runner.record.last_finished - timedelta(days=round(365.25 * runner.settings.feeds.history_years))]
    if span := runner.record.span():
        days.append(span[0])
    if first_filing:
        days.append(first_filing - timedelta(days=380))
    return max(min(days), runner.settings.data.first_day)
