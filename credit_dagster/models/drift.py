"""CDS-implied drift: the log price follows dX = nu sigma^2 tanh(nu (X - x*)) dt + sigma dW.

The model is from Kakushadze, "Healthy... Distress... Default", Journal of Risk & Control 6(1), 2019.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from credit_dagster.arrays import Array, divide, last_row_where, log_level

CARRY_ROWS = 63
"""Trading days that an estimate outlives its last real quote."""


def transition_density(x: Array, t: float, x0: float, nu: float, sigma: float, threshold: float) -> Array:
    """The density of the log price after `t` years: two normals, with drifts of +-nu sigma^2."""
    healthy, variance = expit(2 * nu * (x0 - threshold)), sigma**2 * t

    def normal(mean: float) -> Array:
        return np.exp(-((x - mean) ** 2) / (2 * variance)) / np.sqrt(2 * np.pi * variance)

    return healthy * normal(x0 + nu * variance) + (1 - healthy) * normal(x0 - nu * variance)


def crossing_probability(price: Array, threshold_price: float, nu: Array | float) -> Array:
    """The long-run chance of ending on the other side of S*. It needs sigma nu sqrt(T) >> 1."""
    return expit(-2 * nu * np.abs(np.log(price / threshold_price)))


def distress_probability(threshold_ratio: Array, nu: Array) -> Array:
    """The long-run chance of ending below S*, given S* over today's price."""
    crossing = crossing_probability(1 / np.where(threshold_ratio > 0, threshold_ratio, np.nan), 1.0, nu)
    return np.where(threshold_ratio <= 1, crossing, 1 - crossing)


@dataclass(frozen=True)
class DriftFit:
    """Panels that hold, on each day, the regression at the latest real quote."""

    nu: Array
    standard_error: Array
    r_squared: Array
    threshold_ratio: Array
    quote_count: Array
    span_days: Array


def fit_drift(
    days: Array,
    spreads_bp: Array,
    price_returns: Array,
    quotes: int = 21,
    least_quotes: int = 12,
    span_rows: int = 756,
    recovery: float = 0.4,
    tenor: float = 5.0,
    first_row: int = 0,
) -> DriftFit:
    """Regress ln Z = a - 2 nu ln S over each issuer's last real quotes.

    `spreads_bp` is NaN except on days with both a real quote and a price. Z = 10^4 (1 - R) P / T
    with P close to (S*/S)^(2 nu), so the intercept gives S*. The panels begin at `first_row`.
    """
    shape, is_quoted = spreads_bp[first_row:].shape, np.isfinite(spreads_bp).any(axis=0)
    spreads_bp, price_returns = spreads_bp[:, is_quoted], price_returns[:, is_quoted]
    issuer, row = np.nonzero(np.isfinite(spreads_bp).T)
    level, log_spread = log_level(price_returns)[row, issuer], np.log(spreads_bp[row, issuer])
    results = np.full((6, *spreads_bp.shape), np.nan)
    for first in range(0, len(row), 50_000):
        last = np.arange(first, min(first + 50_000, len(row)))[:, None]
        window = np.maximum(last - np.arange(quotes), 0)
        used = (
            (last >= np.arange(quotes))
            & (issuer[window] == issuer[last])
            & (row[last] - row[window] <= span_rows)
        )
        n = used.sum(axis=1)
        x, y = (level[window] - level[last]) / 1e14 * used, log_spread[window] * used
        mean_x, mean_y = x.sum(axis=1) / n, y.sum(axis=1) / n
        x, y = (x - mean_x[:, None]) * used, (y - mean_y[:, None]) * used
        xx, xy, yy = (x * x).sum(axis=1), (x * y).sum(axis=1), (y * y).sum(axis=1)
        slope = np.where((n >= least_quotes) & (xx > 1e-12), divide(xy, xx), np.nan)
        error = np.sqrt(divide(np.maximum(yy - slope * xy, 0), (n - 2) * xx)) / 2
        log_chance = mean_y - slope * mean_x - np.log(1e4 * (1 - recovery) / tenor)
        ratio = np.where(slope < 0, np.exp(np.clip(divide(log_chance, -slope), -700, 50)), np.nan)
        oldest = row[window[np.arange(len(n)), n - 1]]
        span = (days[row[last[:, 0]]] - days[oldest]).astype(int)
        fitted = (-slope / 2, error, np.clip(divide(slope * xy, yy), 0, 1), ratio, n, span)
        results[:, row[last[:, 0]], issuer[last[:, 0]]] = fitted
    latest = last_row_where(np.isfinite(spreads_bp))[first_row:]
    fresh = (latest >= 0) & (np.arange(first_row, len(days))[:, None] - latest <= CARRY_ROWS)
    carried = np.full((len(results), *shape), np.nan)
    for panel, result in zip(carried, results, strict=True):
        panel[:, is_quoted] = np.where(fresh, np.take_along_axis(result, latest, axis=0), np.nan)
    return DriftFit(*carried)
