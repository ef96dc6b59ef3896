"""The chance that the agencies' mean falls by a notch or more within twelve months."""

import json
from collections.abc import Mapping
from functools import cache
from pathlib import Path

import numpy as np
from scipy.special import expit, log_expit

from credit_dagster.arrays import Array, daily_median, divide, log
from credit_dagster.models.rating_inputs import LEAST_CROSS_SECTION, RISKIER, SAFER
from credit_dagster.models.sampling import thinned

HORIZON_DAYS = 365
SHIPPED_FILE = Path(__file__).with_name("downgrade.json")
SIGNS = {
    "cds_gap": RISKIER,
    "share_return": SAFER,
    "relative_return": SAFER,
    "volatility": RISKIER,
    "volatility_jump": RISKIER,
    "spread_change": RISKIER,
    "ebit_change": SAFER,
    "agency_count": 0,
    "negative_watch": SAFER,
    "last_move": RISKIER,
}
"""What more of each input means. A negative watch counts below zero."""
INPUTS = tuple(SIGNS)
CEILING = 0.5
"""However bad the signs, the agencies' mean holds for another year about half the time."""
_PENALTY_FROM_NOTHING, _PENALTY_FROM_SHIPPED = 100.0, 1000.0
"""Strong, because twelve overlapping months tell of each downgrade. Chosen by folds of issuers."""
_MOST_ROWS = 40_000


def warning_inputs(known: Mapping[str, Array]) -> Array:
    """`INPUTS` on a last axis, each of about unit scale and zero where it is unknown."""
    year = known["return_12m"].clip(-1.5, 1)
    has_peers = np.isfinite(year).sum(axis=1, keepdims=True) >= LEAST_CROSS_SECTION
    ebit_change = divide(known["ebit_mm"] - known["average_ebit_mm"], known["assets_mm"])
    # A quote that is no longer current counts only as bad news.
    least = np.where(np.isnan(known["cds_spread_bp"]), 0, -np.inf)
    cds_gap = np.maximum(known["last_implied_state"] - known["standing_mean"], least)
    spread_change = np.maximum(log(known["last_spread_bp"] / known["earlier_spread_bp"]), least)
    inputs = {
        "cds_gap": cds_gap.clip(-6, 6) / 2,
        "share_return": year / 0.3,
        "relative_return": (year - np.where(has_peers, daily_median(year), 0.0)) / 0.3,
        "volatility": log(known["equity_vol"] / 0.25).clip(-2, 2) / 0.4,
        "volatility_jump": log(divide(known["short_vol"], known["long_vol"])).clip(-1.5, 1.5) / 0.3,
        "spread_change": spread_change.clip(-2, 2) / 0.4,
        "ebit_change": ebit_change.clip(-0.1, 0.1) / 0.03,
        # The fewer the agencies, the more one action moves their mean.
        "agency_count": (known["standing_count"] - 2.5) / 0.7,
        "negative_watch": np.minimum(known["agency_watch"], 0) * 3,
        "last_move": known["agency_momentum"] * 2,
    }
    return np.nan_to_num(np.stack([inputs[name] for name in INPUTS], axis=-1))


def fit_downgrades(inputs: Array, fell: Array, least_events: int, prior: Array | None = None) -> Array | None:
    """Coefficients, the intercept first, shrunk toward `prior`; None with too few of either outcome.

    An input that comes out with the wrong sign is left out, and the rest are fitted again.
    """
    if min(fell.sum(), (~fell).sum()) < least_events:
        return None
    rows, weights = thinned(fell, np.ones(len(fell)), _MOST_ROWS)
    design, fell = np.column_stack([np.ones(len(rows)), inputs[rows]]), fell[rows]
    if prior is None:
        centre = np.zeros(design.shape[1])
        penalty = np.append(0.0, np.full(inputs.shape[1], _PENALTY_FROM_NOTHING))
    else:
        centre, penalty = prior, np.full(len(prior), _PENALTY_FROM_SHIPPED)
    signs, is_used = np.array([0, *SIGNS.values()]), np.ones(len(centre), dtype=bool)
    while True:
        coefficients = np.zeros(len(centre))
        coefficients[is_used] = _logit_fit(
            design[:, is_used], fell, weights, centre[is_used], penalty[is_used]
        )
        if (signs * coefficients).min() >= 0:
            return coefficients
        is_used[(signs * coefficients).argmin()] = False


def _logit_fit(design: Array, fell: Array, weights: Array, centre: Array, penalty: Array) -> Array:
    def loss_and_gradient(coefficients: Array) -> tuple[float, Array]:
        logit, moved = design @ coefficients, coefficients - centre
        share = expit(logit)
        chance = CEILING * share
        surprise = -log_expit(logit[fell]).sum() - weights[~fell] @ np.log1p(-chance[~fell])
        slopes = weights * (chance - fell) * (1 - share) / (1 - chance)
        return surprise + penalty @ moved**2 / 2, slopes @ design + penalty * moved

    def information(coefficients: Array) -> Array:
        share = expit(design @ coefficients)
        curvatures = weights * CEILING * share * (1 - share) ** 2 / (1 - CEILING * share)
        return design.T @ (design * curvatures[:, None]) + np.diag(penalty)

    from scipy.optimize import minimize

    found = minimize(loss_and_gradient, centre, jac=True, hess=information, method="trust-exact", tol=1e-2)
    return found.x


def downgrade_probability(inputs: Array, coefficients: Array) -> Array:
    return CEILING * expit(coefficients[0] + (inputs * coefficients[1:]).sum(axis=-1))


@cache
def _vintages() -> dict[str, list[float]]:
    stored = json.loads(SHIPPED_FILE.read_text(encoding="utf-8"))
    if tuple(stored["inputs"]) != INPUTS:
        raise RuntimeError(f"{SHIPPED_FILE.name} is for other inputs; run scripts/fit_downgrades.py")
    return stored["fitted_through"]


def shipped_coefficients(day: np.datetime64) -> Array | None:
    """The latest that were fitted on outcomes known before `day`, if any."""
    earlier = [through for through in _vintages() if np.datetime64(through) < day]
    return np.array(_vintages()[max(earlier)]) if earlier else None
