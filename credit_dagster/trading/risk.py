"""The risk rules, each as a plain function. Weights have names on their last axis."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from credit_dagster.arrays import Array, divide

LEAST_RETURNS = 60


def kelly_weight(wins: float, won: float, losses: float, lost: float) -> float:
    """The full Kelly weight of one trade, from counts and summed returns of closed trades.

    With win rate p and payoff ratio b, Kelly risks p - (1 - p) / b of capital, and a trade risks
    its weight times the average loss.
    """
    if not wins or not lost:
        return np.inf if wins else 0.0
    p, average_loss = wins / (wins + losses), lost / losses
    return (p - (1 - p) * average_loss / (won / wins)) / average_loss


def centred_returns(returns: Array) -> Array:
    """Each column less its mean, with zero for gaps and for columns with too few returns."""
    known = np.isfinite(returns)
    count = known.sum(axis=0)
    mean = divide(np.where(known, returns, 0).sum(axis=0), count)
    return np.where(known & (count >= LEAST_RETURNS), returns - mean, 0.0)


@dataclass(frozen=True)
class Conflicts:
    """For each name, the others that move with it and against it beyond the limit, as bit sets."""

    together: list[int]
    opposed: list[int]
    has_any: Array

    @cached_property
    def names(self) -> Array:
        return np.flatnonzero(self.has_any)

    @classmethod
    def among(cls, centred: Array, limit: float) -> "Conflicts":
        scaled = np.nan_to_num(divide(centred, np.linalg.norm(centred, axis=0)))
        correlation = scaled.T @ scaled
        np.fill_diagonal(correlation, 0.0)
        together, opposed = correlation > limit, correlation < -limit
        return cls(_bit_sets(together), _bit_sets(opposed), (together | opposed).any(axis=1))

    def refused(self, side: Array, candidates: Iterable[int], standing: Array | None = None) -> list[int]:
        """Admit candidates in turn beside the `standing` names, and return those that do not fit."""
        long, short = (0, 0) if standing is None else _bit_sets(np.array([side > 0, side < 0]) & standing)
        is_long, together, opposed, refused = (side > 0).tolist(), self.together, self.opposed, []
        for name in candidates:
            if is_long[name]:
                if together[name] & long or opposed[name] & short:
                    refused.append(name)
                else:
                    long |= 1 << name
            elif together[name] & short or opposed[name] & long:
                refused.append(name)
            else:
                short |= 1 << name
        return refused


def _bit_sets(mask: Array) -> list[int]:
    return [int.from_bytes(row.tobytes(), "little") for row in np.packbits(mask, axis=1, bitorder="little")]


def by_book(values: Array) -> Array:
    """The sum over names, as a column."""
    return np.add.reduce(values, axis=-1, keepdims=True)


def size_of_own_side(sizes: Array) -> tuple[Array, Array]:
    """For each name, the sum of its side, or one where that is empty; and for each book, the smaller side's."""
    long, short = by_book(np.maximum(sizes, 0)), -by_book(np.minimum(sizes, 0))
    return np.where(sizes > 0, long, np.where(short, short, 1.0)), np.minimum(long, short)


def balanced(weights: Array, per_unit: Array | float = 1.0) -> Array:
    """The larger side scaled down to the smaller, each name counting for its weight times `per_unit`."""
    own, smaller = size_of_own_side(np.where(weights != 0, weights * per_unit, 0.0))
    return weights * smaller / own


def shrunk_covariance(centred: Array) -> Array:
    """Ledoit and Wolf (2004). scikit-learn's gives the same, but its input checks take ten times as long."""
    count, names = centred.shape
    sample = centred.T @ centred / count
    target = np.trace(sample) / names * np.eye(names)
    distance = ((sample - target) ** 2).sum()
    noise = (((centred**2).sum(axis=1) ** 2).mean() - (sample**2).sum()) / count
    shrinkage = min(noise / distance, 1.0) if distance > 0 else 0.0
    return (1 - shrinkage) * sample + shrinkage * target


def within_gross(held: Array, wanted: Array, cap: float) -> Array:
    """`wanted`, with its increases cut back in proportion until gross notional fits the cap."""
    kept = np.where(held * wanted > 0, np.minimum(np.abs(held), np.abs(wanted)), 0.0)
    added = np.abs(wanted) - kept
    room, total = np.maximum(cap - by_book(kept), 0.0), by_book(added)
    is_over = total > room + 1e-12
    if not is_over.any():
        return wanted
    allowed = kept + added * room / np.where(is_over, total, 1.0) * (room > 1e-6)
    return np.where(is_over, np.sign(wanted) * allowed, wanted)
