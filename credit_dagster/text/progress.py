"""Progress lines, which the `credit` command shows on standard error."""

import logging
import sys

progress = logging.getLogger("credit_dagster.progress")


def show_progress() -> None:
    progress.handlers, progress.propagate = [logging.StreamHandler(sys.stderr)], False
    progress.setLevel(logging.INFO)
