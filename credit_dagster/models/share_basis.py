"""Share counts on the basis of split-adjusted prices, so that their product is the market cap of its day."""

from fractions import Fraction

import numpy as np

from credit_dagster.arrays import Array

_DAYS_EARLY, _DAYS_LATE = 100, 130
"""How long before a split a count may be restated for it, and how long after it one may still lag."""
_SAME_SPLIT_DAYS = 31
"""One ratio that is listed twice within this is one split, as on its record date and its ex-date."""


def is_share_split(ratio: float) -> bool:
    """Yahoo reports a spin-off as a split too, but with an odd ratio such as 1253:1000. It changes no count."""
    larger = max(ratio, 1 / ratio)
    return abs(float(Fraction(larger).limit_denominator(4)) / larger - 1) < 1e-4


def on_price_basis(days: Array, counts: Array, split_days: Array, ratios: Array) -> Array:
    """Each count times the ratios of the splits that it does not yet reflect. `days` are in order.

    A count's date says which those are. Near a split, the count before it says so more surely.
    """
    days_later = (split_days - split_days[:, None]).astype(int)
    is_alike = np.isclose(ratios, ratios[:, None], rtol=0.01)
    is_listed_again = (is_alike & (days_later > 0) & (days_later <= _SAME_SPLIT_DAYS)).any(axis=1)
    split_days, ratios = split_days[~is_listed_again], ratios[~is_listed_again]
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


def times_applied(close_ratio: Array, split_ratio: Array) -> Array:
    """How often earlier prices were adjusted for a split, by its day's close over the one before: 0, 1 or 2."""
    step, split = np.log(close_ratio), np.log(split_ratio)
    is_lacking, is_repeated = np.abs(step + split) < np.abs(split) / 3, np.abs(step - split) < 0.12
    return np.where(np.abs(split) > 0.3, np.select([is_lacking, is_repeated], [0, 2], 1), 1)


def is_shown_by(days: Array, counts: Array, split_day: np.datetime64, ratio: float) -> bool | None:
    """Whether the counts on either side of a split moved by its ratio. None until there is one on each side.

    A change in the number of shares behind a depositary receipt is listed as a split too, and moves no count.
    """
    before, after = counts[days < split_day], counts[days >= split_day]
    if not (len(before) and len(after)):
        return None
    step = np.log(after[0] / before[-1])
    return bool(abs(step - np.log(ratio)) < abs(step))
