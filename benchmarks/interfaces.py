"""Every interface that users call, timed on a small and a large simulated home."""

import shutil
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from datetime import date
from functools import partial
from pathlib import Path

from benchmarks.growing_inbox import add_day, hold_back
from benchmarks.kernels import best_of
from credit_dagster import open_home
from credit_dagster.home import Home
from credit_dagster.orchestration.instance import open_instance
from credit_dagster.sources.simulated.inbox import write_inbox
from credit_dagster.sources.simulated.market import simulate_market
from tests.browser import open_page
from tests.dagster_ui import launch_job, running_ui, wait_until_settled

SIZES = {"small": (6, 2), "large": (1200, 3)}
"""Issuers and years."""
_LAST_DAY = date(2023, 9, 14)
_FIRST_PAINT = "performance.getEntriesByName('first-contentful-paint')[0]?.startTime"
Timings = Iterator[tuple[str, float]]


def _seconds(call: Callable[[], object], repeats: int = 1) -> float:
    return best_of(call, 1, repeats)


def _python(*words: str | Path) -> None:
    subprocess.run([sys.executable, *map(str, words)], check=True, capture_output=True)


def _commands(home: Home, ticker: str) -> Timings:
    def credit(*words: str | Path, repeats: int = 2) -> float:
        return _seconds(partial(_python, "-m", "credit_dagster", *words, "--home", home.root), repeats)

    yield "`credit run`, the backfill", credit("run", "--offline", repeats=1)
    add_day(home.inbox, _LAST_DAY)
    yield "`credit run`, one new day", credit("run", "--offline", repeats=1)
    yield "`credit run`, nothing new", credit("run", "--offline")
    yield "`credit report`", credit("report")
    yield "`credit show`", credit("show", ticker)
    yield "`credit show --set`", credit("show", ticker, "--set", "equity=-30%")
    yield "`credit book`", credit("book")
    yield "`credit export kmv`, as CSV", credit("export", "kmv", home.root / "kmv.csv", repeats=1)
    yield "`credit export all`", credit("export", "all", home.root / "marts", repeats=1)
    yield (
        "`credit inspect`, the CDS quotes",
        credit("inspect", home.inbox / "bloomberg/cds_5y.csv", repeats=1),
    )
    yield "`credit init`, a listed ticker", credit("init", "--offline", ticker)


def _from_python(home: Home, ticker: str) -> Timings:
    script = "import sys, credit_dagster; credit_dagster.open_home(sys.argv[1]).table('latest')"
    yield (
        "`open_home` and a first table, with imports",
        _seconds(partial(_python, "-c", script, home.root), 2),
    )
    results = open_home(home.root)
    yield "`table`, one issuer's history", _seconds(partial(results.table, "default_risk", [ticker]), 3)
    yield "`what_if`", _seconds(partial(results.what_if, ticker, equity="-30%"), 3)


def _in_a_browser(home: Home, ticker: str) -> Timings:
    with open_page() as page:
        for name, file in (("front page", "index.html"), ("issuer's page", f"issuers/{ticker}.html")):
            page.goto((home.report / file).as_uri())
            yield (
                f"The report's {name}, first paint",
                page.wait_for_function(_FIRST_PAINT).json_value() / 1000,
            )
        began = time.perf_counter()
        with running_ui(home) as url, open_instance(home) as instance:
            yield "`credit ui`, until it is ready", time.perf_counter() - began
            launch_job(page, url, "backfill", f"[{_LAST_DAY.replace(month=8)}...{_LAST_DAY}]")
            yield "A month's backfill from the UI", _seconds(partial(wait_until_settled, instance, 1))


def _timings(root: Path, issuers: int, years: int) -> Timings:
    shutil.rmtree(root, ignore_errors=True)
    home, first_day = Home(root), _LAST_DAY.replace(year=_LAST_DAY.year - years)
    market = simulate_market(77, issuers, first_day, _LAST_DAY, default_scale=0.02)
    write_inbox(market, home.inbox, daily_share=0.3, cds_share=0.7)
    hold_back(home.inbox, [_LAST_DAY])
    home.settings_file.write_text("simulated = true\n")
    for interfaces in (_commands, _from_python, _in_a_browser):
        yield from interfaces(home, market.tickers[0])


def run(folder: Path) -> Iterator[str]:
    columns = [dict(_timings(folder / name, *size)) for name, size in SIZES.items()]
    headings = [f"{issuers:,} issuers, {years} years" for issuers, years in SIZES.values()]
    yield f"| Seconds | {' | '.join(headings)} |\n|---|---|---|"
    for name in columns[0]:
        yield f"| {name} | {' | '.join(f'{column[name]:.2f}' for column in columns)} |"
    demo = partial(_python, "-m", "credit_dagster", "demo", "--home", folder / "demo")
    yield f"`credit demo` takes {_seconds(demo):.0f} s."
