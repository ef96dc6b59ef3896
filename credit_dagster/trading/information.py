"""What a signal says of the months that follow, before any portfolio. Panels are (month ends, issuers)."""

import numpy as np
from scipy.special import stdtrit

from credit_dagster.arrays import Array, divide
from credit_dagster.trading.signals import cross_percentile

HORIZONS = (1, 3, 6, 12)
_LEAST_ISSUERS, _FIFTH = 10, 0.2


def mean_and_margin(series: Array, months: int) -> tuple[float, float]:
    """Of monthly figures that each cover so many months. The margin is half of a 95% interval.

    It takes the widest of the ordinary error, Hansen and Hodrick's, and Newey and West's.
    Its degrees of freedom are those of the spans that do not overlap.
    """
    known = series[np.isfinite(series)]
    if not len(known):
        return np.nan, np.nan
    errors, lags = known - known.mean(), np.arange(1, min(2 * months, len(known)))
    products = np.array([errors[lag:] @ errors[:-lag] for lag in lags])
    lagged = max(0, products @ (lags < months), products @ (1 - lags / (2 * months)))
    variance = (errors @ errors + 2 * lagged) / len(known) / max(len(known) - 2 * months, 1)
    freedom = len(known) / months - 1
    return known.mean(), stdtrit(freedom, 0.975) * np.sqrt(variance) if freedom >= 2 else np.nan


def _mean(values: Array, is_counted: Array) -> Array:
    return divide(np.where(is_counted, values, 0).sum(axis=1), is_counted.sum(axis=1))


def information(signal: Array, outcome: Array, months: int) -> dict[str, float]:
    """The mean rank correlation, and the best fifth's outcome less the worst fifth's. Empty if there is none."""
    is_known = np.isfinite(signal) & np.isfinite(outcome)
    is_known &= is_known.sum(axis=1, keepdims=True) >= _LEAST_ISSUERS
    rows, names = is_known.any(axis=1), is_known.any(axis=0)
    signal, outcome, is_known = (panel[rows][:, names] for panel in (signal, outcome, is_known))
    ranks, later = (
        np.nan_to_num(cross_percentile(np.where(is_known, each, np.nan)) - 0.5) for each in (signal, outcome)
    )
    correlations = divide(
        (ranks * later).sum(axis=1), np.sqrt((ranks**2).sum(axis=1) * (later**2).sum(axis=1))
    )
    if not np.isfinite(correlations).any():
        return {}
    spreads = _mean(outcome, ranks >= 0.5 - _FIFTH) - _mean(outcome, ranks <= _FIFTH - 0.5)
    figures = {"month_count": np.isfinite(correlations).sum(), "pair_count": is_known.sum()}
    for name, series in (("rank_correlation", correlations), ("quantile_spread", spreads)):
        mean, margin = mean_and_margin(series, months)
        figures |= {name: mean, f"{name}_low": mean - margin, f"{name}_high": mean + margin}
    return figures


def turnover(signal: Array) -> float:
    """The share of the best and worst fifths that was not in the same fifth a month earlier."""
    ranks = cross_percentile(signal)
    side = 1.0 * (ranks >= 1 - _FIFTH) - (ranks <= _FIFTH)
    is_held = (side[1:] != 0) & side[:-1].any(axis=1, keepdims=True)
    return float(divide((is_held & (side[1:] != side[:-1])).sum(), is_held.sum()))
