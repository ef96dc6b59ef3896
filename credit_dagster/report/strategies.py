"""The page of backtests and books."""

import pandas as pd

from credit_dagster.report import charts
from credit_dagster.report.issuers import Row
from credit_dagster.report.track_record import left_out, track_record, verdict_on
from credit_dagster.settings import BENCHMARK_NAMES, Settings
from credit_dagster.text.formats import words
from credit_dagster.trading.statistics import drawdowns, monthly
from credit_dagster.warehouse.database import Warehouse

_TESTS = ("base", "marks", "quotes", "window", "thresholds", "weights", "rolls", "costs")


def content(warehouse: Warehouse, settings: Settings) -> Row:
    net = warehouse.frame("SELECT date, strategy, net_return FROM marts.backtest_returns").pivot(
        index="date", columns="strategy", values="net_return"
    )
    names = [name for name in (*settings.strategies, *BENCHMARK_NAMES) if name in net]
    names += sorted(set(net) - set(names))
    if not names:
        return {"books": [], "left_out": left_out(warehouse)}

    def weekly(values: pd.DataFrame, how: str) -> charts.Chart:
        weeks = values.index.to_period("W")
        days = values.index.to_series().groupby(weeks).last().astype(str).tolist()
        return charts.percent_lines(
            days, {name: values[name].groupby(weeks).agg(how) for name in names}, BENCHMARK_NAMES
        )

    figures = warehouse.records("FROM marts.backtest_statistics")
    return {
        "left_out": left_out(warehouse),
        "verdicts": [(name, verdict_on(warehouse, name)) for name in names if name not in BENCHMARK_NAMES],
        "growth": weekly((1 + net).cumprod() - 1, "last"),
        "drawdowns": weekly(
            net.apply(lambda days: pd.Series(drawdowns(days.dropna().to_numpy()), days.dropna().index)), "min"
        ),
        "statistics": {(row["period"], row["strategy"], row["basis"]): row for row in figures},
        "books": [_book(warehouse, name, net[name].dropna()) for name in names],
    }


def _book(warehouse: Warehouse, name: str, net: pd.Series) -> Row:
    def attribution(dimension: str) -> charts.Chart:
        rows = warehouse.frame(
            "FROM marts.backtest_attribution WHERE strategy = $name AND dimension = $dimension AND contribution != 0 "
            "QUALIFY dimension != 'issuer' OR rank() OVER (ORDER BY abs(contribution) DESC) <= 12 "
            "ORDER BY contribution DESC",
            name=name,
            dimension=dimension,
        )
        return charts.bars(
            rows["part"].map(words) if dimension == "component" else rows["part"], rows["contribution"]
        )

    months = monthly(net)
    study = warehouse.records(
        "FROM marts.backtest_study WHERE strategy = $name "
        "ORDER BY list_position($tests, test), length(variant), variant",
        name=name,
        tests=list(_TESTS),
    )
    judged = [row for row in study if row["alpha"] is not None]
    labels = [
        row["variant"] if row["test"] == "base" else f"{row['test']}: {row['variant']}" for row in judged
    ]
    return {
        "name": name,
        "is_benchmark": name in BENCHMARK_NAMES,
        "track_record": track_record(warehouse, name),
        "information": warehouse.records(
            "FROM marts.signal_information WHERE strategy = $name ORDER BY target, months", name=name
        ),
        "study": study,
        "quote_test": {row["variant"]: row for row in study if row["test"] in ("base", "quotes")},
        "sensitivity": charts.bars(
            labels,
            (row["alpha"] for row in judged),
            ".2~%",
            ((row["alpha_low"], row["alpha_high"]) for row in judged),
        ),
        "years": [
            (year, dict(zip(values.index.month, values, strict=True)), (1 + values).prod() - 1)
            for year, values in months.groupby(months.index.year)
        ][::-1],
        "attribution": {dimension: attribution(dimension) for dimension in ("component", "sector", "issuer")},
        "orders": warehouse.records(
            "SELECT *, count(*) OVER () AS total FROM marts.target_book WHERE strategy = $name "
            "ORDER BY abs(order_mm) DESC, abs(target_weight) DESC, ticker, instrument LIMIT 300",
            name=name,
        ),
        "limits": warehouse.records(
            "SELECT rule, count(*) AS days FROM marts.backtest_limits WHERE strategy = $name GROUP BY 1 "
            "ORDER BY 2 DESC, 1",
            name=name,
        ),
    }
