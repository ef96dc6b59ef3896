"""Every strategy that a home has tried, in HOME/history/trials.csv. The deflated Sharpe ratio counts them all."""

import csv
import hashlib
import io
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date
from pathlib import Path

from credit_dagster.engine.stage import Batch, Stage, Tables, upstream
from credit_dagster.home import write_atomically
from credit_dagster.settings import Settings
from credit_dagster.stages.summaries.performance import backtest_statistics
from credit_dagster.text.plain_text import spreadsheet_text

_HEADER = "design,first_tried,strategy,settings\n"


def _listed(file: Path) -> str:
    return file.read_text(encoding="utf-8", errors="replace") if file.exists() else _HEADER


def _recorded(file: Path) -> set[str]:
    return set(re.findall(r"\bd[0-9a-f]{15}\b", _listed(file)))


def _designs(stages: Sequence[Stage], settings: Settings) -> dict[str, str]:
    """By strategy, a hash of all that makes it the design that it is. Its name, comments and spacing do not."""
    found = {}
    for name, spec in settings.strategies.items():
        models = (
            [stage.sql for stage in upstream(stages, [spec.signal]) if stage.is_users]
            if spec.trades_a_model
            else []
        )
        words = sorted(re.sub(r"--.*|[\s;]", "", sql) for sql in models)
        keys = spec.model_dump(exclude_defaults=True, exclude={"enabled", *(["signal"] if words else [])})
        shared = [section.model_dump(exclude_defaults=True) for section in (settings.signal, settings.risk)]
        found[name] = "d" + hashlib.sha256(repr((keys, words, shared)).encode()).hexdigest()[:15]
    return found


def count_of_trials(stages: Sequence[Stage], settings: Settings, file: Path) -> int:
    return len(_recorded(file) | set(_designs(stages, settings).values()))


def counting_trials(stages: Sequence[Stage], settings: Settings, file: Path) -> Iterator[Stage]:
    """With statistics that count the trials, and that record each new strategy which has traded."""
    count = count_of_trials(stages, settings, file)

    def statistics(batch: Batch) -> Tables:
        traded = set(
            batch.warehouse.frame("SELECT DISTINCT strategy FROM marts.backtest_returns")["strategy"]
        )
        known = _recorded(file)
        new = {
            design: name
            for name, design in _designs(stages, settings).items()
            if name in traded and design not in known
        }
        rows = csv.writer(lines := io.StringIO(), lineterminator="\n")
        for design, name in new.items():
            keys = settings.strategies[name].model_dump_json(exclude_defaults=True)
            rows.writerow([design, date.today(), spreadsheet_text(name), keys])
        if new:
            write_atomically(file, _listed(file).rstrip("\n") + "\n" + lines.getvalue())
        return backtest_statistics(batch, count)

    for stage in stages:
        is_the_statistics = stage.compute is backtest_statistics
        yield replace(stage, compute=statistics, facts=(count,)) if is_the_statistics else stage
