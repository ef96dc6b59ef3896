"""From scores to views: long (+1), short (-1) or none."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from credit_dagster.arrays import Array, divide, last_row_where, log, rolling_sum, shift

_FEW_ROWS = 23
"""Up to a month of rows are quicker to rank one by one."""
LEAST_CROSS_SECTION = 5
_LEAST_SPREAD_BP = 20.0
"""Added to the structural spread: even a firm that cannot fail is quoted at about this."""
QUOTE_LIFE_ROWS = 50


def z_score(values: Array, window: int) -> Array:
    """Today against the trailing window, today included. A flat series scores 0.

    It needs four fifths of the window to be known.
    """
    count, total = rolling_sum(np.isfinite(values), window), rolling_sum(values, window)
    mean = divide(total, count)
    deviation = np.sqrt(np.maximum(divide(rolling_sum(values**2, window) - total * mean, count - 1), 0))
    z = np.where(deviation > 1e-5 * np.abs(mean) + 1e-12, divide(values - mean, deviation), 0 * values)
    return np.where(count >= 0.8 * window, z, np.nan)


def credit_vix_signal(credit_score: Array, vix: Array, window: int = 45, score_weight: float = 0.5) -> Array:
    """w z(credit score) - (1 - w) z(VIX)."""
    return score_weight * z_score(credit_score, window) - (1 - score_weight) * z_score(vix, window)


def structural_gap(spread_bp: Array, quoted: Array, structural_bp: Array) -> Array:
    """The log of the quoted spread over the structural one, at the latest real quote.

    A carried quote would be set against a later share price, and show a gap that nobody could trade.
    """
    gap, latest = log(spread_bp) - log(structural_bp + _LEAST_SPREAD_BP), last_row_where(quoted)
    is_fresh = (latest >= 0) & (np.arange(len(gap))[:, None] - latest <= QUOTE_LIFE_ROWS)
    return np.where(is_fresh, np.take_along_axis(gap, latest, axis=0), np.nan)


def share_return(log_returns: Array, window: int) -> Array:
    """Over the window. It needs a price within the last week."""
    return np.where(rolling_sum(np.isfinite(log_returns), 5) > 0, rolling_sum(log_returns, window), np.nan)


def rating_news(agency_mean: Array, watch: Array, model_state: Array, window: int) -> Array:
    """Good news less bad within the window: rating actions, new watch listings, and falls in the model's state."""

    def steps(values: Array) -> Array:
        return np.sign(np.nan_to_num(values - shift(values, 1)))

    listings = np.where(steps(watch) * watch > 0, steps(watch), 0.0)
    return rolling_sum(listings - steps(agency_mean) - np.maximum(steps(model_state), 0), window)


def sign_percentile(signal: Array) -> Array:
    """1 above zero, 0 below it, and a half at it."""
    return (np.sign(signal) + 1) / 2


def own_percentile(signal: Array, window: int, count: int | None = None) -> Array:
    """The share of an issuer's previous `window` signals below today's, ties counting half.

    It needs half of them to be known. With `count`, only that many last rows are returned.
    """
    if count and count <= _FEW_ROWS:
        return np.array(
            [_last_percentile(signal[: len(signal) - ago], window) for ago in reversed(range(count))]
        )
    rank = pd.DataFrame(signal).rolling(window + 1, min_periods=window // 2 + 1).rank().to_numpy()
    return divide(rank - 1, rolling_sum(np.isfinite(signal), window + 1) - 1)[-(count or 0) :]


def _last_percentile(signal: Array, window: int) -> Array:
    earlier, today = signal[-window - 1 : -1], signal[-1]
    known, below = (
        np.isfinite(earlier).sum(axis=0),
        (earlier < today).sum(axis=0) + (earlier == today).sum(axis=0) / 2,
    )
    return np.where(np.isfinite(today) & (known >= window // 2), divide(below, known), np.nan)


def cross_percentile(signal: Array) -> Array:
    """Where each issuer stands among that day's issuers, from 0 to 1."""
    count = np.isfinite(signal).sum(axis=1, keepdims=True)
    rank = pd.DataFrame(signal).rank(axis=1).to_numpy()
    return divide(rank - 1, np.where(count >= LEAST_CROSS_SECTION, count - 1, np.nan))


@dataclass
class Views:
    """Each issuer's view, and the number of the day on which it was taken."""

    side: Array
    since: Array

    def update(
        self,
        percentile: Array,
        lower: Array | float,
        upper: Array | float,
        between: str = "hold",
        holding_days: int = 0,
        day: int = 0,
    ) -> Array:
        """Take a day's percentiles. With no percentile there is no view, whatever the holding period."""
        kept = self.side
        if between != "hold":
            kept = np.where(
                (between == "hold_to_median") & (self.side * (percentile - 0.5) > 0), self.side, 0.0
            )
        side = np.where(percentile > upper, 1.0, np.where(percentile < lower, -1.0, kept))
        if holding_days:
            side = np.where((self.side != 0) & (day - self.since < holding_days), self.side, side)
        side = np.where(np.isnan(percentile), 0.0, side)
        self.side, self.since = side, np.where(side == self.side, self.since, day)
        return side

    def drop_the_old(self, lapsed: Array, taken_by: int) -> tuple[Array, Array]:
        """Drop views taken by a day, and any that would only renew one. Returns the views and `lapsed`."""
        is_dropped = (self.side != 0) & ((self.since <= taken_by) | (self.side == lapsed))
        lapsed, self.side = np.where(is_dropped, self.side, 0.0), np.where(is_dropped, 0.0, self.side)
        return self.side, lapsed
