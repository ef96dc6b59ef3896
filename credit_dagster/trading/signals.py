"""From scores to views: long (+1), short (-1) or none."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from credit_dagster.arrays import Array, divide, rolling_sum

LEAST_CROSS_SECTION = 5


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


def own_percentile(signal: Array, window: int) -> Array:
    """The share of an issuer's previous `window` signals below today's, ties counting half.

    It needs half of them to be known.
    """
    rank = pd.DataFrame(signal).rolling(window + 1, min_periods=window // 2 + 1).rank().to_numpy()
    return divide(rank - 1, rolling_sum(np.isfinite(signal), window + 1) - 1)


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
        lower: float,
        upper: float,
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
