"""Whole runs of the `credit` command, timed from outside, start-up included."""

import os
import re
import shutil
import subprocess
import sys
import time
import tomllib
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import date
from pathlib import Path
from statistics import median
from typing import NamedTuple

import psutil

from benchmarks.growing_inbox import add_day, hold_back
from benchmarks.kernels import best_of, peer_solves
from benchmarks.releases import LAST_RELEASE, THIS_CODE, compiled, release
from credit_dagster import open_home
from credit_dagster.home import Home, write_atomically
from credit_dagster.sources.simulated.inbox import write_inbox
from credit_dagster.sources.simulated.market import simulate_market
from credit_dagster.warehouse.published import open_published
from tests.browser import open_page

SIMULATED_DAYS = [date(2024, 2, day) for day in (5, 6, 7, 8, 9)]
DEFAULTS_DAYS = [date(2025, 10, day) for day in (23, 24, 27, 28, 29, 30, 31)]
"""At the last release a home's first evening was slower than the rest, so it is left out."""
PANEL_TURNS = 2


class Cost(NamedTuple):
    seconds: float
    gigabytes: float
    """The peak of the run and its second process together."""

    def __str__(self) -> str:
        return f"{self.seconds:.0f} s and {self.gigabytes:.1f} GB"


def timed_run(home: Path, *options: str, code: Path = THIS_CODE) -> Cost:
    """The run's own progress is kept beside its home."""
    command = [sys.executable, "-m", "credit_dagster", "run", "--offline", "--home", str(home), *options]
    environment, began, peak = os.environ | {"PYTHONPATH": str(compiled(code))}, time.perf_counter(), 0
    with home.with_suffix(".log").open("a") as log:
        process = psutil.Popen(command, cwd=code, env=environment, stdout=log, stderr=log)
        while process.poll() is None:
            with suppress(psutil.Error):
                peak = max(peak, sum(each.memory_info().rss for each in (process, *process.children())))
            with suppress(subprocess.TimeoutExpired, psutil.TimeoutExpired):
                process.wait(0.2)
    if process.returncode:
        raise SystemExit(home.with_suffix(".log").read_text())
    return Cost(time.perf_counter() - began, peak / 1e9)


def _megabytes(folder: Path) -> float:
    return sum(path.stat().st_size for path in folder.rglob("*")) / 1e6


def real_panel(folder: Path, inbox: Path) -> Iterator[str]:
    """The sides take turns, since a machine's speed drifts."""
    home, costs = Home(folder / "panel"), defaultdict(list)
    sides = {
        LAST_RELEASE: (release(LAST_RELEASE, folder), folder / f"panel-{LAST_RELEASE}"),
        "this code": (THIS_CODE, home.root),
    }
    for _ in range(PANEL_TURNS):
        for name, (code, root) in sides.items():
            shutil.rmtree(root, ignore_errors=True)
            costs[name].append(timed_run(root, "--inbox", str(inbox), code=code))
    total = {name: sum(cost.seconds for cost in turns) for name, turns in costs.items()}
    for name, turns in costs.items():
        ratio = total[name] / total[LAST_RELEASE]
        yield f"Real panel, {name}: {', then '.join(map(str, turns))}; {ratio:.2f} times {LAST_RELEASE}."
    with open_published(home.published) as warehouse:
        rows = warehouse.frame("FROM marts.kmv WHERE status = 'ok' ORDER BY date, ticker")
    some = rows.iloc[::50]
    inputs = [some[name] for name in ("equity_value_mm", "equity_vol", "default_point_mm", "risk_free_rate")]
    peer = best_of(lambda: peer_solves(*inputs), len(some), 1) * len(rows)
    yield f"`merton` needs {peer:.0f} s for its {len(rows):,} solves alone (timed on every 50th)."
    yield f"Dagster's history is {_megabytes(home.dagster):.0f} MB."
    yield _own_signal(home)


def _own_signal(home: Home) -> str:
    """The example of docs/signals.md."""
    blocks = dict(re.findall(r"```(\w+)\n(.*?)```", (THIS_CODE / "docs/signals.md").read_text(), re.DOTALL))
    write_atomically(home.models / "improving.sql", blocks["sql"])
    write_atomically(home.settings_file, blocks["toml"])
    cost, results = timed_run(home.root), open_home(home.root)
    frame, keys = results.table("models.improving"), tomllib.loads(blocks["toml"])["strategies"]["improving"]
    seconds = best_of(lambda: results.backtest(frame, **keys), 1, 1)
    return f"A new model's verdict: {cost}. The same signal from Python: {seconds:.1f} s."


def _front_page_seconds(home: Home) -> float:
    """From asking for the page until a search has shown its one result."""
    with open_page() as page:
        began = time.perf_counter()
        page.goto((home.report / "index.html").as_uri())
        page.fill("#search", page.locator("#issuers tbody td").first.inner_text())
        page.wait_for_function("document.querySelectorAll('#issuers tbody tr').length === 1")
        return time.perf_counter() - began


def _evenings(codes: Mapping[Path, Path], days: Sequence[date]) -> dict[Path, list[Cost]]:
    """For each home, with the code that runs it, the cost of each new day. The homes take turns."""
    costs = defaultdict(list)
    for day in days:
        for home, code in codes.items():
            add_day(home / "inbox", day)
            costs[home].append(timed_run(home, code=code))
    return costs


def _median_seconds(costs: Sequence[Cost]) -> float:
    return median(cost.seconds for cost in costs)


def _times(costs: Sequence[Cost]) -> str:
    each = ", ".join(f"{cost.seconds:.1f}" for cost in costs)
    peak = max(cost.gigabytes for cost in costs)
    return f"{_median_seconds(costs):.1f} s (the median of {each}) and {peak:.1f} GB"


def real_defaults(folder: Path, inbox: Path) -> Iterator[str]:
    old, new = folder / f"defaults-{LAST_RELEASE}", folder / "defaults"
    codes, backfills = {old: release(LAST_RELEASE, folder), new: THIS_CODE}, {}
    for home, code in codes.items():
        shutil.copytree(inbox, home / "inbox", copy_function=shutil.copyfile)
        hold_back(home / "inbox", DEFAULTS_DAYS)
        backfills[home] = timed_run(home, code=code)
    evenings = _evenings(codes, DEFAULTS_DAYS)
    for home, (_, *ordinary, month_end) in evenings.items():
        yield f"Real {home.name}: backfill {backfills[home]}; a new day {_times(ordinary)}; month end {month_end}."
    ratio = _median_seconds(evenings[new][1:-1]) / _median_seconds(evenings[old][1:-1])
    yield f"One new day takes {ratio:.2f} times as long as at {LAST_RELEASE}."


def write_simulated(inbox: Path, issuers: int, years: int) -> None:
    last = SIMULATED_DAYS[-1]
    market = simulate_market(1, issuers, last.replace(year=last.year - years), last, default_scale=0.02)
    write_inbox(market, inbox, daily_share=0.1, cds_share=0.58)
    hold_back(inbox, SIMULATED_DAYS)


def three_issuers(folder: Path) -> Iterator[str]:
    """Their evening is nearly all overhead."""
    codes = {folder / f"three-{LAST_RELEASE}": release(LAST_RELEASE, folder), folder / "three": THIS_CODE}
    for home, code in codes.items():
        write_simulated(home / "inbox", issuers=3, years=5)
        timed_run(home, code=code)
    for home, (_, *evenings) in _evenings(codes, SIMULATED_DAYS).items():
        yield f"Simulated {home.name}: a new day {_times(evenings)}."


def simulated(folder: Path, sizes: Sequence[int], years: int) -> Iterator[str]:
    homes, backfills = {folder / f"{issuers}x{years}": issuers for issuers in sizes}, {}
    for home, issuers in homes.items():
        write_simulated(home / "inbox", issuers, years)
        (home / "credit.toml").write_text("simulated = true\n")
        backfills[home] = timed_run(home)
    for home, evenings in _evenings(dict.fromkeys(homes, THIS_CODE), SIMULATED_DAYS).items():
        with open_published(Home(home).published) as warehouse:
            count = warehouse.scalar("SELECT count(*) FROM marts.kmv")
        size = Home(home).published.stat().st_size / 1e9
        yield (
            f"{homes[home]:,} simulated issuers, {years} years, {count:,} issuer-days: backfill {backfills[home]}; "
            f"one new day {_times(evenings)}; credit.duckdb {size:.1f} GB; "
            f"the front page has opened and answered a search in {_front_page_seconds(Home(home)):.2f} s."
        )
