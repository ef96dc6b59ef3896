"""Array types, and the few array operations that every model shares.

Panels are two-dimensional: one row per trading day, one column per issuer, NaN where unknown.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
TRADING_DAYS = 252


def shift(values: Array, rows: int, fill: Any = np.nan) -> Array:
    """The values of `rows` rows earlier."""
    out = np.full_like(values, fill)
    if rows < len(values):
        out[rows:] = values[: len(values) - rows]
    return out


def rolling_sum(values: Array, window: int, count: int = 0) -> Array:
    """Sum over the trailing `window` rows, with NaN as zero. With a `count`, only for the last so many rows.

    Sums are built by doubling. Unlike a running total, a row's result is the same to the last
    bit wherever the array starts, so a backfill and a run of one day agree exactly.
    """
    block = values.astype(float) if values.dtype == bool else np.where(np.isnan(values), 0.0, values)
    if count == 1 and len(block) >= window:
        return _sum_of_last_rows(block, window)
    total, spare, length = np.zeros_like(block), np.empty_like(block), len(block)
    width, covered = 1, 0
    while window:
        if window & 1:
            total[covered:] += block[: max(length - covered, 0)]
            covered += width
        window >>= 1
        if window and width < length:
            spare[:width] = block[:width]
            np.add(block[width:], block[:-width], out=spare[width:])
            block, spare = spare, block
        width *= 2
    return total[-count:]


def _sum_of_last_rows(block: Array, window: int) -> Array:
    """Makes only those additions of `rolling_sum` that reach its last row, in the same order."""
    block, total = block[::-1][:window], np.zeros_like(block[-1:])
    while len(block):
        if len(block) % 2:
            total, block = total + block[0], block[1:]
        block = block[::2] + block[1::2]
    return total


def rolling_mean(values: Array, window: int, least: int = 1) -> Array:
    """Mean of the known values in the trailing window; NaN with fewer than `least`."""
    count = rolling_sum(np.isfinite(values), window)
    return divide(rolling_sum(values, window), np.where(count >= least, count, np.nan))


def last_row_where(mask: Array) -> Array:
    """For each cell, the latest row at or above it in which `mask` holds, or -1."""
    rows = np.arange(len(mask), dtype=np.int32).reshape(-1, *[1] * (mask.ndim - 1))
    return np.maximum.accumulate(np.where(mask, rows, -1), axis=0)


def log_level(log_returns: Array) -> Array:
    """Cumulative log return in units of 1e-14. Integers keep differences free of the start row."""
    return np.cumsum(np.round(np.nan_to_num(log_returns) * 1e14).astype(np.int64), axis=0)


def divide(top: Any, bottom: Any) -> Array:
    """top / bottom, NaN where that is not finite."""
    with np.errstate(all="ignore"):
        ratio = np.divide(top, bottom)
    return np.where(np.isfinite(ratio), ratio, np.nan)


def log(values: Any) -> Array:
    """Natural logarithm, NaN where the value is not positive."""
    return np.log(np.where(values > 0, values, np.nan))


def days_of(column: Any) -> Array:
    """A frame's column of dates."""
    return column.to_numpy("datetime64[D]")


def first_known(*candidates: Array) -> Array:
    """In each cell, the first that is not NaN."""
    chosen = candidates[0]
    for candidate in candidates[1:]:
        chosen = np.where(np.isnan(chosen), candidate, chosen)
    return chosen


def daily_median(values: Array) -> Array:
    """Each row's median over known values, as a column; NaN for an empty row."""
    ordered, count = np.sort(values, axis=1), np.count_nonzero(~np.isnan(values), axis=1, keepdims=True)
    return (
        np.take_along_axis(ordered, (count - 1) // 2, axis=1)
        + np.take_along_axis(ordered, count // 2, axis=1)
    ) / 2


def month_slices(days: Array) -> list[slice]:
    """The rows of each calendar month in an ascending array of days."""
    starts = np.unique(days.astype("datetime64[M]"), return_index=True)[1].tolist()
    return [slice(a, b) for a, b in zip(starts, [*starts[1:], len(days)], strict=False)]


def filled_forward(values: Array, before: Array, starts: Array) -> Array:
    """Each NaN as the latest value above it, or else as the row `before`. Nothing is carried past `starts`."""
    stacked = np.vstack([before, values])
    is_source = np.vstack([np.ones(before.shape, dtype=bool), np.isfinite(values) | starts])
    return np.take_along_axis(stacked, last_row_where(is_source), axis=0)[1:]
