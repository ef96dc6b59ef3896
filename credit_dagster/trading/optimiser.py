"""The mean-variance problem. An active-set method solves nearly every case, and Clarabel the rest.

Each minimises x'Qx / 2 - gain'x + penalty |x - held| over sizes 0 <= x <= limit whose sum is at most one.
A neutral book also has side'x = 0.
"""

from dataclasses import dataclass
from math import isqrt

import numpy as np

from credit_dagster.arrays import Array

_MOST_STEPS, _TOLERANCE = 25, 1e-10


class SolverFailure(Exception):
    """The optimiser found no solution."""


@dataclass(frozen=True)
class Problem:
    quadratic: Array
    gain: Array
    held: Array
    penalty: float
    limit: Array
    side: Array
    is_neutral: bool


def solve(problem: Problem) -> Array:
    found = by_active_set(problem)
    return by_clarabel(problem) if found is None else found


def by_active_set(problem: Problem) -> Array | None:
    """A step on the diagonal of Q shows which sizes lie between their bounds. Those are then solved for exactly.

    The optimum is the point that such a step leaves where it is. None if it is not reached.
    """
    curvature = np.diag(problem.quadratic)
    if (problem.limit < 0).any() or (curvature <= 0).any():
        return None
    held = problem.held.clip(0, problem.limit)
    sizes = held
    for _ in range(_MOST_STEPS):
        wanted = sizes + (problem.gain - problem.quadratic @ sizes) / curvature
        stepped, rows, totals = _nearest_allowed(problem, wanted, curvature, held)
        if np.abs(stepped - sizes).max() < _TOLERANCE:
            return stepped
        free = np.flatnonzero((stepped > 0) & (stepped < problem.limit) & (stepped != held))
        binds = rows[:, free].any(axis=1)
        rows, totals, sizes = rows[binds], totals[binds], stepped.copy()
        sizes[free] = 0.0
        slope = (
            problem.gain[free]
            - problem.penalty * np.sign(stepped - held)[free]
            - problem.quadratic[free] @ sizes
        )
        system = np.zeros((len(free) + len(rows),) * 2)
        system[: len(free)] = np.hstack([problem.quadratic[np.ix_(free, free)], rows[:, free].T])
        system[len(free) :, : len(free)] = rows[:, free]
        try:
            sizes[free] = np.linalg.solve(system, np.append(slope, totals - rows @ sizes))[: len(free)]
        except np.linalg.LinAlgError:
            return None
    return None


def _nearest_allowed(
    problem: Problem, wanted: Array, curvature: Array, held: Array
) -> tuple[Array, Array, Array]:
    """The solution for a diagonal Q, and the constraints that bind there, as rows with their totals."""
    band, side = problem.penalty / curvature, problem.side
    to_corners = (wanted - np.array([-band, held - band, held + band, problem.limit + band])) * curvature

    def sizes_at(wanted: Array) -> Array:
        return np.minimum(
            np.maximum(np.minimum(np.maximum(held, wanted - band), wanted + band), 0), problem.limit
        )

    def with_total(row: Array, total: float) -> Array:
        """row'x falls in straight pieces as the constraint's multiplier rises. A coarse search narrows them down."""
        fall = row / curvature
        multipliers = np.sort((to_corners * row)[:, row != 0], axis=None)
        stride = isqrt(len(multipliers))
        coarse_totals = sizes_at(wanted - multipliers[::stride, None] * fall) @ row
        above = int(np.count_nonzero(coarse_totals > total))
        near = multipliers[max(above - 1, 0) * stride : above * stride + 1]
        totals = sizes_at(wanted - near[:, None] * fall) @ row
        return sizes_at(wanted - np.interp(-total, -totals, near) * row / curvature) * (row != 0)

    sizes = with_total(side, 0.0) if problem.is_neutral else sizes_at(wanted)
    if sizes.sum() <= 1:
        return sizes, side[None][: int(problem.is_neutral)], np.zeros(int(problem.is_neutral))
    rows = 1.0 * np.array([side > 0, side < 0]) if problem.is_neutral else np.ones((1, len(side)))
    totals = np.full(len(rows), 1 / len(rows))
    return (
        np.sum([with_total(row, total) for row, total in zip(rows, totals, strict=True)], axis=0),
        rows,
        totals,
    )


def by_clarabel(problem: Problem) -> Array:
    import clarabel
    from scipy import sparse

    n = len(problem.side)
    # The variables are x, and u >= |x - held|.
    quadratic = np.zeros((2 * n, 2 * n))
    quadratic[:n, :n] = np.triu(problem.quadratic)
    one, none = np.eye(n), np.zeros((n, n))
    inequalities = [
        (np.concatenate([np.ones(n), np.zeros(n)]), [1.0]),  # Gross weight is at most one.
        (np.hstack([-one, none]), np.zeros(n)),
        (np.hstack([one, none]), problem.limit),
        (np.hstack([one, -one]), problem.held),
        (np.hstack([-one, -one]), -problem.held),
    ]
    constraints = np.vstack([rows for rows, _ in inequalities])
    bounds = np.concatenate([most for _, most in inequalities])
    cones = [clarabel.NonnegativeConeT(len(bounds))]
    if problem.is_neutral:
        net_weight = np.concatenate([problem.side, np.zeros(n)])
        constraints, bounds = np.vstack([net_weight, constraints]), np.append(0.0, bounds)
        cones.insert(0, clarabel.ZeroConeT(1))
    options = clarabel.DefaultSettings()
    options.verbose, options.max_threads = False, 1
    options.tol_gap_abs = options.tol_gap_rel = options.tol_feas = _TOLERANCE
    linear = np.concatenate([-problem.gain, np.full(n, max(problem.penalty, 1e-9))])
    solution = clarabel.DefaultSolver(
        sparse.csc_matrix(quadratic), linear, sparse.csc_matrix(constraints), bounds, cones, options
    ).solve()
    if solution.status not in (clarabel.SolverStatus.Solved, clarabel.SolverStatus.AlmostSolved):
        raise SolverFailure(str(solution.status))
    return np.array(solution.x[:n])
