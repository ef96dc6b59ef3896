"""The CDS spread that a share price and a debt imply, by CreditGrades (Finger and others, 2002).

Its default barrier is uncertain, so it gives sound firms some spread where Merton's model gives none.
"""

import numpy as np
from scipy.special import ndtr

from credit_dagster.arrays import Array, log

MEAN_BARRIER, BARRIER_DEVIATION = 0.5, 0.3
"""The share of its debt at which a firm defaults, and the standard deviation of that share's logarithm."""
YEARS = 5.0


def survival(equity: Array, debt: Array, equity_vol: Array, years: float = YEARS) -> Array:
    """N(ln d / A - A / 2) - d N(-ln d / A - A / 2), with d = (E + L D) / (L D) exp(lambda^2).

    A^2 = sigma^2 t + lambda^2, and the asset volatility sigma is the share's times E / (E + L D).
    """
    barrier = MEAN_BARRIER * np.where(debt > 0, debt, np.nan)
    log_distance = log(1 + equity / barrier) + BARRIER_DEVIATION**2
    deviation = np.sqrt((equity_vol * equity / (equity + barrier)) ** 2 * years + BARRIER_DEVIATION**2)
    ratio = log_distance / deviation
    return ndtr(ratio - deviation / 2) - np.exp(log_distance) * ndtr(-ratio - deviation / 2)


def structural_spread_bp(equity: Array, debt: Array, equity_vol: Array, recovery: float) -> Array:
    """(1 - R) times the average hazard over five years."""
    return -1e4 * (1 - recovery) * log(survival(equity, debt, equity_vol)) / YEARS


def spread_sensitivity_bp(equity: Array, debt: Array, equity_vol: Array, recovery: float) -> Array:
    """How far that spread falls for each unit rise in the log of the share price, at a fixed asset volatility."""
    barrier, step = MEAN_BARRIER * debt, 0.01
    spreads = []
    for moved in (equity * np.exp(-step), equity * np.exp(step)):
        moved_vol = equity_vol * equity / (equity + barrier) * (moved + barrier) / moved
        spreads.append(structural_spread_bp(moved, debt, moved_vol, recovery))
    return (spreads[0] - spreads[1]) / (2 * step)
