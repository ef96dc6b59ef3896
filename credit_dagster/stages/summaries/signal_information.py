"""Each strategy's signal against what followed it."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from credit_dagster import trading_days
from credit_dagster.arrays import Array, shift
from credit_dagster.engine.stage import Batch, Stage, Tables
from credit_dagster.models.scale import DEFAULT
from credit_dagster.stages.daily.backtest import RANKS
from credit_dagster.trading.information import HORIZONS, information, turnover
from credit_dagster.warehouse.database import sql_text

_SPREAD_IN_DEFAULT_BP, _RETURN_IN_DEFAULT = 6000.0, -0.9
# Outcomes run between the first prices that could be traded after each month's end, so no stale quote is predicted.
_MONTHS = """(
    SELECT date, max(date) FILTER (is_month_end) OVER earlier AS after FROM staging.calendar
    WINDOW earlier AS (ORDER BY date ROWS BETWEEN UNBOUNDED PRECEDING AND {} PRECEDING)
)"""
_NEXT_QUOTES = f"""(
    SELECT after AS date, ticker, arg_min(cds_spread_bp, date) AS spread
    FROM staging.cds_quotes JOIN {_MONTHS.format(1)} USING (date) WHERE is_real AND date <= $last GROUP BY after, ticker
)"""
_NEXT_RETURNS = f"""(
    SELECT after AS date, ticker, sum(total_return) AS total
    FROM staging.prices JOIN {_MONTHS.format(2)} USING (date) WHERE date <= $last GROUP BY after, ticker
)"""
_DEFAULTS = """(
    SELECT c.date, d.ticker, arg_max(in_default, known_on) AS in_default
    FROM staging.calendar c JOIN intermediate.defaults d ON known_on <= c.date WHERE is_month_end GROUP BY ALL
)"""


def _outcomes(batch: Batch, days: Array) -> dict[tuple[str, int], Array]:
    """By target and horizon, at each month end. Higher is better, and a default is the worst."""
    spread = np.log(batch.panel(_NEXT_QUOTES, ["spread"], days)["spread"])
    returns = batch.panel(_NEXT_RETURNS, ["total"], days)["total"]
    rating = batch.panel("intermediate.issuer_days", ["agency_mean"], days)["agency_mean"]
    in_default = batch.panel(_DEFAULTS, ["in_default"], days)["in_default"] == 1
    earned, defaults = np.nancumsum(returns, axis=0) - np.nan_to_num(returns), in_default.cumsum(axis=0)
    found: dict[tuple[str, int], Array] = {}
    for months in HORIZONS:

        def later(panel: Array, months: int = months) -> Array:
            return shift(panel[::-1].astype(float), months)[::-1]

        fails, share = later(defaults) > defaults, np.expm1(later(earned) - earned) + 0 * returns
        outcomes = {
            "cds": spread - np.where(fails, np.log(_SPREAD_IN_DEFAULT_BP), later(spread)),
            "equity": np.where(fails, np.minimum(share, _RETURN_IN_DEFAULT), share),
            "rating": rating - np.where(fails, DEFAULT, later(rating)),
        }
        is_judged = ~in_default & (np.arange(len(days)) + months + 1 < len(days))[:, None]
        for target, outcome in outcomes.items():  # Rounded, so that the order of a sum breaks no tie.
            found[target, months] = np.where(is_judged, outcome.round(10), np.nan)
    return found


def information_rows(batch: Batch, ranks: str) -> Iterator[dict[str, Any]]:
    """Those of `marts.signal_information`, from a table like `RANKS`."""
    batch, days = batch.with_a_market(), np.intersect1d(batch.days, trading_days.month_ends())
    names = batch.warehouse.frame(f"SELECT DISTINCT strategy FROM {ranks} ORDER BY 1")["strategy"].tolist()
    outcomes = _outcomes(batch, days) if names and len(days) else {}
    by_signal: dict[bytes, list[dict[str, Any]]] = {}
    for name in names if outcomes else ():
        signal = batch.panel(f"(FROM {ranks} WHERE strategy = {sql_text(name)})", ["percentile"], days)[
            "percentile"
        ]
        if (key := signal.tobytes()) not in by_signal:  # Several strategies may rank alike.
            common = {"turnover": turnover(signal)}
            by_signal[key] = [
                {"target": target, "months": months} | figures | common
                for (target, months), outcome in outcomes.items()
                if (figures := information(signal, outcome, months))
            ]
        yield from ({"strategy": name} | row for row in by_signal[key])


def signal_information(batch: Batch) -> Tables:
    return {"marts.signal_information": pd.DataFrame(information_rows(batch, RANKS))}


STAGES = (
    Stage(
        ("marts.signal_information",),
        (
            *(RANKS, "staging.issuers", "staging.calendar", "staging.cds_quotes", "staging.prices"),
            *("intermediate.issuer_days", "intermediate.defaults"),
        ),
        signal_information,
        kind="monthly_summary",
        group="trading",
    ),
)
