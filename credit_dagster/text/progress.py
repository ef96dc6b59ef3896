"""Progress lines, which the `credit` command shows on standard error."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager

progress = logging.getLogger("credit_dagster.progress")
"""A line may carry `tables_due` or `tables_done`, as its `extra`."""


def show_progress() -> None:
    progress.handlers, progress.propagate = [logging.StreamHandler(sys.stderr)], False
    progress.setLevel(logging.INFO)


class _Bar(logging.Handler):
    def __init__(self, label: str) -> None:
        from tqdm import tqdm

        super().__init__()
        self.bar = tqdm(total=0, desc=label, bar_format="{l_bar}{bar}| {elapsed}", leave=False, disable=None)

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno > logging.INFO:
            self.bar.write(record.getMessage(), sys.stderr)
        self.bar.total = due = (self.bar.total or 0) + getattr(record, "tables_due", 0)
        self.bar.update(min(getattr(record, "tables_done", 0), due - self.bar.n))


@contextmanager
def as_one_bar(label: str = "Computing") -> Iterator[None]:
    """In place of a line for each table. Off a terminal there is none."""
    lines, progress.handlers = progress.handlers, [handler := _Bar(label)]
    try:
        yield
    finally:
        handler.bar.close()
        progress.handlers = lines
