"""The backtest stage: every strategy and benchmark through one ledger, resumed at month starts."""

import zlib
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from credit_dagster import trading_days
from credit_dagster.arrays import Array, month_slices
from credit_dagster.engine.stage import Batch, Stage, Tables, words
from credit_dagster.securities import CDS_INDEX
from credit_dagster.settings import Backtest, Settings, Strategy
from credit_dagster.stages.daily import trading_inputs, trading_market
from credit_dagster.stages.daily.trading_inputs import Rankings, hindsight_days
from credit_dagster.trading import study
from credit_dagster.trading.books import State, joined_states, state_of_some
from credit_dagster.trading.engine import BENCHMARKS
from credit_dagster.trading.ledger import CDS, INSTRUMENTS, REASONS
from credit_dagster.trading.market import Market
from credit_dagster.trading.record import Columns, run_books

MOST_STUDIED = 300
"""Of a longer list, the variants trade a fixed sample of this many issuers."""
_LEAST_MONTHS_TO_SHARE, _SHARE_OF_SECOND_PROCESS = 24, 0.6
"""This process has the strategies themselves to run, and so takes the smaller part of the variants."""
_VARIANTS, _STUDY_PREFIX = "intermediate.backtest_variants", "study_"
STATISTICS_SETTINGS = ("variants_tried", "out_of_sample_from")
_TABLES = {
    "marts.backtest_returns": "returns",
    "marts.backtest_positions": "positions",
    "marts.backtest_trades": "trades",
    "marts.backtest_limits": "limits",
    "intermediate.backtest_gains": "gains",
    "intermediate.backtest_targets": "targets",
}


def strategies_of(settings: Settings) -> dict[str, Strategy]:
    """The enabled strategies, and then the benchmarks."""
    return {name: spec for name, spec in settings.strategies.items() if spec.enabled} | BENCHMARKS


def backtest(batch: Batch) -> Tables:
    settings, strategies = batch.settings, strategies_of(batch.settings)
    market = trading_market.load_market(batch, settings.backtest.covariance_days)
    ranker, history = Rankings(batch, market), len(market.days) - len(batch.days)
    saved, tickers = batch.restore() or {}, [*batch.tickers, settings.data.market_ticker, CDS_INDEX]
    studied = {
        key.removeprefix(_STUDY_PREFIX): saved.pop(key)
        for key in list(saved)
        if key.startswith(_STUDY_PREFIX)
    }
    finish_study = _start_study(batch, market, ranker, studied)
    rankings = {name: ranker.of(spec) for name, spec in strategies.items() if spec.signal != "always"}
    groups = batch.workers.split(len(strategies))
    names = [list(strategies)[group] for group in groups]
    results = list(
        batch.workers.map(
            partial(run_books, market, history, settings),
            [{name: strategies[name] for name in some} for some in names],
            [{name: rankings[name] for name in some if name in rankings} for some in names],
            [state_of_some(saved, group) for group in groups],
        )
    )
    variants, study_states = finish_study()
    for day in results[0][1]:
        books = joined_states([states[day] for _, states in results])
        batch.save(
            day, books | {_STUDY_PREFIX + key: values for key, values in study_states.get(day, {}).items()}
        )
    for some, (tables, _) in zip(names, results, strict=True):
        _mark_hindsight(batch, tables["returns"], [strategies[name] for name in some])
    return {_VARIANTS: variants} | {
        table: pa.concat_tables(
            [
                _in_words(tables[part], some, tickers)
                for some, (tables, _) in zip(names, results, strict=True)
            ],
            promote_options="default",
        )
        for table, part in _TABLES.items()
    }


def _mark_hindsight(batch: Batch, returns: Columns, specs: list[Strategy]) -> None:
    if returns:
        returns["uses_hindsight"] = np.zeros(len(returns["book"]), dtype=bool)
        for book, spec in enumerate(specs):
            returns["uses_hindsight"] |= (returns["book"] == book) & np.isin(
                returns["date"], hindsight_days(batch, spec)
            )


def _studied_columns(tickers: Array) -> Array | slice:
    """Those of the sampled issuers and the hedge. For all of them it is a slice, which copies no panel."""
    if len(tickers) <= MOST_STUDIED:
        return slice(None)
    shuffled = np.argsort([zlib.crc32(ticker.encode()) for ticker in tickers], kind="stable")
    return np.append(np.sort(shuffled[:MOST_STUDIED]), len(tickers))


def _start_study(
    batch: Batch, market: Market, ranker: Rankings, state: State
) -> Callable[[], tuple[pd.DataFrame, dict[np.datetime64, State]]]:
    """Begin the variants, for finished months with CDS quotes. Returns what waits for their returns and states."""
    variants, history = study.variants_of(batch.settings), len(market.days) - len(batch.days)
    names = _studied_columns(batch.tickers)
    sampled, months = market.of(names), list[range | None]()
    for month in month_slices(batch.days):
        rows = range(history + month.start, history + month.stop)
        is_finished = market.days[rows[-1]] in trading_days.month_ends()
        months.append(rows if is_finished and np.isfinite(sampled.spread_bp[rows, :-1]).any() else None)
    if not (variants and any(months)):
        return lambda: (pd.DataFrame(), {})
    is_long, listed = sum(map(bool, months)) >= _LEAST_MONTHS_TO_SHARE, list(variants)
    cut = study.first_of_the_rest(variants, _SHARE_OF_SECOND_PROCESS) if is_long else len(listed)

    def start(part: slice, is_shared: bool) -> Callable[[], Any]:
        some = {variant: variants[variant] for variant in listed[part]}
        rankings = {
            variant: ranker.of(spec).of(names) for variant, spec in some.items() if spec.signal != "always"
        }
        arguments = (sampled, months, batch.settings, some, rankings, state_of_some(state, part))
        return batch.workers.start(study.run_months, *arguments, is_long=is_shared)

    first = start(slice(cut), is_long)

    def finish() -> tuple[pd.DataFrame, dict[np.datetime64, State]]:
        rest = [start(slice(cut, None), False)()] if cut < len(listed) else []
        parts = [first(), *rest]
        states = {day: joined_states([states.pop(day) for _, states in parts]) for day in list(parts[0][1])}
        return pd.concat([frame for frames, _ in parts for frame in frames]), states

    return finish


def _in_words(columns: Columns, strategies: list[str], tickers: list[str]) -> pa.Table:
    """Positions to names. The hedge column is the market fund or the CDS index, by instrument."""
    if not columns:
        return pa.table({})
    named = {"strategy": words(columns.pop("book"), strategies)}
    if "name" in columns:
        name = columns.pop("name")
        is_index = (name == len(tickers) - 2) & (columns.get("instrument") == CDS)
        named["ticker"] = words(name + is_index, tickers)
    for column, labels in (("instrument", INSTRUMENTS), ("reason", REASONS)):
        if column in columns:
            named[column] = words(columns.pop(column), labels)
    return pa.table(named | columns)


STAGES = (
    Stage(
        (*_TABLES, _VARIANTS),
        (*trading_inputs.TABLES, *trading_market.TABLES),
        backtest,
        (
            *("strategies", "signal", "cds", "costs", "risk", "data.cds_fill_days"),
            *(f"backtest.{name}" for name in Backtest.model_fields if name not in STATISTICS_SETTINGS),
        ),
        whole_months=True,
        most_months=66,
        version=4,
        group="trading",
    ),
)
