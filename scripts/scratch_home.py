"""A temporary home for the scripts that fit on a real inbox."""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from pathlib import Path

import pandas as pd

from credit_dagster.engine.plan import Request
from credit_dagster.engine.stage import Batch
from credit_dagster.home import Home
from credit_dagster.ingest.files import ingest
from credit_dagster.orchestration.resources import open_runner
from credit_dagster.trading_days import ALWAYS


@contextmanager
def computed(inbox: Path, *tables: str, settings: str = "", through: date = ALWAYS) -> Iterator[Batch]:
    """A batch over all days of an inbox, with `tables` and what they need computed."""
    with tempfile.TemporaryDirectory() as folder:
        home = Home.at(folder)
        home.use_inbox(inbox)
        home.settings_file.write_text(settings)
        with open_runner(home) as runner:
            ingest(runner, home)
            runner.run(Request(through=through, only=runner.needed_for(tables)))
            if (span := runner.record.span()) is None:
                raise SystemExit(f"{inbox} holds no share prices.")
            yield Batch(runner.warehouse, runner.settings, "", span[0], min(span[1], through))


@contextmanager
def computed_as_unlisted(inbox: Path, *tables: str, without: tuple[str, ...] = ()) -> Iterator[Batch]:
    """The same, on the days that its prices cover, but with every firm unlisted and no price or market cap."""
    days = pd.read_csv(inbox / "yahoo/SPY.csv").iloc[:, 0]
    first, last = (date.fromisoformat(day[:10]) for day in (days.min(), days.max()))
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "inbox")
        shutil.copytree(
            inbox,
            copy,
            ignore=shutil.ignore_patterns("yahoo", "market_caps.csv", *without),
            copy_function=shutil.copyfile,
        )
        pd.read_csv(inbox / "issuers.csv", keep_default_na=False).assign(listed=False).to_csv(
            copy / "issuers.csv", index=False
        )
        with computed(copy, *tables, settings=f"[data]\nfirst_day = {first}\n", through=last) as batch:
            yield batch
