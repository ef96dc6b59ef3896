"""The backtest stage: every strategy and benchmark through one ledger, resumed at month starts."""

from functools import cache, partial

import numpy as np
import pyarrow as pa

from credit_dagster.arrays import Array, daily_median
from credit_dagster.engine.stage import Batch, Stage, Tables, words
from credit_dagster.settings import Backtest, Settings, Strategy
from credit_dagster.sources.extracts.securities import CDS_INDEX
from credit_dagster.trading import signals
from credit_dagster.trading.engine import BENCHMARKS, Ranking
from credit_dagster.trading.ledger import CDS, INSTRUMENTS, REASONS
from credit_dagster.trading.market import Market
from credit_dagster.trading.record import Columns, run_books

SIGNALS = {
    "credit_vix": ("marts.signals", "signal"),
    "credit_score": ("marts.credit_scores", "credit_score"),
    "nu": ("marts.cds_drift", "nu"),
    "relative_value": ("marts.relative_value", "excess_spread"),
    "downgrade": ("marts.early_warnings", "-downgrade_probability"),
}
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


def _beside(panel: Array, hedge: Array | float = np.nan) -> Array:
    return np.hstack([panel, np.broadcast_to(hedge, (len(panel), 1))])


def load_market(batch: Batch, days: Array) -> Market:
    known = batch.panel(
        "intermediate.issuer_days",
        ["cds_spread_bp", "cds_is_real", "in_full_default", "equity_value_mm"],
        days,
    )
    stats = batch.panel("intermediate.equity_stats", ["beta", "dollar_volume_mm"], days)
    prices, macro = batch.panel("staging.prices", ["coalesce(total_return, 0)"], days), batch.macro(days)
    return Market(
        days=days,
        log_return=_beside(prices["coalesce(total_return, 0)"], macro["market_return"]),
        listed=_beside(known["present"], True),
        spread_bp=_beside(known["cds_spread_bp"], macro["index_spread_bp"]),
        quoted=_beside(known["cds_is_real"], macro["index_is_real"]) == 1,
        defaulted=_beside(known["in_full_default"] == 1, False),
        market_cap_mm=_beside(known["equity_value_mm"]),
        dollar_volume_mm=_beside(stats["dollar_volume_mm"]),
        beta=_beside(stats["beta"]),
        cash_rate=macro["risk_free_rate"][:, 0],
        discount_rate=macro["discount_rate"][:, 0],
        prime_rate=macro["prime_rate"][:, 0],
        vix=macro["vix"][:, 0],
    )


def load_rankings(batch: Batch, market: Market, strategies: dict[str, Strategy]) -> dict[str, Ranking]:
    """Each strategy's percentiles. Across issuers, only those that it could trade are ranked."""
    days, history = market.days, batch.settings.signal.history_days

    @cache
    def percentile(signal: str, rank: str, needs_cds: bool) -> Array:
        if (signal, rank) == ("credit_vix", "own_history"):
            return _beside(batch.panel("marts.signals", ["percentile"], days)["percentile"])
        table, column = SIGNALS[signal]
        if rank == "own_history":
            values = batch.panel(table, [column], batch.with_history(history + len(days) - len(batch.days)))[
                column
            ]
            return _beside(signals.own_percentile(values, history)[-len(days) :])
        values = _beside(batch.panel(table, [column], days)[column])
        return signals.cross_percentile(np.where(needs_cds & np.isnan(market.spread_bp), np.nan, values))

    def expected_return(spec: Strategy) -> Array | None:
        if (spec.signal, spec.portfolio) != ("nu", "mean_variance"):
            return None
        values = batch.panel("marts.cds_drift", ["expected_return"], days)["expected_return"]
        return _beside(values - daily_median(values))

    return {
        name: Ranking(
            percentile(spec.signal, spec.rank, spec.rank == "cross_section" and spec.legs != "equity"),
            expected_return(spec),
        )
        for name, spec in strategies.items()
        if spec.signal != "always"
    }


def backtest(batch: Batch) -> Tables:
    settings, strategies = batch.settings, strategies_of(batch.settings)
    market = load_market(batch, batch.with_history(settings.backtest.covariance_days))
    rankings, history = load_rankings(batch, market, strategies), len(market.days) - len(batch.days)
    saved, tickers = batch.restore(), [*batch.tickers, settings.data.market_ticker, CDS_INDEX]
    groups = batch.workers.split(len(strategies))
    names = [list(strategies)[group] for group in groups]
    results = list(
        batch.workers.map(
            partial(run_books, market, history, settings),
            [{name: strategies[name] for name in some} for some in names],
            [{name: rankings[name] for name in some if name in rankings} for some in names],
            [saved and {key: values[group] for key, values in saved.items()} for group in groups],
        )
    )
    for day, state in results[0][1].items():
        batch.save(day, {key: np.concatenate([states[day][key] for _, states in results]) for key in state})
    return {
        table: pa.concat_tables(
            [
                _in_words(tables[part], some, tickers)
                for some, (tables, _) in zip(names, results, strict=True)
            ],
            promote_options="default",
        )
        for table, part in _TABLES.items()
    }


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
        tuple(_TABLES),
        (
            *(table for table, _ in SIGNALS.values()),
            *("intermediate.issuer_days", "intermediate.equity_stats", "staging.prices", "staging.macro"),
        ),
        backtest,
        (
            *("strategies", "signal", "cds", "costs", "risk"),
            *(f"backtest.{name}" for name in Backtest.model_fields if name not in STATISTICS_SETTINGS),
        ),
        whole_months=True,
        group="trading",
    ),
)
