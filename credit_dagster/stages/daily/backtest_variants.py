"""The study's stage: every strategy's variants, for finished months with CDS quotes."""

import zlib
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from credit_dagster import trading_days
from credit_dagster.arrays import Array, month_slices
from credit_dagster.engine.stage import Batch, Stage, Tables
from credit_dagster.stages.daily import backtest, trading_market
from credit_dagster.stages.daily.trading_inputs import Rankings
from credit_dagster.trading import study
from credit_dagster.trading.books import joined_states, state_of_some
from credit_dagster.trading.market import Market

MOST_STUDIED = 300
"""Of a longer list, the variants trade a fixed sample of this many issuers."""
_LEAST_MONTHS_TO_SHARE, _SHARE_OF_SECOND_PROCESS = 24, 0.7
"""This process has the other stages to run, and so takes the smaller part of the variants."""
_TABLE = "intermediate.backtest_variants"


def _studied_columns(tickers: Array) -> Array | slice:
    """Those of the sampled issuers and the hedge. For all of them it is a slice, which copies no panel."""
    if len(tickers) <= MOST_STUDIED:
        return slice(None)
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
    variants = study.variants_of(batch.settings)
    if not (variants and np.isin(batch.days, trading_days.month_ends()).any()):
        return {_TABLE: pd.DataFrame()}
    market = trading_market.load_market(batch, batch.settings.backtest.covariance_days)
    names = _studied_columns(batch.tickers)
    sampled = market.of(names)
    if not any(months := _studied_months(sampled, batch.days)):
        return {_TABLE: pd.DataFrame()}
    ranker, saved = Rankings(batch, market), batch.restore() or {}
    is_long = sum(map(bool, months)) >= _LEAST_MONTHS_TO_SHARE

    def start(part: slice, is_shared: bool) -> Callable[[], Any]:
        some = dict(list(variants.items())[part])
        rankings = {
            variant: ranker.of(spec).of(names) for variant, spec in some.items() if spec.signal != "always"
        }
        arguments = (sampled, months, batch.settings, some, rankings, state_of_some(saved, part))
        return batch.workers.start(study.run_months, *arguments, is_long=is_shared)

    cut = study.first_of_the_rest(variants, _SHARE_OF_SECOND_PROCESS) if is_long else len(variants)
    finish_first = start(slice(cut), is_long)
    rest = [start(slice(cut, None), False)()] if cut < len(variants) else []
    parts = [finish_first(), *rest]
    for day in list(parts[0][1]):
        batch.save(day, joined_states([states.pop(day) for _, states in parts]))
    return {_TABLE: pd.concat([frame for frames, _ in parts for frame in frames])}


STAGES = (
    Stage(
        (_TABLE,),
        backtest.INPUTS,
        backtest_variants,
        (*backtest.SETTINGS, "backtest.study"),
        whole_months=True,
        most_months=backtest.MONTHS_PER_BATCH,
        group="trading",
    ),
)
