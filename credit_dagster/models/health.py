"""The financial health score: four ratios, normalised across issuers and weighted by PCA."""

import numpy as np

from credit_dagster.arrays import Array, divide, log
from credit_dagster.models.default_inputs import USUAL_RATE

PARTS = ("coverage", "debt_to_assets", "debt_to_equity", "size")
LEAST_ROWS = 30


def health_ratios(
    ebit: Array, interest: Array, debt: Array, assets: Array, book_equity: Array, market_cap: Array
) -> Array:
    """The four parts on a last axis, each turned so that higher is healthier, with tamed tails.

    No interest is the best coverage (+inf) and negative equity the worst gearing (-inf).
    A loss is set against a usual rate on the assets, since more interest would make it look smaller.
    """
    coverage = np.arcsinh(divide(ebit, np.where(ebit < 0, USUAL_RATE * assets, interest)))
    coverage = np.where((interest == 0) & ~(ebit < 0), np.inf, coverage)
    gearing = np.where(book_equity <= 0, -np.inf, -log(1 + divide(debt, book_equity)))
    return np.stack([coverage, -divide(debt, assets), gearing, log(market_cap)], axis=-1)


def normalise(ratios: Array, tail: float) -> Array:
    """Min-max across each day's issuers, after clipping `tail` of them at each end. Ties give 0.5."""
    ordered = np.sort(np.where(np.isfinite(ratios), ratios, np.nan), axis=-2)
    last = np.maximum(np.isfinite(ratios).sum(axis=-2, keepdims=True) - 1, 0)
    clipped = np.floor(tail * last).astype(int)
    low, high = (np.take_along_axis(ordered, at, axis=-2) for at in (clipped, last - clipped))
    scaled = np.where(high > low, np.clip(divide(ratios - low, high - low), 0, 1), 0.5)
    return np.where(np.isinf(ratios), ratios > 0, np.where(np.isnan(ratios), np.nan, scaled))


def pca_weights(parts: Array) -> Array | None:
    """Weights that sum to one from the first principal component; None with too few rows.

    The two leverage ratios say much the same, and would take the component between them. So they
    enter as their mean and share its weight. The component's sign is fixed so that healthier is
    higher, and no part counts against health.
    """
    rows = parts[np.isfinite(parts).all(axis=1)]
    if len(rows) < LEAST_ROWS or not rows.std(axis=0).any():
        return None
    merge = np.array([[1, 0, 0], [0, 0.5, 0], [0, 0.5, 0], [0, 0, 1]])
    from sklearn.decomposition import PCA

    loadings = merge @ PCA(1, svd_solver="covariance_eigh").fit(rows @ merge).components_[0]
    loadings = np.maximum(loadings * (1 if loadings.sum() >= 0 else -1), 0)
    return loadings / loadings.sum()


def health_score(parts: Array, weights: Array) -> Array:
    """The weighted mean of the known parts, 0 to 1. It needs three of the four."""
    known = np.isfinite(parts)
    score = divide((np.where(known, parts, 0) * weights).sum(axis=-1), (known * weights).sum(axis=-1))
    return np.where(known.sum(axis=-1) >= 3, np.clip(score, 0, 1), np.nan)
