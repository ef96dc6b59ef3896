"""Stress tests: the last day's KMV, default risk, ratings, scores and books again, under each scenario's shocks."""

from datetime import timedelta

import numpy as np
import pandas as pd

from credit_dagster.arrays import Array
from credit_dagster.engine.stage import Batch, Panel, Stage, Tables
from credit_dagster.models.cds import FIVE_YEARS, upfront
from credit_dagster.settings.books import BASE, Scenario
from credit_dagster.stages.daily.ratings import OBSERVED_TABLES
from credit_dagster.stages.summaries.shocks import Revaluation, Shock

_OWN_BETA_WEIGHT, _LEAST_BETA = 2 / 3, 0.5
"""The weight is Blume's (1971). The floor is an assumption."""


def _price_ratio(beta: Array, scenario: Scenario) -> Array:
    """A year's beta is noisy, and in a crisis shares fall together. So it is shrunk towards one, and floored."""
    shrunk = _OWN_BETA_WEIGHT * np.nan_to_num(beta, nan=1.0) + (1 - _OWN_BETA_WEIGHT)
    return (1 + scenario.equity) ** np.maximum(shrunk, _LEAST_BETA)


def stressed_issuers(revaluation: Revaluation) -> pd.DataFrame:
    issuers = []
    for name, scenario in ({BASE: Scenario()} | revaluation.settings.stress).items():
        price_ratio = _price_ratio(revaluation.known["beta"], scenario)
        shock = Shock(price_ratio, scenario.volatility, scenario.spreads, scenario.rates)
        rows = revaluation.today.rows(revaluation.present, **revaluation.under(shock))
        issuers.append(rows.to_pandas().drop(columns="date").astype({"ticker": str}).assign(scenario=name))
    return pd.concat(issuers, ignore_index=True)


def stress_tests(batch: Batch) -> Tables:
    revaluation = Revaluation(batch)
    days = batch.warehouse.frame("SELECT ticker, as_of FROM marts.latest")
    return {
        "marts.stress_issuers": stressed_issuers(revaluation).merge(days),
        "marts.stress_books": _books(revaluation.today, revaluation.known, revaluation.today.macro()),
    }


def _books(today: Batch, known: Panel, macro: Panel) -> pd.DataFrame:
    """Each CDS is revalued as a new 5-year contract, from its last quote."""
    held = today.warehouse.frame(
        "FROM marts.backtest_positions WHERE date = $day ORDER BY ALL", day=today.end
    )
    spreads = today.warehouse.execute(
        "SELECT ticker, arg_max(cds_spread_bp, date) FROM staging.cds_quotes "
        "WHERE date BETWEEN $first AND $day GROUP BY 1",
        first=today.end
        - timedelta(days=today.settings.backtest.unpriced_days + today.settings.data.cds_fill_days),
        day=today.end,
    )
    spread = held["ticker"].map(dict(spreads.fetchall())).to_numpy(float)
    beta = held["ticker"].map(dict(zip(today.tickers, known["beta"][0], strict=True))).to_numpy(float)
    terms, rate, is_cds, books = (
        today.settings.cds,
        macro["discount_rate"].item(),
        held["instrument"] == "cds",
        [],
    )
    coupon = np.where(spread >= terms.high_coupon_from_bp, 500, 100)
    for name, scenario in today.settings.stress.items():
        before = upfront(spread, coupon, FIVE_YEARS, rate, terms.recovery)
        after = upfront(spread * scenario.spreads, coupon, FIVE_YEARS, rate + scenario.rates, terms.recovery)
        gains = held.assign(
            cds_gain=np.where(is_cds, held["weight"] * (before - after), 0.0),
            equity_gain=np.where(is_cds, 0.0, held["weight"] * (_price_ratio(beta, scenario) - 1)),
        )
        totals = gains.groupby("strategy", as_index=False)[["cds_gain", "equity_gain"]].sum()
        books.append(totals.assign(scenario=name, total_gain=totals["cds_gain"] + totals["equity_gain"]))
    return pd.concat(books) if books else pd.DataFrame()


STAGES = (
    Stage(
        ("marts.stress_issuers", "marts.stress_books"),
        (
            *OBSERVED_TABLES,
            "marts.credit_states",
            "marts.rating_parameters",
            "marts.health_weights",
            "marts.backtest_positions",
            "marts.latest",
            "marts.default_risk",
            "marts.default_parameters",
            "staging.cds_quotes",
        ),
        stress_tests,
        ("stress",),
        kind="summary",
        version=5,
        group="risk",
    ),
)
