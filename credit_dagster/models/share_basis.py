"""Share counts on the basis of split-adjusted prices, so that their product is the market cap of its day."""

from fractions import Fraction

import numpy as np

from credit_dagster.arrays import Array

_DAYS_EARLY, _DAYS_LATE = 100, 130
"""How long before a split a count may be restated for it, and how long after it one may still lag."""


def is_share_split(ratio: float) -> bool:
    """Yahoo reports a spin-off as a split too, but with an odd ratio such as 1253:1000. It changes no count."""
    larger = max(ratio, 1 / ratio)
    return abs(float(Fraction(larger).limit_denominator(4)) / larger - 1) < 1e-4


def on_price_basis(days: Array, counts: Array, split_days: Array, ratios: Array) -> Array:
    """Each count times the ratios of the splits that it does not yet reflect. `days` are in order.

    A count's date says which those are. Near a split, the count before it says so more surely.
    """
    rebased = np.empty(len(counts))
    is_real = np.array([is_share_split(ratio) for ratio in ratios], dtype=bool)
    for i, (day, count) in enumerate(zip(days, counts, strict=True)):
        days_after = (day - split_days).astype(int)
        rebased[i] = count * ratios[days_after < 0].prod()
        is_near = is_real & (days_after > -_DAYS_EARLY) & (days_after < _DAYS_LATE)
        for ratio, is_after in zip(ratios[is_near], days_after[is_near] >= 0, strict=True) if i else ():
            other = rebased[i] * (ratio if is_after else 1 / ratio)
            if abs(np.log(other / rebased[i - 1])) < abs(np.log(rebased[i] / rebased[i - 1])) / 3:
                rebased[i] = other
    return rebased


def lacks_split(close_ratio: Array, split_ratio: Array) -> Array:
    """Whether a close, over the one before it, shows that the earlier prices were not adjusted for a split."""
    split = np.log(split_ratio)
    return (np.abs(split) > 0.3) & (np.abs(np.log(close_ratio) + split) < np.abs(split) / 3)
