"""Statistics that a model validator asks for. Panels are (month ends, issuers)."""

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from credit_dagster.arrays import Array
from credit_dagster.models.rating_index import RatingIndex, patterns_of
from credit_dagster.validation.accuracy import issuer_weights

CALIBRATION_EDGES = (0, 0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 1)


def correlation(x: Array, y: Array, ranks: bool = False, least: int = 6) -> tuple[float, int]:
    """Over the pairs that are known, with their count; NaN with too few, or with no variation."""
    known = np.isfinite(x + y)
    x, y = x[known], y[known]
    if len(x) < least or not (np.ptp(x) and np.ptp(y)):
        return np.nan, len(x)
    if ranks:
        x, y = pd.Series(x).rank().to_numpy(), pd.Series(y).rank().to_numpy()
    return float(np.corrcoef(x, y)[0, 1]), len(x)


def mean_rank_correlation(x: Array, y: Array) -> tuple[float, int]:
    """Across issuers at each month end, averaged over those months."""
    monthly = pd.Series([correlation(a, b, ranks=True)[0] for a, b in zip(x, y, strict=True)], dtype=float)
    return monthly.mean(), monthly.count()


def breusch_pagan(residuals: Array, fitted: Array) -> tuple[float, float]:
    """Koenker's n R^2 of squared residuals on the fitted value, and its p-value.

    Give it one cross-section: an issuer's months are not independent.
    """
    r, count = correlation(residuals**2, fitted)
    return count * r**2, float(chdtrc(1, count * r**2))


def coefficient_intervals(
    inputs: Array, labels: Array, used: Array, half_life: float, ridge: float, draws: int
) -> Array:
    """95% intervals, as (2, inputs), for the regression on the `used` inputs, resampling issuers."""
    root_weight = np.sqrt(0.5 ** (np.arange(len(inputs))[::-1] / half_life))[:, None]
    known = np.isfinite(inputs[..., used]).all(axis=-1) & np.isfinite(labels)
    rows = np.concatenate([np.ones((*labels.shape, 1)), inputs, labels[..., None]], axis=-1)
    rows = (np.nan_to_num(rows) * (known * root_weight)[..., None])[:, known.any(axis=0)].transpose(1, 2, 0)
    pattern = int(patterns_of(np.where(used, 0.0, np.nan)))
    if not len(rows):
        return np.full((2, len(used)), np.nan)
    sums = np.tensordot(issuer_weights(len(rows), draws), rows @ rows.transpose(0, 2, 1), 1)
    fits = [
        fit.coefficients
        for total in sums
        if (fit := RatingIndex({pattern: total}, ridge).regression(pattern))
    ]
    return np.quantile(fits, [0.025, 0.975], axis=0) if fits else np.full((2, len(used)), np.nan)


def auc(score: Array, happened: Array) -> float:
    from sklearn.metrics import roc_auc_score

    return float(roc_auc_score(happened, score)) if 0 < happened.sum() < len(happened) else np.nan


def calibration(probability: Array, happened: Array) -> pd.DataFrame:
    """Mean forecast against the rate observed, in bands of the forecast."""
    band = np.digitize(probability, CALIBRATION_EDGES[1:-1])
    return pd.DataFrame(
        {
            "band_from": CALIBRATION_EDGES[number],
            "band_to": CALIBRATION_EDGES[number + 1],
            "row_count": (band == number).sum(),
            "mean_probability": probability[band == number].mean(),
            "observed_rate": happened[band == number].mean(),
        }
        for number in np.unique(band)
    )
