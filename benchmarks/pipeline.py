"""Whole runs of the `credit` command, timed from outside, start-up included."""

import multiprocessing
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from datetime import date
from pathlib import Path
from statistics import median

from benchmarks.growing_inbox import add_day, hold_back
from benchmarks.kernels import best_of, peer_solves
from credit_dagster.home import Home
from credit_dagster.sources.simulated.inbox import write_inbox
from credit_dagster.sources.simulated.market import simulate_market
from credit_dagster.warehouse.published import open_published

SIMULATED_DAYS = [date(2024, 2, day) for day in (7, 8, 9, 12, 13)]
DEFAULTS_DAYS = [date(2025, 10, day) for day in (28, 29, 30, 31)]


def timed_run(home: Path, *options: str) -> tuple[float, float]:
    """Seconds and peak gigabytes. The run's own progress is kept beside its home."""
    began = time.perf_counter()
    with home.with_suffix(".log").open("a") as log:
        command = [sys.executable, "-m", "credit_dagster", "run", "--offline", "--home", str(home), *options]
        process = subprocess.Popen(command, stdout=log, stderr=log)
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(home.with_suffix(".log").read_text())
    return time.perf_counter() - began, usage.ru_maxrss / (2**30 if sys.platform == "darwin" else 2**20)


def real_panel(folder: Path, inbox: Path) -> Iterator[str]:
    seconds, peak = timed_run(folder / "panel", "--inbox", str(inbox))
    with open_published(Home(folder / "panel").published) as warehouse:
        rows = warehouse.frame("FROM marts.kmv WHERE status = 'ok' ORDER BY date, ticker")
    some = rows.iloc[::50]
    inputs = [some[name] for name in ("equity_value_mm", "equity_vol", "default_point_mm", "risk_free_rate")]
    peer = best_of(lambda: peer_solves(*inputs), len(some), 1) * len(rows)
    yield (
        f"Real panel: {seconds:.0f} s and {peak:.1f} GB. That is {seconds / peer:.2f} times the {peer:.0f} s that "
        f"`merton` needs for its {len(rows):,} solves (timed on every 50th)."
    )


def _backfill_and_evenings(home: Path, days: list[date]) -> tuple[float, float, list[float]]:
    """The seconds and gigabytes of a backfill that stops short of `days`, and the seconds that each then takes."""
    seconds, peak = timed_run(home)
    evenings = []
    for day in days:
        add_day(home / "inbox", day)
        evenings.append(timed_run(home)[0])
    return seconds, peak, evenings


def _in_a_process(function: Callable[..., None], *arguments: object) -> None:
    """A child's peak memory counts what its parent held, so the parent must stay small."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        pool.submit(function, *arguments).result()


def real_defaults(folder: Path, inbox: Path) -> Iterator[str]:
    home = folder / "defaults"
    shutil.copytree(inbox, home / "inbox", copy_function=shutil.copyfile)
    hold_back(home / "inbox", DEFAULTS_DAYS)
    seconds, peak, (*ordinary, month_end) = _backfill_and_evenings(home, DEFAULTS_DAYS)
    yield (
        f"Real defaults sample: backfill {seconds:.0f} s and {peak:.1f} GB; one new day {_times(ordinary)}, "
        f"which is 1/{seconds / median(ordinary):.1f} of the backfill; a month's last day {month_end:.1f} s."
    )


def _times(evenings: list[float]) -> str:
    return f"{median(evenings):.1f} s (the median of {', '.join(f'{each:.1f}' for each in evenings)})"


def write_simulated(inbox: Path, issuers: int, years: int) -> None:
    last = SIMULATED_DAYS[-1]
    market = simulate_market(1, issuers, last.replace(year=last.year - years), last, default_scale=0.02)
    write_inbox(market, inbox, daily_share=0.1, cds_share=0.58)
    hold_back(inbox, SIMULATED_DAYS)


def simulated(folder: Path, issuers: int, spans: Sequence[int]) -> Iterator[str]:
    """The homes take turns for their evenings, since a machine's speed drifts."""
    homes = {years: folder / f"{issuers}x{years}" for years in spans}
    backfills = {}
    for years, home in homes.items():
        _in_a_process(write_simulated, home / "inbox", issuers, years)
        (home / "credit.toml").write_text("simulated = true\n")
        backfills[years] = timed_run(home)
    evenings: dict[int, list[float]] = {years: [] for years in spans}
    for day in SIMULATED_DAYS:
        for years, home in homes.items():
            add_day(home / "inbox", day)
            evenings[years].append(timed_run(home)[0])
    for years, (seconds, peak) in backfills.items():
        with open_published(Home(homes[years]).published) as warehouse:
            count = warehouse.scalar("SELECT count(*) FROM marts.kmv")
        size = Home(homes[years]).published.stat().st_size / 2**30
        yield (
            f"{issuers:,} simulated issuers, {years} years, {count:,} issuer-days: backfill {seconds:.0f} s and "
            f"{peak:.1f} GB; one new day {_times(evenings[years])}; credit.duckdb {size:.1f} GB."
        )
    ratio = median(evenings[spans[-1]]) / median(evenings[spans[0]])
    yield f"One new day takes {ratio:.2f} times as long after {spans[-1]} years as after {spans[0]}."
