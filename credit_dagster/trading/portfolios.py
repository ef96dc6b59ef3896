"""From views to weights, before any risk rule. Gross weight is at most one."""

import numpy as np

from credit_dagster.arrays import Array
from credit_dagster.trading.optimiser import Problem, SolverFailure, solve
from credit_dagster.trading.risk import by_book, size_of_own_side


def proportional(side: Array, size: Array | float, neutral: bool) -> Array:
    """Weights in proportion to `size`. A neutral book puts half on each side."""
    weights = np.where(side != 0, side * size, 0.0)
    if not neutral:
        gross = by_book(np.abs(weights))
        return weights / np.where(gross, gross, 1.0)
    own, smaller = size_of_own_side(weights)
    return weights / (2 * own) * (smaller > 0)


def mean_variance(
    side: Array,
    expected: Array,
    covariance: Array,
    held: Array,
    limit: Array,
    neutral: bool,
    risk_aversion: float,
    turnover_penalty: float,
) -> Array:
    """Maximise mu'w - (lambda/2) w'Cw - kappa |w - held|.

    Each weight keeps its view's side and stays within its limit, gross weight is at most one,
    and a neutral book sums to zero.
    """
    if not np.isfinite(covariance).all() or not np.isfinite(expected).all():
        raise SolverFailure("its inputs are not finite")
    quadratic = risk_aversion * covariance * np.outer(side, side)
    sizes = solve(
        Problem(
            quadratic, side * expected, side * held, turnover_penalty, np.minimum(limit, 1), side, neutral
        )
    )
    return side * np.where(sizes < 1e-5, 0.0, np.minimum(sizes, limit))
