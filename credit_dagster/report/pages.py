"""What each of the report's main pages shows, read from the published tables."""

from typing import Any

import pandas as pd

from credit_dagster.formats import words
from credit_dagster.input_faults import input_faults
from credit_dagster.models.scale import LETTERS
from credit_dagster.report import charts
from credit_dagster.report.issuers import Row
from credit_dagster.settings import BENCHMARK_NAMES, Settings
from credit_dagster.trading.statistics import drawdowns, monthly
from credit_dagster.warehouse.database import Warehouse

Page = dict[str, Any]
_BREAKDOWNS = (
    "agency_grade",
    "implied_grade",
    "sector",
    "revenue_decile",
    "year",
    "history_years",
    "country",
)


def today(warehouse: Warehouse, issuers: list[Row]) -> Page:
    last = "(SELECT max(as_of) FROM marts.latest)"
    current = [issuer for issuer in issuers if issuer["is_current"]]
    moved = sorted((i for i in current if i["score_change"]), key=lambda issuer: issuer["score_change"])
    states = sorted(issuer["state"] for issuer in current if issuer["state"])
    return {
        "issuers": current,
        "former": sorted(
            (issuer for issuer in issuers if not issuer["is_current"]), key=lambda issuer: issuer["ticker"]
        ),
        "median_state": states[len(states) // 2] if states else None,
        "fallers": [issuer for issuer in moved[:5] if issuer["score_change"] < 0],
        "risers": [issuer for issuer in moved[::-1][:5] if issuer["score_change"] > 0],
        "alerts": warehouse.records(
            f"FROM marts.alerts WHERE date > {last} - 30 ORDER BY date DESC, ticker, kind LIMIT 2000"
        ),
        "freshness": warehouse.records("FROM marts.freshness ORDER BY is_stale DESC, feed"),
        "flag_counts": warehouse.records(
            "SELECT flag, count(*) AS count FROM marts.data_quality WHERE is_open GROUP BY 1 ORDER BY 2 DESC"
        ),
        "flags": warehouse.records(
            f"""
            FROM marts.data_quality WHERE is_open AND (date > {last} - 7 OR flag NOT IN ('outlier', 'stale', 'gap'))
            ORDER BY date DESC, ticker, flag LIMIT 100
            """
        ),
        "problems": input_faults(warehouse),
    }


def strategies(warehouse: Warehouse, settings: Settings) -> Page:
    net = warehouse.frame("SELECT date, strategy, net_return FROM marts.backtest_returns").pivot(
        index="date", columns="strategy", values="net_return"
    )
    names = [name for name in (*settings.strategies, *BENCHMARK_NAMES) if name in net]
    names += sorted(set(net) - set(names))
    if not names:
        return {"books": []}

    def weekly(values: pd.DataFrame, how: str) -> charts.Chart:
        weeks = values.index.to_period("W")
        days = values.index.to_series().groupby(weeks).last().astype(str).tolist()
        return charts.percent_lines(
            days, {name: values[name].groupby(weeks).agg(how) for name in names}, BENCHMARK_NAMES
        )

    figures = warehouse.records("FROM marts.backtest_statistics")
    return {
        "growth": weekly((1 + net).cumprod() - 1, "last"),
        "drawdowns": weekly(
            net.apply(lambda days: pd.Series(drawdowns(days.dropna().to_numpy()), days.dropna().index)), "min"
        ),
        "statistics": {(row["period"], row["strategy"], row["basis"]): row for row in figures},
        "books": [_book(warehouse, name, net[name].dropna()) for name in names],
    }


def _book(warehouse: Warehouse, name: str, net: pd.Series) -> Page:
    def attribution(dimension: str) -> charts.Chart:
        rows = warehouse.frame(
            "FROM marts.backtest_attribution WHERE strategy = $name AND dimension = $dimension AND contribution != 0 "
            "QUALIFY rank() OVER (ORDER BY abs(contribution) DESC) <= 12 ORDER BY contribution DESC",
            name=name,
            dimension=dimension,
        )
        return charts.bars(
            rows["part"].map(words) if dimension == "component" else rows["part"], rows["contribution"]
        )

    months = monthly(net)
    return {
        "name": name,
        "is_benchmark": name in BENCHMARK_NAMES,
        "years": [
            (year, dict(zip(values.index.month, values, strict=True)), (1 + values).prod() - 1)
            for year, values in months.groupby(months.index.year)
        ][::-1],
        "attribution": {dimension: attribution(dimension) for dimension in ("component", "sector", "issuer")},
        "orders": warehouse.records(
            "FROM marts.target_book WHERE strategy = $name "
            "ORDER BY abs(order_mm) DESC, abs(target_weight) DESC, ticker, instrument LIMIT 300",
            name=name,
        ),
        "limits": warehouse.records(
            "SELECT rule, count(*) AS days FROM marts.backtest_limits WHERE strategy = $name GROUP BY 1 "
            "ORDER BY 2 DESC, 1",
            name=name,
        ),
    }


def _bucket_order(row: Row) -> tuple[int, str]:
    bucket, first = row["bucket"], row["bucket"].split()[0]
    return LETTERS.index(bucket) if bucket in LETTERS else int(first) if first.isdigit() else 9999, bucket


def validation(warehouse: Warehouse) -> Page:
    rows = warehouse.records("FROM marts.rating_validation ORDER BY reference, model, sampling DESC, unit")
    letters = sorted(
        (r for r in rows if (r["model"], r["unit"]) == ("blind_state", "letters")), key=_bucket_order
    )
    effects = warehouse.records(
        "FROM marts.parameter_diagnostics WHERE regression = 'with_cds' ORDER BY effect"
    )
    bands = warehouse.records("FROM marts.warning_calibration ORDER BY band_from")

    def cells(sql: str) -> list[Any]:
        return warehouse.execute(sql).fetchall()

    moves = "SELECT from_state, to_state, row_count FROM marts.migration_matrices WHERE source ="
    return {
        "overall": [row for row in rows if row["breakdown"] == "overall"],
        "coverage": warehouse.records("FROM marts.validation_coverage ORDER BY issuer_count DESC"),
        "breakdowns": {
            (reference, sampling): {
                name: charts.against_baseline(buckets)
                for name in _BREAKDOWNS
                if (
                    buckets := [
                        r
                        for r in letters
                        if (r["reference"], r["sampling"], r["breakdown"]) == (reference, sampling, name)
                    ]
                )
            }
            for reference in ("agency", "implied")
            for sampling in ("month_ends", "annual_reports")
        },
        "confusion": charts.state_matrix(cells("FROM marts.rating_confusion"), "Agencies", "Model"),
        "migration": {
            title: charts.state_matrix(cells(f"{moves} '{source}'"), "From", "A year on")
            for title, source in (("the agencies", "agency"), ("the model", "blind"))
        },
        "bands": bands,
        "calibration": charts.calibration(bands),
        "effects": charts.bars(
            (words(r["input"]) for r in effects),
            (-r["effect"] for r in effects),
            ".2f",
            ((-r["effect_high"], -r["effect_low"]) for r in effects),
        ),
        "metrics": warehouse.records("FROM marts.validation_metrics ORDER BY metric, subject"),
        "curves": warehouse.records("FROM marts.default_curves WHERE state < 21 ORDER BY state"),
    }


def risk(warehouse: Warehouse, settings: Settings) -> Page:
    order = "ORDER BY scenario != 'base', scenario"
    books = warehouse.frame("FROM marts.stress_books ORDER BY strategy")
    return {
        "shocks": settings.stress,
        "scenarios": warehouse.records(
            f"""
            SELECT scenario, median(distance_to_default) AS distance, avg(state - base) AS notches,
                count(*) FILTER (state > 10 AND base <= 10) AS fallen_angels
            FROM marts.stress_issuers JOIN (SELECT ticker, state AS base FROM marts.stress_issuers
                WHERE scenario = 'base') USING (ticker)
            GROUP BY 1 {order}
            """
        ),
        "stressed_books": {
            scenario: charts.bars(rows["strategy"], rows["total_gain"])
            for scenario, rows in books.groupby("scenario")
        },
        "totals": warehouse.records(
            f"""
            SELECT scenario, sum(COLUMNS(['amount', 'loss_12m', 'loss_lifetime', 'allowance', 'capital'])),
                sum(amount * (stage = 2)::INT) / sum(amount) AS stage_2,
                    sum(amount * (stage = 3)::INT) / sum(amount) AS stage_3
            FROM marts.portfolio_risk WHERE status = 'ok' GROUP BY 1 {order}
            """
        ),
        "exposures": warehouse.records(
            "FROM marts.portfolio_risk WHERE scenario = 'base' ORDER BY allowance DESC NULLS FIRST, exposure"
        ),
    }
