"""A book's one-year loss distribution, in the one-factor model of CreditMetrics (Gupton, Finger and Bhatia, 1997).

Each issuer's asset return is sqrt(rho) Z + sqrt(1 - rho) e. Thresholds cut it into default and each rating.
The common factor Z is stratified, and drawn mostly from its bad tail, with weights that undo that
(Glasserman and Li, 2005).
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from credit_dagster.arrays import Array
from credit_dagster.models.cds import decayed_years

_FACTOR_MEAN, _FACTOR_SCALE = -1.5, 1.4
_MOST_DRAWS, _LEAST_PATHS, _MOST_PATHS = 40_000_000, 5_000, 100_000


@dataclass(frozen=True)
class Paths:
    """Simulated years. Scenarios share them, so that they differ by their shocks alone."""

    factor: Array
    weight: Array
    """Each path's probability."""
    own_returns: Array
    """Of (issuers, paths)."""

    @classmethod
    def draw(cls, issuers: int, seed: int) -> "Paths":
        count = int(np.clip(_MOST_DRAWS // max(issuers, 1), _LEAST_PATHS, _MOST_PATHS))
        standard = ndtri((np.arange(count) + 0.5) / count)
        factor = _FACTOR_MEAN + _FACTOR_SCALE * standard
        weight = np.exp((standard**2 - factor**2) / 2)
        own = np.random.default_rng(seed).standard_normal((issuers, count), dtype=np.float32)
        return cls(factor.astype(np.float32), weight / weight.sum(), own)

    def outcomes(self, chances: Array, correlation: Array) -> Array:
        """Each issuer's outcome on each path. `chances` is (issuers, outcomes), with the worst outcome first."""
        thresholds = ndtri(chances.cumsum(axis=1)[:, :-1].clip(0, 1)).astype(np.float32)
        common, own = np.sqrt([correlation, 1 - correlation], dtype=np.float32)
        found = np.empty(self.own_returns.shape, dtype=np.int8)
        for issuer, draws in enumerate(self.own_returns):
            found[issuer] = thresholds[issuer].searchsorted(
                common[issuer] * self.factor + own[issuer] * draws
            )
        return found


@dataclass(frozen=True)
class Tail:
    value_at_risk: float
    expected_shortfall: float
    contributions: Array
    """Each issuer's part of the expected shortfall. They add up to it."""


class LossDistribution:
    def __init__(self, outcomes: Array, weight: Array, losses: Array) -> None:
        """`losses` is (issuers, outcomes): what the book loses on each issuer in each outcome."""
        self._outcomes, self._weight, self._losses = outcomes, weight, losses
        total = np.zeros(len(weight))
        for own_losses, own_outcomes in zip(losses, outcomes, strict=True):
            total += own_losses.take(own_outcomes)
        self._total = total
        order = np.argsort(total, kind="stable")
        self._sorted, self._cumulative = total[order], weight[order].cumsum()

    def quantile(self, confidence: Array | float) -> Array:
        return self._sorted[np.minimum(self._cumulative.searchsorted(confidence), len(self._sorted) - 1)]

    def tail(self, confidence: float) -> Tail:
        """The mean over the worst 1 - confidence of years. Paths at the quantile share what those beyond it leave."""
        threshold = float(self.quantile(confidence))
        at = np.flatnonzero(self._total >= threshold)
        weight, is_tied = self._weight[at], self._total[at] == threshold
        weight[is_tied] *= (1 - confidence - weight[~is_tied].sum()) / weight[is_tied].sum()
        weight /= 1 - confidence
        parts = np.array(
            [
                own.take(outcomes[at]) @ weight
                for own, outcomes in zip(self._losses, self._outcomes, strict=True)
            ]
        )
        return Tail(threshold, float(parts.sum()), parts)


def outcome_chances(default_probability: Array, migration_rows: Array) -> Array:
    """Default first, then each live rating from the worst. Survivors migrate in the proportions of their rows."""
    surviving = migration_rows[:, :-1] / migration_rows[:, :-1].sum(axis=1, keepdims=True)
    return np.column_stack([default_probability, (1 - default_probability)[:, None] * surviving[:, ::-1]])


def spread_loss_rate(spread_bp: Array, years: Array, rate: float, recovery: float) -> Array:
    """The share of its loss given default by which the market discounts a loan at that spread."""
    hazard = spread_bp / 1e4 / (1 - recovery)
    return hazard * decayed_years(hazard + rate, years)
