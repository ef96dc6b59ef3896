"""The study's stage: every strategy's variants, for finished months with CDS quotes."""

import zlib
from functools import partial

import numpy as np
import pandas as pd

from credit_dagster import trading_days
from credit_dagster.arrays import Array, month_slices
from credit_dagster.engine.stage import Batch, Stage, Tables
from credit_dagster.engine.states import packed
from credit_dagster.stages.daily import backtest, trading_market
from credit_dagster.stages.daily.trading_inputs import Rankings
from credit_dagster.trading import study
from credit_dagster.trading.market import Market

MOST_STUDIED = 300
"""Of a longer list, the variants trade a fixed sample of this many issuers."""
_TABLE = "intermediate.backtest_variants"


def _studied_columns(tickers: Array) -> Array | None:
    """Those of the sampled issuers and the hedge; None for all."""
    if len(tickers) <= MOST_STUDIED:
        return None
    shuffled = np.argsort([zlib.crc32(ticker.encode()) for ticker in tickers], kind="stable")
    return np.append(np.sort(shuffled[:MOST_STUDIED]), len(tickers))


def _studied_months(market: Market, days: Array) -> list[range | None]:
    """The market's rows for each month of `days`; None for one that is unfinished or has no quote."""
    history, months = len(market.days) - len(days), list[range | None]()
    for month in month_slices(days):
        rows = range(history + month.start, history + month.stop)
        is_finished = market.days[rows[-1]] in trading_days.month_ends()
        months.append(rows if is_finished and np.isfinite(market.spread_bp[rows, :-1]).any() else None)
    return months


def backtest_variants(batch: Batch) -> Tables:
    batch, variants = batch.with_a_market(), study.variants_of(batch.settings)
    if not (variants and len(batch.tickers) and np.isin(batch.days, trading_days.month_ends()).any()):
        return {_TABLE: pd.DataFrame()}
    market = trading_market.load_market(batch)
    names = _studied_columns(batch.tickers)
    sampled = market if names is None else market.of(names)
    if not any(months := _studied_months(sampled, batch.days)):
        return {_TABLE: pd.DataFrame()}
    ranker, saved = Rankings(batch, market), batch.restore() or {}
    rankings = {variant: ranker.of(spec) for variant, spec in variants.items() if spec.signal != "always"}
    if names is not None:
        rankings = {variant: ranking.of(names) for variant, ranking in rankings.items()}
    ((frames, states),) = batch.workers.map(
        partial(study.run_months, sampled, months, batch.settings, variants, rankings),
        [saved],
        [partial(packed, batch.tickers)],
        is_long=sum(map(bool, months)) >= backtest.LONG_MONTHS,
    )
    for day, state in states.items():
        batch.save_packed(day, state)
    return {_TABLE: pd.concat(frames)}


STAGES = (
    Stage(
        (_TABLE,),
        backtest.INPUTS,
        backtest_variants,
        (*backtest.SETTINGS, "backtest.study"),
        whole_months=True,
        group="trading",
    ),
)
