"""Whole runs of the `credit` command, timed from outside, start-up included."""

import os
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator
from datetime import date
from pathlib import Path

from benchmarks.kernels import best_of, peer_solves
from credit_dagster.home import Home
from credit_dagster.sources.simulated import simulate_market
from credit_dagster.sources.simulated_inbox import write_inbox
from credit_dagster.warehouse.published import open_published

LAST_DAY = date(2024, 2, 13)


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


def write_simulated(inbox: Path, issuers: int, years: int) -> None:
    """An inbox that lacks its last day. The whole files wait beside it."""
    start = LAST_DAY.replace(year=LAST_DAY.year - years)
    write_inbox(
        simulate_market(1, issuers, start, LAST_DAY, default_scale=0.02),
        inbox,
        daily_share=0.1,
        cds_share=0.58,
    )
    for path in list(inbox.rglob("*.csv")):
        lines = path.read_bytes().splitlines(keepends=True)
        if new := [line for line in lines if line.startswith(str(LAST_DAY).encode())]:
            path.write_bytes(b"".join(line for line in lines if line not in new))
            path.with_suffix(".tmp").write_bytes(b"".join(new))


def add_last_day(inbox: Path) -> None:
    """Price, macro and rating files grow by a line. The day's CDS quotes come as a new file."""
    for waiting in list(inbox.rglob("*.tmp")):
        path = waiting.with_suffix(".csv")
        if path.name == "cds_5y.csv":
            path.with_name("cds_today.csv").write_bytes(b"date,ticker,cds_spread_bp\n" + waiting.read_bytes())
        else:
            with path.open("ab") as file:
                file.write(waiting.read_bytes())
        waiting.unlink()


def simulated(folder: Path, issuers: int, years: int) -> Iterator[str]:
    home = folder / f"{issuers}x{years}"
    # In a process of its own, since a child's peak memory counts what its parent held.
    code = f"from benchmarks.pipeline import *; write_simulated(Path({str(home / 'inbox')!r}), {issuers}, {years})"
    subprocess.run([sys.executable, "-c", code], check=True)
    (home / "credit.toml").write_text("simulated = true\n")
    seconds, peak = timed_run(home)
    add_last_day(home / "inbox")
    one_day, _ = timed_run(home)
    with open_published(Home(home).published) as warehouse:
        count = warehouse.scalar("SELECT count(*) FROM marts.kmv")
    size = Home(home).published.stat().st_size / 2**30
    yield (
        f"{issuers:,} simulated issuers, {years} years, {count:,} issuer-days: backfill {seconds:.0f} s and "
        f"{peak:.1f} GB; one new day {one_day:.0f} s; credit.duckdb {size:.1f} GB."
    )
    if not os.environ.get("KEEP_HOMES"):
        shutil.rmtree(home)
