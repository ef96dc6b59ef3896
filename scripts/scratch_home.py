"""A temporary home for the scripts that fit on a real inbox."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from credit_dagster.engine.plan import Request
from credit_dagster.engine.stage import Batch
from credit_dagster.home import Home
from credit_dagster.ingest.files import ingest
from credit_dagster.orchestration.resources import open_runner


@contextmanager
def computed(inbox: Path, *tables: str, settings: str = "") -> Iterator[Batch]:
    """A batch over all days of an inbox, with `tables` and what they need computed."""
    with tempfile.TemporaryDirectory() as folder:
        home = Home.at(folder)
        home.use_inbox(inbox)
        home.settings_file.write_text(settings)
        with open_runner(home) as runner:
            ingest(runner, home)
            runner.run(Request(only=runner.needed_for(tables)))
            if (span := runner.record.span()) is None:
                raise SystemExit(f"{inbox} holds no share prices.")
            yield Batch(runner.warehouse, runner.settings, "", *span)
