"""Stress tests: the last day's KMV, default risk, ratings, scores and books again, under each scenario's shocks."""

from collections.abc import Iterable
from datetime import timedelta

import numpy as np
import pandas as pd

from credit_dagster.arrays import Array
from credit_dagster.engine.stage import Batch, Panel, Stage, Tables
from credit_dagster.models import health
from credit_dagster.models.cds import FIVE_YEARS, upfront
from credit_dagster.models.default_inputs import VOLATILITIES, default_inputs
from credit_dagster.models.default_rates import CURVE_COLUMNS
from credit_dagster.models.market_rating import market_index
from credit_dagster.models.merton import solve_merton
from credit_dagster.models.rating_inputs import ISSUER_INPUTS, own_inputs
from credit_dagster.models.rating_states import LIVE
from credit_dagster.models.scale import DEFAULT
from credit_dagster.models.topsis import credit_score
from credit_dagster.settings import Scenario
from credit_dagster.stages.daily import default_risk
from credit_dagster.stages.daily.ratings import OBSERVED_TABLES, observations
from credit_dagster.stages.daily.scores import health_inputs, stored_weights
from credit_dagster.stages.daily.statement_currency import risk_free_rates

BASE = "base"
_OWN_BETA_WEIGHT, _LEAST_BETA = 2 / 3, 0.5
"""The weight is Blume's (1971). The floor is an assumption."""


class _LatestDays(Batch):
    """A batch of the last day, on which each watched issuer has its latest row, however old that is."""

    def panel(self, table: str, columns: Iterable[str], days: Array | None = None) -> Panel:
        watched = "FROM marts.latest WHERE is_watched"
        rows = f"""(
            SELECT * REPLACE (DATE '{self.end}' AS date) FROM {table}
            WHERE date IN (SELECT as_of {watched}) AND (date, ticker) IN (SELECT as_of, ticker {watched})
        )"""
        return super().panel(rows, columns, days)


def _price_ratio(beta: Array, scenario: Scenario) -> Array:
    """A year's beta is noisy, and in a crisis shares fall together. So it is shrunk towards one, and floored."""
    shrunk = _OWN_BETA_WEIGHT * np.nan_to_num(beta, nan=1.0) + (1 - _OWN_BETA_WEIGHT)
    return (1 + scenario.equity) ** np.maximum(shrunk, _LEAST_BETA)


def _shocked(today: Batch, known: Panel, rate: Array, scenario: Scenario) -> Panel:
    """The panels after a shock. The stressed volatility fills one of the three years of the long one."""
    ratio, vol = _price_ratio(known["beta"], scenario), known["equity_vol"] * scenario.volatility
    equity = known["equity_value_mm"] * ratio
    drift = known["asset_drift"] + scenario.rates
    debt, horizon = known["default_point_mm"], today.settings.kmv.horizon_years
    after = solve_merton(equity, vol, debt, rate + scenario.rates, drift, horizon)
    before = solve_merton(
        known["equity_value_mm"], known["equity_vol"], debt, rate, known["asset_drift"], horizon
    )
    # As a change, since the stored distance may come from the iterative estimator.
    distance_change = after.distance_to_default - before.distance_to_default
    return known | {
        "equity_value_mm": equity,
        "dollar_volume_mm": known["dollar_volume_mm"] * ratio,
        "long_vol": np.sqrt(
            np.maximum(known["long_vol"] ** 2 + np.nan_to_num(vol**2 - known["equity_vol"] ** 2) / 3, 1e-4)
        ),
        "cds_spread_bp": known["cds_spread_bp"] * scenario.spreads,
        "distance_change": distance_change,
        "distance_to_default": known["distance_to_default"] + distance_change,
    }


def _coefficients(today: Batch, has_cds: Array) -> Array:
    """The rating index's slopes for each issuer, from the month's stored regressions."""
    rows = today.warehouse.frame(
        "FROM marts.rating_parameters WHERE date >= $first AND date <= $last",
        first=today.end.replace(day=1),
        last=today.end,
    )
    with_cds, without = (
        rows[rows["regression"] == name]
        .set_index("input")["coefficient"]
        .reindex(ISSUER_INPUTS)
        .fillna(0)
        .to_numpy()
        for name in ("with_cds", "without_cds")
    )
    return np.where(has_cds[..., None], with_cds, without)


def _default_risks(today: Batch, beta: Array, scenarios: dict[str, Scenario]) -> dict[str, Panel]:
    """Each stored curve, with its hazards scaled as the day's default model scales them under the shocks."""
    model, known = default_risk.stored_model(today), default_risk.observations(today, today.days)
    stored = today.panel("marts.default_risk", ["market_state", *CURVE_COLUMNS])

    def hazards(scenario: Scenario) -> Panel:
        ratio = _price_ratio(beta, scenario)
        shocked = known | {column: known[column] * scenario.volatility for column in VOLATILITIES}
        shocked["equity_value_mm"] = known["equity_value_mm"] * ratio
        shocked["return_12m"] = known["return_12m"] + np.log(ratio)
        shocked["risk_free_rate"] = known["risk_free_rate"] + scenario.rates
        chances = model.chances(model.standardiser.scores(default_inputs(shocked)), known["is_financial"])
        return {column: -np.log1p(-chances[column]) for column in CURVE_COLUMNS}

    unshocked, risks = hazards(Scenario()), {}
    for name, scenario in scenarios.items():
        curve = {
            column: 1 - (1 - stored[column]) ** (hazard / unshocked[column])
            for column, hazard in hazards(scenario).items()
        }
        before, after = (
            market_index(each["default_probability_1y"], model.bankruptcy_share) for each in (stored, curve)
        )
        state = np.round(stored["market_state"] + after - before).clip(1, LIVE)
        risks[name] = curve | {"market_state": np.where(stored["market_state"] == DEFAULT, DEFAULT, state)}
    return risks


def stress_tests(batch: Batch) -> Tables:
    """Ratings move by the index's change with the medians held still: a shock to all would else cancel."""
    today, settings = (
        _LatestDays(batch.warehouse, batch.settings, batch.stage, batch.end, batch.end),
        batch.settings,
    )
    seen = observations(today, today.days)
    known = {
        **seen.known,
        **today.panel("marts.kmv", ["equity_vol", "default_point_mm", "asset_drift"]),
    }
    distance = today.panel("marts.kmv", ["distance_to_default"])["distance_to_default"]
    states = today.panel("marts.credit_states", ["state", "expected_state"])
    # Only issuers with a row on the last day are scored against each other.
    last_day = Batch(batch.warehouse, settings, batch.stage, batch.end, batch.end)
    ratio_inputs, (weights,) = health_inputs(last_day, today.days), stored_weights(last_day, today.days)
    slopes = _coefficients(today, np.isfinite(known["cds_spread_bp"]))
    rate = risk_free_rates(today, today.panel("intermediate.issuer_days", ["short_rate"])["short_rate"])
    base, issuers = own_inputs(_shocked(today, known, rate, Scenario())), []
    scenarios = {BASE: Scenario()} | settings.stress
    risks = _default_risks(today, known["beta"], scenarios)
    for name, scenario in scenarios.items():
        shocked = _shocked(today, known, rate, scenario)
        move = np.nansum(slopes * (own_inputs(shocked) - base), axis=-1)
        alive = states["state"] != DEFAULT
        expected = np.where(alive, (states["expected_state"] + move).clip(1, LIVE), DEFAULT)
        equity = ratio_inputs["equity_value_mm"] * _price_ratio(known["beta"], scenario)
        ratios = health.health_ratios(*(ratio_inputs | {"equity_value_mm": equity}).values())
        healths = health.health_score(health.normalise(ratios, settings.health.tail), weights)
        rows = today.rows(
            states["present"] | np.isfinite(risks[name]["market_state"]),
            distance_to_default=distance + shocked["distance_change"],
            expected_state=expected,
            state=np.where(alive, np.round(states["state"] + move).clip(1, LIVE), DEFAULT),
            credit_score=credit_score(healths, expected, settings.score.health_weight),
            **risks[name],
        )
        issuers.append(rows.to_pandas().drop(columns="date").astype({"ticker": str}).assign(scenario=name))
    return {
        "marts.stress_issuers": pd.concat(issuers).merge(
            batch.warehouse.frame("SELECT ticker, as_of FROM marts.latest")
        ),
        "marts.stress_books": _books(today, known, dict(seen.macro)),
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
        ),
        stress_tests,
        ("stress",),
        kind="summary",
        version=5,
        group="risk",
    ),
)
