"""The exposures' one-year loss distribution in each scenario, from defaults and from migration."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import expm

from credit_dagster.arrays import Array, first_known
from credit_dagster.engine.stage import Batch, Stage, Tables
from credit_dagster.models import migration
from credit_dagster.models.default_rates import LIVE_STATES, state_with
from credit_dagster.models.loss_distribution import LossDistribution, Paths, outcome_chances, spread_loss_rate
from credit_dagster.models.portfolio import asset_correlation
from credit_dagster.models.rating_states import LIVE, built_in_spread
from credit_dagster.stages.daily.ratings import stored_generators

CONFIDENCES = (0.95, 0.99, 0.999)
_CURVE_CONFIDENCES = 1 - np.geomspace(0.9, 0.0002, 40).round(6)
_TABLES = _LOSSES, _SHARES, _CURVES = (
    "marts.portfolio_losses",
    "marts.portfolio_loss_shares",
    "marts.portfolio_loss_curves",
)
MOST_BORROWERS = 20_000
_LOANS = """
SELECT ticker, amount, lgd, years, market_state, default_probability, cycle_probability, is_large_financial, sector
FROM marts.portfolio_risk LEFT JOIN staging.issuers USING (ticker)
WHERE amount IS NOT NULL AND scenario = $scenario ORDER BY ticker, exposure
"""
_OF_A_BORROWER = dict.fromkeys(
    ("market_state", "default_probability", "cycle_probability", "is_large_financial"), "max"
)
"""Its facilities differ only by overrides."""


def _loans(batch: Batch, scenario: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The facilities, and their borrowers. One with no market rating takes that of its chance of default."""
    loans = batch.warehouse.frame(_LOANS, scenario=scenario)
    by_chance = state_with(loans["default_probability"].to_numpy(float).clip(1e-9)).round()
    loans["market_state"] = first_known(loans["market_state"].to_numpy(float), by_chance)
    return loans, loans.groupby("ticker", sort=False).agg(_OF_A_BORROWER | {"sector": "first"})


def _losses_by_outcome(batch: Batch, loans: pd.DataFrame, spread_factor: float) -> Array:
    """By issuer: the loss in default, and then that from the spread of each rating, the worst first."""
    macro, recovery = batch.macro(batch.days[-1:]), batch.settings.cds.recovery
    spreads = spread_factor * built_in_spread(LIVE_STATES, macro["index_spread_bp"][0])
    years_left = (loans["years"].to_numpy()[:, None] - 1).clip(0)
    discounts = spread_loss_rate(spreads, years_left, macro["discount_rate"].item(), recovery)
    today = loans["market_state"].to_numpy(int).clip(1, LIVE)[:, None] - 1
    rates = np.column_stack(
        [np.ones(len(loans)), (discounts - np.take_along_axis(discounts, today, 1))[:, ::-1]]
    )
    losses = rates * (loans["amount"] * loans["lgd"]).to_numpy()[:, None]
    return pd.DataFrame(losses).groupby(loans["ticker"].to_numpy(), sort=False).sum().to_numpy()


def _shares(issuers: pd.DataFrame, contributions: Array) -> Iterator[pd.DataFrame]:
    for dimension, parts in (("issuer", issuers.index), ("sector", issuers["sector"].fillna("Unknown"))):
        sums = pd.Series(contributions).groupby(parts.to_numpy()).sum()
        share = sums / sums.sum() if sums.sum() > 0 else np.nan
        yield pd.DataFrame({"dimension": dimension, "part": sums.index, "contribution": sums, "share": share})


def portfolio_losses(batch: Batch) -> Tables:
    settings, config = batch.settings, batch.settings.portfolio
    spread_factors = {"base": 1.0} | {name: scenario.spreads for name, scenario in settings.stress.items()}
    _, base = _loans(batch, "base")
    if not 0 < len(base) <= MOST_BORROWERS:
        return dict.fromkeys(_TABLES, pd.DataFrame())
    generators = stored_generators(batch)
    in_a_year = expm(generators[0] if generators else migration.prior_generator()).clip(0)
    # Basel's correlation falls as the probability rises, which is no reason for it to fall in a crisis.
    cycle_probability = base["cycle_probability"].clip(config.probability_floor)
    correlation = asset_correlation(cycle_probability.to_numpy(), base["is_large_financial"].to_numpy(bool))
    correlation = correlation if config.correlation is None else np.full(len(base), config.correlation)
    paths = Paths.draw(len(base), config.seed)
    totals: list[dict[str, Any]] = []
    shares, curves = [], []
    for scenario in spread_factors:
        loans, issuers = _loans(batch, scenario)
        rows = in_a_year[issuers["market_state"].to_numpy(int).clip(1, LIVE) - 1]
        chances = outcome_chances(issuers["default_probability"].to_numpy(), rows)
        outcomes, losses = (
            paths.outcomes(chances, correlation),
            _losses_by_outcome(batch, loans, spread_factors[scenario]),
        )
        for basis, by_outcome in (("default", losses * (np.arange(LIVE + 1) == 0)), ("migration", losses)):
            distribution, key = (
                LossDistribution(outcomes, paths.weight, by_outcome),
                {"scenario": scenario, "basis": basis},
            )
            for confidence in CONFIDENCES:
                tail, at = distribution.tail(confidence), key | {"confidence": confidence}
                figures = {"value_at_risk": tail.value_at_risk, "expected_shortfall": tail.expected_shortfall}
                totals.append(at | figures | {"expected_loss": (chances * by_outcome).sum()})
                shares += [frame.assign(**at) for frame in _shares(issuers, tail.contributions)]
            curve = {"confidence": _CURVE_CONFIDENCES, "loss": distribution.quantile(_CURVE_CONFIDENCES)}
            curves.append(pd.DataFrame(key | curve))
    return {_LOSSES: pd.DataFrame(totals), _SHARES: pd.concat(shares), _CURVES: pd.concat(curves)}


STAGES = (
    Stage(
        _TABLES,
        ("marts.portfolio_risk", "marts.rating_transitions", "staging.issuers", "staging.macro"),
        portfolio_losses,
        ("portfolio", "stress", "cds.recovery"),
        kind="summary",
        group="risk",
    ),
)
