"""Expected credit loss and Basel IRB capital. Analytics, not regulatory figures."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import exprel, hyp1f1, ndtr, ndtri

from credit_dagster.arrays import Array

REPAYMENTS = BULLET, LINEAR, ANNUITY = "bullet", "linear", "annuity"
ASSUMABLE = ("maturity", "lgd", "rate", "repayment", "start", "days_past_due", "undrawn")
"""The terms that are assumed if a tape does not give them."""
CAUSES = (
    *("model_or_settings", "late_data", "new", "repaid", "written_off", "exchange_rate", "balance"),
    *("transfer_out", "transfer_in", "stage_change", "risk", "overlay"),
)
"""Of a change in the allowance, in the order in which the roll-forward takes them."""
_LEAST_ANNUITY_RATE = 1e-6
"""Below it, an annuity repays evenly."""
_SECURED_LGD, _HAIRCUT = 0.25, 0.4
"""Basel's foundation approach, for physical collateral other than property (CRE32.11)."""


def _years_spent(until: Array, count: int) -> Array:
    """Of the time up to `until`, the part in each of `count` forward years. The last goes on for ever."""
    is_last = np.arange(count) == count - 1
    return np.clip(until[..., None] - np.arange(count), 0, np.where(is_last, np.inf, 1))


def cumulative_hazard(hazards: Array, years: Array) -> Array:
    """From each loan's hazards in forward years 1, 2, ..., as (loans, years), up to a time for each loan."""
    return (hazards * _years_spent(years, hazards.shape[1])).sum(axis=1)


def expected_loss_rate(hazards: Array, until: Array, life: Array, rate: Array, repayment: Array) -> Array:
    """The integral up to `until` of the density of default, the share still owed, and the discount factor.

    `rate` is continuously compounded. At time t of a `life` T, a bullet owes 1, a linear loan 1 - t / T,
    and an annuity (exp(rT) - exp(rt)) / (exp(rT) - 1).
    """
    spent, begins = _years_spent(until, hazards.shape[1]), np.arange(hazards.shape[1])
    rate, life = rate[:, None], life[:, None]
    at_the_start = hazards * np.exp(hazards - hazards.cumsum(axis=1) - rate * begins)
    decay = (hazards + rate) * spent
    owed = spent * exprel(-decay)
    is_annuity = (repayment == ANNUITY) & (np.abs(rate[:, 0]) >= _LEAST_ANNUITY_RATE)
    if (at := (repayment != BULLET) & ~is_annuity).any():
        elapsed = begins * owed[at] + spent[at] ** 2 * hyp1f1(2, 3, -decay[at]) / 2
        owed[at] -= elapsed / life[at]
    if (at := is_annuity).any():
        undiscounted = spent[at] * exprel(-hazards[at] * spent[at])
        growth = rate[at] * life[at]
        owed[at] = (np.exp(growth) * owed[at] - np.exp(rate[at] * begins) * undiscounted) / np.expm1(growth)
    return (at_the_start * owed).sum(axis=1).clip(0)


def secured_lgd(unsecured_lgd: Array, exposure: Array, collateral: Array) -> Array:
    """The mean of the two LGDs, by the share that the collateral covers after its haircut."""
    covered = np.minimum(np.nan_to_num(collateral) * (1 - _HAIRCUT) / np.maximum(exposure, 1e-300), 1)
    return unsecured_lgd - covered * np.maximum(unsecured_lgd - _SECURED_LGD, 0)


def asset_correlation(probability: Array, is_large_financial: Array | bool = False) -> Array:
    """Basel's, for corporates (CRE31.5), and 1.25 times that for large or unregulated financial firms (CRE31.7)."""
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
