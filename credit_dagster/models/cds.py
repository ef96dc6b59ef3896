"""Standard single-name CDS contracts, priced from a quoted spread on a flat hazard and a flat rate."""

import numpy as np
from numpy.typing import ArrayLike

from credit_dagster.arrays import Array

DAY_COUNT = 360.0
FIVE_YEARS = 1826
_HALF_YEARLY_FROM = np.datetime64("2015-12-20")


def standard_maturity(days: ArrayLike, is_index: bool = False) -> Array:
    """The maturity of the on-the-run 5-year contract, which rolls on 20 March and 20 September.

    Until December 2015, single names rolled on 20 June and 20 December too.
    """
    days = np.asarray(days, dtype="datetime64[D]")
    months = (days - 19).astype("datetime64[M]").astype(int)
    between_rolls = np.where((days < _HALF_YEARLY_FROM) & (not is_index), 3, 6)
    roll_month = (months - 2) // between_rolls * between_rolls + 2
    return (roll_month + 63).astype("datetime64[M]").astype("datetime64[D]") + 19


def risky_annuity(
    spread_bp: ArrayLike, days_left: ArrayLike, rate: ArrayLike, recovery: float = 0.4
) -> Array:
    """The value of a coupon of 1 a year, paid quarterly on Actual/360 with accrual on default.

    Such a coupon accrues continuously and is paid, on average, an eighth of a year late. That gives
    the hazard h = k s / (1 - R) and the annuity k (1 - exp(-(r + h) T)) / (r + h), where
    k = (365/360) exp(-r/8).
    """
    k = coupon_factor(rate)
    hazard = k * np.asarray(spread_bp, dtype=float) / (1e4 * (1 - recovery))
    return k * decayed_years(rate + hazard, np.maximum(days_left, 0) / 365)


def coupon_factor(rate: ArrayLike) -> Array:
    return 365 / DAY_COUNT * np.exp(np.divide(rate, -8))


def decayed_years(decay: Array, years: Array) -> Array:
    """The integral of exp(-decay t) from 0 to `years`."""
    decay = np.where(np.abs(decay) < 1e-12, 1e-12, decay)
    return -np.expm1(-decay * years) / decay


def settlement_growth(rate: ArrayLike) -> Array:
    """An upfront is paid three business days on, which is about four calendar days."""
    return np.exp(np.multiply(rate, 4 / 365))


def upfront(
    spread_bp: ArrayLike, coupon_bp: ArrayLike, days_left: ArrayLike, rate: ArrayLike, recovery: float = 0.4
) -> Array:
    """What the buyer of protection pays, clean, per unit of notional: (spread - coupon) x annuity.

    `days_left` is calendar days to maturity and `rate` is continuously compounded.
    """
    annuity = risky_annuity(spread_bp, days_left, rate, recovery) * settlement_growth(rate)
    return np.subtract(spread_bp, coupon_bp) / 1e4 * annuity
