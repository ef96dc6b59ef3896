"""The backtest stage: every strategy and benchmark through one ledger, resumed from a saved state."""

from collections.abc import Collection, Mapping
from functools import partial

import numpy as np
import pyarrow as pa

from credit_dagster import trading_days
from credit_dagster.arrays import month_slices
from credit_dagster.engine.stage import Batch, Stage, Tables, words
from credit_dagster.securities import CDS_INDEX
from credit_dagster.settings import Backtest, Strategy
from credit_dagster.stages.daily import trading_inputs, trading_market
from credit_dagster.stages.daily.trading_inputs import Rankings, hindsight_days
from credit_dagster.trading.books import joined_states, state_of_some
from credit_dagster.trading.engine import BENCHMARKS, Ranking
from credit_dagster.trading.ledger import CDS, INSTRUMENTS, REASONS
from credit_dagster.trading.record import Columns, run_books

STATISTICS_SETTINGS = ("variants_tried", "out_of_sample_from")
INPUTS = (*trading_inputs.TABLES, *trading_market.TABLES)
RULES = (
    *("signal", "cds", "costs", "risk", "data.cds_fill_days"),
    *(f"backtest.{name}" for name in Backtest.model_fields if name not in (*STATISTICS_SETTINGS, "study")),
)
SETTINGS = ("strategies_on_built_in_signals", *RULES)
LONG_MONTHS = 24
"""From so many, a batch is worth the start of a second process."""
_TABLES = {
    "marts.backtest_returns": "returns",
    "marts.backtest_positions": "positions",
    "marts.backtest_trades": "trades",
    "marts.backtest_limits": "limits",
    "intermediate.backtest_gains": "gains",
    "intermediate.backtest_targets": "targets",
}


RANKS = "intermediate.signal_ranks"
TABLES = (*_TABLES, RANKS)
MONTHLY_TABLES = ("intermediate.backtest_gains", "intermediate.backtest_targets")


def backtest(batch: Batch) -> Tables:
    return run_strategies(batch, batch.settings.strategies_on_built_in_signals | BENCHMARKS)


def run_strategies(batch: Batch, strategies: Mapping[str, Strategy], sources: Collection[str] = ()) -> Tables:
    """Rows of `TABLES`. `sources` are the tables that a user's model comes from."""
    if not len((batch := batch.with_a_market()).tickers):
        return dict.fromkeys(TABLES, pa.table({}))
    settings = batch.settings
    market = trading_market.load_market(batch)
    ranker, history = Rankings(batch, market), len(market.days) - len(batch.days)
    saved, tickers = batch.restore() or {}, [*batch.tickers, settings.data.market_ticker, CDS_INDEX]
    rankings = {name: ranker.of(spec) for name, spec in strategies.items() if spec.signal != "always"}
    groups = batch.workers.split(len(strategies))
    names = [list(strategies)[group] for group in groups]
    run = partial(run_books, days_done=batch.days_done, stops_inside_month=batch.stops_inside_month)
    results = batch.workers.map(
        partial(run, market, history, settings),
        [{name: strategies[name] for name in some} for some in names],
        [{name: rankings[name] for name in some if name in rankings} for some in names],
        [state_of_some(saved, group) for group in groups],
        # The study needs the second process more.
        is_long=len(month_slices(batch.days)) >= LONG_MONTHS and not settings.backtest.study,
    )
    for day in results[0][1]:
        batch.save(day, joined_states([states[day] for _, states in results]))
    for some, (tables, _) in zip(names, results, strict=True):
        _mark_hindsight(batch, tables["returns"], [strategies[name] for name in some], sources)
    return {RANKS: _ranks(batch, rankings)} | {
        table: pa.concat_tables(
            [
                _in_words(tables[part], some, tickers)
                for some, (tables, _) in zip(names, results, strict=True)
            ],
            promote_options="default",
        )
        for table, part in _TABLES.items()
    }


def _ranks(batch: Batch, rankings: Mapping[str, Ranking]) -> pa.Table:
    """At the batch's month ends."""
    rows = np.flatnonzero(np.isin(batch.days, trading_days.month_ends())) - len(batch.days)
    if not (rankings and len(rows)):
        return pa.table({})
    ranks = np.stack([ranking.percentile[rows, :-1] for ranking in rankings.values()])
    book, month, name = at = np.nonzero(np.isfinite(ranks))
    named = {"strategy": words(book, rankings), "ticker": words(name, batch.tickers)}
    return pa.table(named | {"date": batch.days[rows[month]], "percentile": ranks[at]})


def _mark_hindsight(batch: Batch, returns: Columns, specs: list[Strategy], sources: Collection[str]) -> None:
    if returns:
        returns["uses_hindsight"] = np.zeros(len(returns["book"]), dtype=bool)
        for book, spec in enumerate(specs):
            returns["uses_hindsight"] |= (returns["book"] == book) & np.isin(
                returns["date"], hindsight_days(batch, spec, sources)
            )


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
        TABLES,
        INPUTS,
        backtest,
        SETTINGS,
        whole_months=True,
        monthly_outputs=MONTHLY_TABLES,
        version=6,
        group="trading",
    ),
)
