"""Expected credit loss, IFRS 9 style staging and Basel IRB capital. Analytics, not regulatory figures."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from credit_dagster.arrays import Array
from credit_dagster.models.default_rates import forward_hazards
from credit_dagster.models.scale import DEFAULT, FIRST_CCC, LAST_INVESTMENT_GRADE


def default_probability_by(yearly: Array, years: Array) -> Array:
    """Read cumulative curves for years 1, 2, ... at any times, one row of `years` for each curve.

    The hazard is constant within each year, and the last year's goes on beyond it.
    """
    hazard = forward_hazards(yearly)
    last = np.arange(yearly.shape[1]) == yearly.shape[1] - 1
    spent = np.clip(years[..., None] - np.arange(yearly.shape[1]), 0, np.where(last, np.inf, 1))
    return -np.expm1(-(spent * hazard[:, None]).sum(axis=-1))


def expected_loss_rate(yearly: Array, years: Array, rate: Array | float) -> Array:
    """The discounted chance of default up to `years`, for a bullet exposure; 1 if already in default."""
    times = years[:, None] * np.linspace(0, 1, 121)
    losses = np.diff(default_probability_by(yearly, times), axis=1) * np.exp(
        -np.reshape(rate, (-1, 1)) * (times[:, 1:] + times[:, :-1]) / 2
    )
    return np.where(yearly[:, 0] >= 1, 1.0, losses.sum(axis=1))


def staging(
    state: Array,
    first_state: Array,
    notches: int,
    has_warning: Array | bool = False,
    knows_origin: Array | bool = True,
) -> Array:
    """3 in default; 2 with a warning, or if it has worsened since origination; else 1.

    It has worsened if it is `notches` down and below investment grade, or down at all and CCC+ or worse.
    Where the rating at origination is unknown, CCC+ or worse is enough.
    """
    worsened = (state > LAST_INVESTMENT_GRADE) & (state - first_state >= notches)
    worsened |= (state >= FIRST_CCC) & ((state > first_state) | np.logical_not(knows_origin))
    return np.where(state == DEFAULT, 3, np.where(has_warning | worsened, 2, 1))


def asset_correlation(probability: Array, is_large_financial: Array | bool = False) -> Array:
    """Basel's, for corporates (CRE31.5), and 1.25 times that for large financial institutions (CRE31.7)."""
    share = np.expm1(-50 * probability) / np.expm1(-50)
    return (0.12 * share + 0.24 * (1 - share)) * np.where(is_large_financial, 1.25, 1.0)


def irb_risk_weight(
    probability: ArrayLike,
    lgd: ArrayLike,
    maturity: ArrayLike,
    floor: float = 0.0005,
    is_large_financial: Array | bool = False,
) -> Array:
    """The corporate risk weight of the Basel framework (CRE31), 1.0 being 100%.

    `probability` is for one year and is floored; `maturity` is held within 1 to 5 years. There is no
    size adjustment or scaling factor. In default the loss is all expected, so the weight is 0.
    """
    p = np.maximum(probability, floor)
    correlation, slope = asset_correlation(p, is_large_financial), (0.11852 - 0.05478 * np.log(p)) ** 2
    stressed = ndtr((ndtri(p) + np.sqrt(correlation) * ndtri(0.999)) / np.sqrt(1 - correlation))
    maturity_factor = (1 + (np.clip(maturity, 1, 5) - 2.5) * slope) / (1 - 1.5 * slope)
    return 12.5 * np.multiply(lgd, stressed - p) * maturity_factor
