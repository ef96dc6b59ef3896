"""The backtests' statistics, for the whole period and either side of the out-of-sample date."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from credit_dagster.arrays import TRADING_DAYS, divide
from credit_dagster.engine.stage import Batch, Stage, Tables
from credit_dagster.settings import Settings
from credit_dagster.stages.daily.backtest import STATISTICS_SETTINGS, strategies_of
from credit_dagster.trading.engine import BENCHMARKS, BUY_AND_HOLD, MARKET_NEUTRAL
from credit_dagster.trading.statistics import annual_return, monthly, performance, sharpe
from credit_dagster.trading.study import trial_count


def statistics_rows(returns: pd.DataFrame, settings: Settings) -> Iterator[dict[str, Any]]:
    """The rows of `marts.backtest_statistics`, from those of `marts.backtest_returns`."""
    books = {
        name: rows.set_index("date").sort_index() for name, rows in returns.groupby("strategy", observed=True)
    }
    split = pd.Timestamp(settings.backtest.out_of_sample_from)
    periods = {
        "all": slice(None),
        "in_sample": slice(None, split - pd.Timedelta(days=1)),
        "out_of_sample": slice(split, None),
    }
    for name, book in books.items():
        is_benchmark = name in BENCHMARKS
        against = MARKET_NEUTRAL if strategies_of(settings)[name].legs == "equity" else BUY_AND_HOLD
        trials = 1 if is_benchmark else trial_count(settings)
        for period, days in periods.items():
            rows = book.loc[days]
            if rows.index.to_period("M").nunique() < 3:
                continue
            gross = rows["gross_return"].sum()
            common = {
                "strategy": name,
                "period": period,
                "is_benchmark": is_benchmark,
                "first_day": rows.index[0],
                "last_day": rows.index[-1],
                "turnover": rows["turnover"].mean() * TRADING_DAYS,
                "trial_count": trials,
                "hindsight_months": rows.index[rows["uses_hindsight"]].to_period("M").nunique(),
                "break_even_cost_share": float(divide(max(gross, 0), gross - rows["net_return"].sum())),
                "break_even_cost_bp": float(divide(1e4 * max(gross, 0), rows["turnover"].sum())),
            }
            for basis in ("gross", "net"):
                benchmark = (
                    None
                    if is_benchmark or against not in books
                    else books[against][f"{basis}_return"].loc[days]
                )
                figures = performance(rows[f"{basis}_return"], benchmark, trials)
                yield common | {"basis": basis} | figures | (_at_both_costs(rows) if basis == "net" else {})


def _at_both_costs(rows: pd.DataFrame) -> dict[str, float]:
    figures = {}
    for model in ("flat", "spread"):
        daily = rows[f"{model}_net_return"]
        figures[f"{model}_sharpe"] = float(sharpe(monthly(daily).to_numpy()))
        figures[f"{model}_annual_return"] = annual_return(daily)
    return figures


def backtest_statistics(batch: Batch) -> Tables:
    returns = batch.warehouse.frame("FROM marts.backtest_returns WHERE date <= $last", last=batch.end)
    return {"marts.backtest_statistics": pd.DataFrame(statistics_rows(returns, batch.settings))}


STAGES = (
    Stage(
        ("marts.backtest_statistics",),
        ("marts.backtest_returns",),
        backtest_statistics,
        tuple(f"backtest.{name}" for name in STATISTICS_SETTINGS),
        kind="summary",
        version=2,
        group="trading",
    ),
)
