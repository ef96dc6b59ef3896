"""Hazard curves bootstrapped from CDS spreads at several tenors, and the shape that stands in for missing ones."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from credit_dagster.arrays import Array
from credit_dagster.models.cds import coupon_factor, decayed_years, standard_maturity

FIVE_YEAR_MONTHS = 60
TENORS = (6, 12, 24, 36, 48, 60, 84, 120)
_SHAPE = {
    6: (-1.39, 0.24),
    12: (-1.24, 0.22),
    24: (-0.81, 0.20),
    36: (-0.46, 0.12),
    120: (0.34, -0.24),
}
"""By tenor in months, a and b in ln(s_T / s_5) = a + b ln(s_5 / 100 bp). From scripts/fit_curve_shape.py."""
_SHAPED_UP_TO_BP, _FLAT_FROM_BP = 500, 1000
"""The fit saw few wider curves, and those are flat or inverted. So the shape fades between the two."""
_ITERATIONS = 12


def shipped_ratios(five_year_bp: Array, tenors: tuple[int, ...]) -> Array:
    """Each tenor's spread over the 5-year's, on a new last axis. NaN for a tenor that was not fitted."""
    fits = _SHAPE | {FIVE_YEAR_MONTHS: (0.0, 0.0)}
    a, b = np.array([fits.get(months, (np.nan, np.nan)) for months in tenors]).T
    log_spread = np.log(five_year_bp)[..., None]
    weight = np.interp(log_spread, np.log([_SHAPED_UP_TO_BP, _FLAT_FROM_BP]), [1.0, 0.0])
    return np.exp(weight * (a + b * (log_spread - np.log(100))))


def curve_ratios(five_year_bp: Array, uploaded: Array) -> Array:
    """At `TENORS`, as (curves, tenors). The shipped shape fills in, unless a short tenor is uploaded."""
    has_short_end = np.isfinite(uploaded[:, np.less(TENORS, FIVE_YEAR_MONTHS)]).any(axis=1, keepdims=True)
    ratios = np.where(has_short_end | np.isfinite(uploaded), uploaded, shipped_ratios(five_year_bp, TENORS))
    return np.where(np.equal(TENORS, FIVE_YEAR_MONTHS), 1.0, ratios)


def tenor_maturities(quoted_on: ArrayLike, tenors: tuple[int, ...], is_index: bool = False) -> Array:
    """The maturities of the standard contracts that were on the run on the day of a quote, on a new last axis."""
    five_year_month = standard_maturity(quoted_on, is_index).astype("datetime64[M]")
    months = five_year_month[..., None] + (np.array(tenors) - FIVE_YEAR_MONTHS)
    return months.astype("datetime64[D]") + 19


@dataclass(frozen=True)
class HazardCurves:
    """Arrays of (curves, tenors). The hazard is constant from each start to the next, and the last goes on."""

    start_years: Array
    hazard: Array
    discounted_survival: Array
    """At each start."""
    discounted_years: Array
    """The integral of that up to each start."""
    discounted_defaults: Array
    """And of it times the hazard."""
    rate: Array
    recovery: float

    @classmethod
    def of(cls, end_years: Array, hazard: Array, rate: Array, recovery: float) -> "HazardCurves":
        start = np.hstack([np.zeros((len(rate), 1)), end_years[:, :-1]])
        decay, length = rate[:, None] + hazard, end_years - start
        survival = np.exp(-_sums_before(decay * length))
        years = survival * decayed_years(decay, length)
        return cls(start, hazard, survival, _sums_before(years), _sums_before(hazard * years), rate, recovery)

    @cached_property
    def _later_starts(self) -> Array:
        """As (tenors after the first, curves), which is quicker to search."""
        return np.ascontiguousarray(self.start_years[:, 1:].T)

    def legs(self, curve: Array, years: Array) -> tuple[Array, Array]:
        """The value of the protection and the risky annuity, for contracts with `years` left on those curves."""
        years, rate = np.maximum(years, 0), self.rate[curve]
        at = curve * self.hazard.shape[1] + (self._later_starts.take(curve, axis=1) < years).sum(axis=0)
        hazard = self.hazard.take(at)
        last_part = self.discounted_survival.take(at) * decayed_years(
            rate + hazard, years - self.start_years.take(at)
        )
        protection = (1 - self.recovery) * (self.discounted_defaults.take(at) + hazard * last_part)
        return protection, coupon_factor(rate) * (self.discounted_years.take(at) + last_part)

    def par_spread_bp(self, curve: Array, years: Array) -> Array:
        protection, annuity = self.legs(curve, years)
        return 1e4 * protection / annuity


def _sums_before(values: Array) -> Array:
    return np.hstack([np.zeros((len(values), 1)), values[:, :-1].cumsum(axis=1)])


def bootstrap(end_years: Array, spread_bp: Array, rate: Array, recovery: float) -> tuple[Array, Array]:
    """Piecewise constant hazards that make each quote a par spread. Arrays are (curves, tenors), NaN where unquoted.

    Returns each tenor's end and hazard. An unquoted tenor has no length, and a curve that no
    positive hazards fit, as when it is inverted too steeply, is all NaN.
    """
    flat_hazard = coupon_factor(rate)[:, None] * spread_bp / (1e4 * (1 - recovery))
    ends, hazards = np.zeros(spread_bp.shape), np.zeros(spread_bp.shape)
    start, years, defaults, hazard = np.zeros((4, len(rate)))
    survival, fits = np.ones(len(rate)), np.ones(len(rate), dtype=bool)
    for tenor in range(spread_bp.shape[1]):
        at = np.flatnonzero(np.isfinite(flat_hazard[:, tenor]) & (end_years[:, tenor] > start))
        flat, length = flat_hazard[at, tenor], end_years[at, tenor] - start[at]
        # What the earlier periods' coupons pay beyond their protection must be made up in this one.
        surplus = (flat * years[at] - defaults[at]) / survival[at]
        hazard[at], is_solved = _hazard_for(flat, surplus, rate[at], length)
        fits[at] &= is_solved
        part = survival[at] * decayed_years(rate[at] + hazard[at], length)
        years[at] += part
        defaults[at] += hazard[at] * part
        survival[at] *= np.exp(-(rate[at] + hazard[at]) * length)
        start[at] = end_years[at, tenor]
        ends[:, tenor], hazards[:, tenor] = start, hazard
    hazards[~fits | (start == 0)] = np.nan
    return ends, hazards


def _hazard_for(flat: Array, surplus: Array, rate: Array, length: Array) -> tuple[Array, Array]:
    """Solves h = flat + surplus / A(h), where A is the period's annuity, by secant steps from h = flat."""

    def gap(hazard: Array) -> Array:
        return flat + surplus / decayed_years(rate + hazard, length) - hazard

    earlier, earlier_gap = flat, gap(flat)
    hazard = (flat + earlier_gap).clip(0, 20)
    for _ in range(_ITERATIONS):
        now = gap(hazard)
        is_moving = (np.abs(now) > 1e-13) & (now != earlier_gap)
        if not is_moving.any():
            break
        step = np.divide(now * (hazard - earlier), earlier_gap - now, out=np.zeros(len(now)), where=is_moving)
        earlier, earlier_gap, hazard = hazard, now, (hazard + step).clip(0, 20)
    return hazard, np.abs(gap(hazard)) < 1e-8


def curves_from(
    end_years: Array, five_year_bp: Array, ratios: Array, rate: Array, recovery: float
) -> HazardCurves:
    """From a 5-year quote and the other tenors' ratios to it. A curve that cannot be bootstrapped is flat."""
    ends, hazard = bootstrap(end_years, five_year_bp[:, None] * ratios, rate, recovery)
    flat = coupon_factor(rate) * five_year_bp / (1e4 * (1 - recovery))
    return HazardCurves.of(ends, np.where(np.isnan(hazard), flat[:, None], hazard), rate, recovery)
