"""The numerical kernels and Dagster's bookkeeping, each beside its peer. All inputs are simulated."""

import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any

import dagster as dg
import numpy as np
from hmmlearn import _hmmc
from merton.calibration import jmr_iterative, vassalou_xing
from scipy.linalg import expm

from credit_dagster.home import Home
from credit_dagster.models import hmm, merton, migration
from credit_dagster.orchestration.instance import open_instance
from credit_dagster.orchestration.internals import store_earlier_partitions
from credit_dagster.orchestration.marks import partition_keys
from credit_dagster.orchestration.partitions import trading_day_partitions
from credit_dagster.orchestration.requests import range_tags

Result = tuple[str, str, float, float, str]
"""The work, the peer, our seconds per item, the peer's, and a remark."""


def best_of(call: Callable[[], Any], items: int, repeats: int = 3) -> float:
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        call()
        times.append(time.perf_counter() - began)
    return min(times) / items


def peer_solves(equity: Any, vol: Any, debt: Any, rate: Any) -> int:
    """Run the `merton` package on each row, and count its failures."""
    failed = 0
    with warnings.catch_warnings(action="ignore"):
        for e, v, d, r in np.broadcast(equity, vol, debt, rate):
            try:
                jmr_iterative(equity=e, equity_vol=v, debt=d, rf=r, T=1.0)
            except Exception:
                failed += 1
    return failed


def merton_solves() -> Result:
    rng, count = np.random.default_rng(0), 500_000
    equity, vol = rng.lognormal(9, 1, count), rng.lognormal(np.log(0.3), 0.4, count)
    debt = equity * rng.lognormal(np.log(0.25), 1, count)
    ours = best_of(lambda: merton.solve_merton(equity, vol, debt, 0.03), count)
    theirs = best_of(lambda: peer_solves(equity[:3000], vol[:3000], debt[:3000], 0.03), 3000)
    leverage, grid_vol = np.meshgrid(np.geomspace(1e-3, 1e4, 400), np.geomspace(0.02, 4, 400))
    failed = (merton.solve_merton(1e9, grid_vol, 1e9 * leverage, 0.03).code != merton.OK).sum()
    return (
        "Merton solves",
        "merton.jmr_iterative",
        ours,
        theirs,
        f"{failed} failures on a grid of {leverage.size:,}",
    )


def iterative_volatility() -> Result:
    rng, count = np.random.default_rng(1), 4000
    vol = rng.lognormal(np.log(0.3), 0.4, (count, 1))
    equity = 100 * np.exp(np.cumsum(vol * rng.normal(size=(count, 253)) / np.sqrt(252), axis=1))
    debt, rate = 100 * rng.lognormal(np.log(0.25), 1, count), np.full(count, 0.03)

    def peer() -> list[float]:
        return [vassalou_xing(equity=equity[i], debt=debt[i], rf=0.03, T=1.0).asset_vol for i in range(30)]

    gap = np.abs(merton.iterative_asset_vol(equity, debt, rate)[:30] / peer() - 1).max()
    ours = best_of(lambda: merton.iterative_asset_vol(equity, debt, rate), count)
    return (
        "Iterative asset volatility",
        "merton.vassalou_xing",
        ours,
        best_of(peer, 30, 2),
        f"largest gap {gap:.1e}",
    )


def forward_filter() -> Result:
    """Both are handed the likelihoods. The peer is hmmlearn's compiled pass, in its faster, scaled form."""
    transition, start = expm(migration.prior_generator() / 252).clip(0), np.full(21, 1 / 21)
    likelihood = np.random.default_rng(2).uniform(0.1, 1, (252, 250, 21))
    each, steps = np.ascontiguousarray(likelihood.transpose(1, 0, 2)), 252 * 250
    ours = best_of(lambda: hmm.forward_filter(likelihood, transition, np.tile(start, (250, 1))), steps, 9)
    scaled = best_of(lambda: [_hmmc.forward_scaling(start, transition, one) for one in each], steps, 9)
    logs = np.log(each)
    default = best_of(lambda: [_hmmc.forward_log(start, transition, one) for one in logs], steps)
    return "Forward filter", "hmmlearn, scaled", ours, scaled, f"{default / ours:.0f}x its default log form"


def partition_records() -> Result:
    """The bulk insert by which a run marks its range, beside a range that Dagster records itself."""

    @dg.asset(
        partitions_def=trading_day_partitions(date(2000, 1, 3)),
        backfill_policy=dg.BackfillPolicy.single_run(),
    )
    def nothing() -> None: ...

    two_years = (date(2008, 1, 2), date(2009, 12, 31))
    quiet = {"loggers": {"console": {"config": {"log_level": "ERROR"}}}}
    days = partition_keys((date(2008, 1, 2), date(2024, 2, 13)))
    with tempfile.TemporaryDirectory() as folder:
        with dg.DagsterInstance.local_temp(folder, {"telemetry": {"enabled": False}}) as stock:
            run = partial(dg.materialize, [nothing], quiet, stock, tags=range_tags(two_years))
            theirs = best_of(run, len(partition_keys(two_years)), 1)
        with open_instance(Home(Path(folder))) as instance:
            ours = best_of(partial(store_earlier_partitions, instance, nothing.key, days, None), len(days))
    return "Dagster's partition records", "stock SQLite storage", ours, theirs, ""


def run() -> Iterator[str]:
    yield "| Work | Peer | Ours, each | Peer, each | Ratio | |\n|---|---|---|---|---|---|"
    for measure in (merton_solves, iterative_volatility, forward_filter, partition_records):
        work, peer, ours, theirs, remark = measure()
        yield f"| {work} | {peer} | {1e6 * ours:,.3f} µs | {1e6 * theirs:,.1f} µs | {theirs / ours:,.0f}x | {remark} |"
