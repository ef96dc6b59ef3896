"""A strategy's views, and the record that must stand beside them wherever they are shown."""

from typing import Any

from credit_dagster.settings import Report
from credit_dagster.text.formats import number, percent, some
from credit_dagster.warehouse.database import Warehouse

_ENOUGH_MONTHS = 24


def views_of(warehouse: Warehouse, report: Report) -> dict[str, int]:
    """By ticker, 1 where the target book is long the issuer and -1 where it is short. The CDS leg comes first.

    A strategy that has lost money gives none, unless the user chose it.
    """
    gain = warehouse.scalar(
        "SELECT sum(net_return) FROM marts.backtest_returns WHERE strategy = $name", name=report.strategy
    )
    if "strategy" not in report.model_fields_set and (gain or 0) <= 0:
        return {}
    rows = warehouse.execute(
        "SELECT ticker, sign(arg_min(target_weight, instrument))::INT FROM marts.target_book "
        "WHERE strategy = $name GROUP BY 1",
        name=report.strategy,
    )
    return dict(rows.fetchall())


def left_out(warehouse: Warehouse) -> str:
    """What no strategy trades. Blank if there is nothing of the kind."""
    tickers = warehouse.frame(
        "SELECT DISTINCT ticker FROM staging.cds_quotes SEMI JOIN staging.issuers USING (ticker) "
        "WHERE currency != 'USD' ORDER BY 1"
    )["ticker"].tolist()
    if not tickers:
        return ""
    return (
        f"The strategies trade only CDS in dollars, and so leave out those of {some(tickers)}. "
        "Foreign shares are traded, at their dollar value with no currency hedge."
    )


def _verdict(row: dict[str, Any]) -> str:
    if row["month_count"] < _ENOUGH_MONTHS:
        return "That is too short to judge"
    if row["sharpe"] < 0:
        return "It has lost money"
    if row["is_benchmark"]:
        return "It is a benchmark, and takes no view"
    if row["alpha_low"] is None or row["alpha_low"] <= 0:
        return "It has made money, but its benchmark and luck can explain that"
    if (row["deflated_sharpe"] or 0) < 0.95:
        return "It has beaten its benchmark, but among so many designs that may be luck"
    return "It has made money, by more than its benchmark and luck explain"


def _information(warehouse: Warehouse, strategy: str, row: dict[str, Any]) -> str:
    """Judged on one figure, chosen beforehand: a month ahead, in the market that the strategy trades."""
    target = "equity" if row["benchmark"] == "market_neutral_equity" else "cds"
    found = warehouse.records(
        "FROM marts.signal_information WHERE (strategy, target, months) = ($name, $target, 1) "
        "AND rank_correlation_low IS NOT NULL",
        name=strategy,
        target=target,
    )
    if not found:
        return ""
    what = f"next month's {'share returns' if target == 'equity' else 'CDS moves'}"
    correlation = f"rank correlation {number(found[0]['rank_correlation'], 3)}"
    has_lost = row["month_count"] >= _ENOUGH_MONTHS and row["sharpe"] < 0
    if found[0]["rank_correlation_low"] <= 0:
        cause = ", so it loses for want of information" if has_lost else ""
        return f" Its signal shows no skill on {what} ({correlation}){cause}."
    gross = warehouse.scalar(
        "SELECT sum(gross_return) FROM marts.backtest_returns WHERE strategy = $name", name=strategy
    )
    cause = ", so it loses to costs" if gross > 0 else ", but its book loses even before costs"
    return f" Its signal does predict {what} ({correlation}){cause if has_lost else ''}."


def _statistics(warehouse: Warehouse, strategy: str) -> dict[str, Any] | None:
    rows = warehouse.records(
        "FROM marts.backtest_statistics WHERE strategy = $name AND period = 'all' AND basis = 'net' "
        "AND sharpe IS NOT NULL AND sharpe_low IS NOT NULL",
        name=strategy,
    )
    return rows[0] if rows else None


def verdict_on(warehouse: Warehouse, strategy: str) -> str:
    """The record without its intervals."""
    if not (row := _statistics(warehouse, strategy)):
        return "It has no record yet."
    alpha = (
        ""
        if row["alpha"] is None
        else f", and an alpha of {percent(row['alpha'], 2)} a year over its benchmark"
    )
    figures = (
        f"It has a net Sharpe ratio of {number(row['sharpe'], 2)} in {row['month_count']} months{alpha}."
    )
    return f"{figures} {_verdict(row)}.{_remarks(warehouse, strategy, row)}"


def _remarks(warehouse: Warehouse, strategy: str, row: dict[str, Any]) -> str:
    months = row["hindsight_months"]
    hindsight = f" In {months} of those months it used coefficients fitted on later years." if months else ""
    return _information(warehouse, strategy, row) + hindsight


def track_record(warehouse: Warehouse, strategy: str) -> str:
    if not (row := _statistics(warehouse, strategy)):
        return f"{strategy} has no record on your data yet, so its views are untested."
    interval = f"95% interval {number(row['sharpe_low'], 1)} to {number(row['sharpe_high'], 1)}"
    sentence = f"On your data, {strategy} has "
    if row["alpha"] is not None:
        low, alpha, high = (percent(row[name], 2) for name in ("alpha_low", "alpha", "alpha_high"))
        sentence += (
            f"an alpha of {alpha} a year (95% interval {low} to {high}) "
            f"and a beta of {number(row['beta'], 2)} against {row['benchmark']}, and "
        )
    sentence += (
        f"a Sharpe ratio of {number(row['sharpe'], 2)} after costs ({interval}) "
        f"over {row['month_count']} months. {_verdict(row)}."
    )
    return sentence + _remarks(warehouse, strategy, row)
