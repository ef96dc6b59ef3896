"""From views to weights, before any risk rule. Gross weight is at most one."""

import clarabel
import numpy as np
from scipy import sparse

from credit_dagster.arrays import Array


class SolverFailure(Exception):
    """The optimiser found no solution."""


def proportional(side: Array, size: Array | float, neutral: bool) -> Array:
    """Weights in proportion to `size`. A neutral book puts half on each side."""
    weights = np.where(side != 0, side * size, 0.0)
    if not neutral:
        return weights / (np.abs(weights).sum() or 1.0)
    long, short = weights[weights > 0].sum(), -weights[weights < 0].sum()
    return weights / np.where(weights > 0, 2 * long, 2 * short) if long and short else 0 * weights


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
    n = len(side)
    if not np.isfinite(covariance).all() or not np.isfinite(expected).all():
        raise SolverFailure("its inputs are not finite")
    # The variables are x = side * w, which is never negative, and u >= |w - held|.
    quadratic = np.zeros((2 * n, 2 * n))
    quadratic[:n, :n] = np.triu(risk_aversion * covariance * np.outer(side, side))
    one, none = np.eye(n), np.zeros((n, n))
    inequalities = [
        (np.concatenate([np.ones(n), np.zeros(n)]), [1.0]),  # Gross weight is at most one.
        (np.hstack([-one, none]), np.zeros(n)),
        (np.hstack([one, none]), np.minimum(limit, 1)),
        (np.hstack([one, -one]), side * held),
        (np.hstack([-one, -one]), -side * held),
    ]
    constraints = np.vstack([rows for rows, _ in inequalities])
    bounds = np.concatenate([most for _, most in inequalities])
    cones = [clarabel.NonnegativeConeT(len(bounds))]
    if neutral:
        net_weight = np.concatenate([side, np.zeros(n)])
        constraints, bounds = np.vstack([net_weight, constraints]), np.append(0.0, bounds)
        cones.insert(0, clarabel.ZeroConeT(1))
    options = clarabel.DefaultSettings()
    options.verbose, options.max_threads = False, 1
    options.tol_gap_abs = options.tol_gap_rel = options.tol_feas = 1e-10
    linear = np.concatenate([-side * expected, np.full(n, max(turnover_penalty, 1e-9))])
    solution = clarabel.DefaultSolver(
        sparse.csc_matrix(quadratic), linear, sparse.csc_matrix(constraints), bounds, cones, options
    ).solve()
    if solution.status not in (clarabel.SolverStatus.Solved, clarabel.SolverStatus.AlmostSolved):
        raise SolverFailure(str(solution.status))
    x = np.array(solution.x[:n])
    return side * np.where(x < 1e-5, 0.0, np.minimum(x, limit))
