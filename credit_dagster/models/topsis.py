"""TOPSIS (Hwang and Yoon 1981): closeness to the ideal, on criteria where more is better."""

import numpy as np
from numpy.typing import ArrayLike

from credit_dagster.arrays import Array, divide

BEST_SCORE = 800.0


def topsis(criteria: ArrayLike, weights: ArrayLike) -> Array:
    """S- / (S+ + S-) for each alternative, with vector normalisation.

    The last two axes are alternatives and criteria; earlier axes, such as days, are independent.
    An alternative with a missing criterion gets NaN and does not move the others. Where nothing
    tells the alternatives apart, each gets 0.5.
    """
    x = np.asarray(criteria, dtype=float)
    known = np.isfinite(x).all(axis=-1, keepdims=True)
    x = np.where(known, x, 0.0)
    # A running sum, since its last bit does not depend on how many unknown rows lie between.
    norm = np.sqrt(np.cumsum(x**2, axis=-2)[..., -1:, :])
    v = np.nan_to_num(divide(x, norm)) * np.asarray(weights, dtype=float)
    to_best = np.linalg.norm(v - v.max(axis=-2, keepdims=True, where=known, initial=-1e9), axis=-1)
    to_worst = np.linalg.norm(v - v.min(axis=-2, keepdims=True, where=known, initial=1e9), axis=-1)
    closeness = np.where(to_best + to_worst > 1e-12, divide(to_worst, to_best + to_worst), 0.5)
    return np.where(known[..., 0], closeness, np.nan)


def credit_score(health: Array, expected_state: Array, health_weight: float = 0.5) -> Array:
    """0 to 800, each day over issuers. The state is turned so that AAA is 21 and default 1."""
    criteria = np.stack([health, 22 - expected_state], axis=-1)
    return BEST_SCORE * topsis(criteria, [health_weight, 1 - health_weight])
