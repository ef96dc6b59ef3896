"""The backtests' statistics, for the whole period and either side of the out-of-sample date."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from credit_dagster.arrays import TRADING_DAYS, divide
from credit_dagster.engine.stage import Batch, Stage, Tables
from credit_dagster.settings import Settings, Strategy
from credit_dagster.stages.daily.backtest import STATISTICS_SETTINGS
from credit_dagster.trading.engine import BENCHMARKS, benchmark_of
from credit_dagster.trading.statistics import (
    MONTHS,
    alpha_and_beta,
    annual_return,
    monthly,
    performance,
    sharpe,
)
from credit_dagster.trading.study import AS_SET, MARKS, Variant, trial_count, variants_of
from credit_dagster.warehouse.contracts import contracts


def _against(
    months: pd.Series, benchmark: pd.Series, market: pd.Series, spec: Strategy, settings: Settings
) -> dict[str, float]:
    """A book that holds shares with no market hedge gets no alpha for the market's return."""
    is_unhedged = spec.legs != "cds" and "equity_hedge" in (*spec.off, *settings.risk.off)
    factors = [benchmark, market] if is_unhedged and len(market) else [benchmark]
    return alpha_and_beta(
        months.to_numpy(), *(each.reindex(months.index).fillna(0).to_numpy() for each in factors)
    )


def market_months(batch: Batch) -> pd.Series:
    """The stock market's monthly returns in excess of cash."""
    days = batch.warehouse.frame(
        "SELECT date, exp(market_return) - 1 - risk_free_rate / $year AS excess FROM staging.macro "
        "WHERE date <= $last AND market_return IS NOT NULL ORDER BY date",
        year=TRADING_DAYS,
        last=batch.end,
    )
    return monthly(days.set_index("date")["excess"])


def statistics_rows(
    returns: pd.DataFrame, market: pd.Series, settings: Settings, tried: int = 0
) -> Iterator[dict[str, Any]]:
    """The rows of `marts.backtest_statistics`, from those of `marts.backtest_returns`.

    `tried` is the number of strategies that were ever tried, if that is more than the settings hold.
    """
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
        spec = (settings.strategies | BENCHMARKS)[name]
        against = benchmark_of(spec)
        trials = 1 if is_benchmark else trial_count(settings, tried or len(settings.strategies))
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
                figures: dict[str, Any] = performance(rows[f"{basis}_return"], benchmark, trials)
                if benchmark is not None:
                    months = monthly(rows[f"{basis}_return"])
                    figures |= {"benchmark": against} | _against(
                        months, monthly(benchmark), market, spec, settings
                    )
                yield common | {"basis": basis} | figures | (_at_both_costs(rows) if basis == "net" else {})


def _at_both_costs(rows: pd.DataFrame) -> dict[str, float]:
    figures = {}
    for model in ("flat", "spread"):
        daily = rows[f"{model}_net_return"]
        figures[f"{model}_sharpe"] = float(sharpe(monthly(daily).to_numpy()))
        figures[f"{model}_annual_return"] = annual_return(daily)
    return figures


def _table(name: str, rows: Iterable[dict[str, Any]]) -> Tables:
    """A short record has no alpha, and a book with no benchmark has none at all."""
    frame = pd.DataFrame(rows)
    lacking = [column for column in contracts()[name].column_names if column not in frame]
    return {name: frame.assign(**dict.fromkeys(lacking))}


def backtest_statistics(batch: Batch, tried: int = 0) -> Tables:
    returns = batch.warehouse.frame("FROM marts.backtest_returns WHERE date <= $last", last=batch.end)
    return _table(
        "marts.backtest_statistics", statistics_rows(returns, market_months(batch), batch.settings, tried)
    )


def _study_row(months: pd.DataFrame, base_gross: pd.Series, settings: Settings) -> dict[str, float]:
    gross, net = months["gross_return"].to_numpy(), months["net_return"].to_numpy()
    later = net[months.index.end_time >= pd.Timestamp(settings.backtest.out_of_sample_from)]
    has_gain = base_gross.mean() > base_gross.sem()
    return {
        "month_count": len(net),
        "gross_sharpe": float(sharpe(gross)),
        "net_sharpe": float(sharpe(net)),
        "later_net_sharpe": float(sharpe(later)) if len(later) > 1 else np.nan,
        "net_return": MONTHS * net.mean(),
        "gross_share_kept": gross.sum() / base_gross.sum() if has_gain else np.nan,
    }


def _at_other_costs(months: pd.DataFrame, factor: float) -> pd.DataFrame:
    return months.assign(
        net_return=months["gross_return"] - factor * (months["gross_return"] - months["net_return"])
    )


def backtest_study(batch: Batch) -> Tables:
    """Each variant is set against the benchmark that rolls as it does, with its marks and its costs."""
    settings, market, rows = batch.settings, market_months(batch), []
    stored = batch.warehouse.frame(
        "FROM intermediate.backtest_variants WHERE date <= $last ORDER BY date", last=batch.end
    )
    stored = stored.set_index(stored["date"].dt.to_period("M"))
    books = {
        Variant(*key): months[["gross_return", "net_return"]]
        for key, months in stored.groupby(["strategy", "test", "variant"])
    }
    specs = {variant: spec for variant, spec in variants_of(settings).items() if variant in books}
    for base in [variant for variant in specs if variant[1:] == AS_SET]:
        for label, factor in (("halved", 0.5), ("doubled", 2.0)):
            books[Variant(base.strategy, "costs", label)] = _at_other_costs(books[base], factor)
            specs[Variant(base.strategy, "costs", label)] = specs[base]
    for variant, spec in specs.items():
        if len(as_set := books.get(Variant(variant.strategy, *AS_SET), ())) < 3:
            continue
        months = books[variant].reindex(as_set.index, fill_value=0.0)
        row = dict(zip(("strategy", "test", "variant"), variant, strict=True)) | _study_row(
            months, as_set["gross_return"], settings
        )
        benchmark = Variant(
            benchmark_of(spec), *(variant[1:] if variant.test in (MARKS, "costs") else AS_SET)
        )
        if variant.strategy not in BENCHMARKS and benchmark in books:
            row["benchmark"] = benchmark.strategy
            row |= _against(months["net_return"], books[benchmark]["net_return"], market, spec, settings)
        rows.append(row)
    return _table("marts.backtest_study", rows)


STAGES = (
    Stage(
        ("marts.backtest_statistics",),
        ("marts.backtest_returns", "staging.macro"),
        backtest_statistics,
        tuple(f"backtest.{name}" for name in (*STATISTICS_SETTINGS, "study")),
        kind="summary",
        version=3,
        group="trading",
    ),
    Stage(
        ("marts.backtest_study",),
        ("intermediate.backtest_variants", "staging.macro"),
        backtest_study,
        ("backtest.out_of_sample_from",),
        kind="summary",
        group="trading",
    ),
)
