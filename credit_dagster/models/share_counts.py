"""A share count against what else is known of it. All figures are in shares, on one split basis."""

from collections.abc import Iterable, Iterator
from math import nan
from typing import NamedTuple

import numpy as np

from credit_dagster.arrays import Array

AGREEMENT, LEAP = 1.25, 1.8
"""Factors: within which two sources agree, and beyond which a count has leapt since the last."""


class Evidence(NamedTuple):
    """What is known when a count is filed. NaN is unknown."""

    filed: float
    by_public_float: float = nan
    """The shares in the latest public float. There cannot be fewer in all."""
    by_yahoo: float = nan
    asset_growth: float = nan
    """The factor since the filing before. Shares that were really issued have mostly bought something."""
    is_accepted: bool = False


def _is_near(one: float, other: float, factor: float) -> bool:
    return 1 / factor < one / other < factor


def _support(count: float, evidence: Evidence, in_use: float, disputed: float) -> float:
    """How many witnesses agree with a count. A public float that it cannot hold outweighs any one of them."""
    agreeing = [_is_near(count, other, AGREEMENT) for other in (evidence.filed, evidence.by_yahoo, disputed)]
    was_issued = count == evidence.filed > in_use and evidence.asset_growth > AGREEMENT
    follows_the_last = _is_near(count, in_use, LEAP) or was_issued
    return sum(agreeing) + follows_the_last - 1.5 * (AGREEMENT * count < evidence.by_public_float)


def reconciled(filings: Iterable[Evidence]) -> Iterator[float]:
    """For each filing in turn, the count with most support: its own, the last in use, or Yahoo's.

    A tie goes to the smallest, which is the riskiest. A count that was not used supports the next one like it.
    """
    in_use = disputed = nan
    for evidence in filings:
        others = [] if evidence.is_accepted else [in_use, evidence.by_yahoo]
        rivals = [count for count in others if count > 0 and not _is_near(count, evidence.filed, AGREEMENT)]
        support = {count: _support(count, evidence, in_use, disputed) for count in (evidence.filed, *rivals)}
        in_use = max(sorted(support), key=support.__getitem__)
        disputed = nan if in_use == evidence.filed else evidence.filed
        yield in_use


def in_listed_shares(
    counts: Array, rebased: Array, listed_shares: float, shares_per_receipt: float | None
) -> Array:
    """Yahoo may count one class only, or a receipt's ordinary shares, and now one way and now the other.

    Its market cap over its price is `listed_shares`. Each count takes the reading that comes nearest to that.
    `rebased` has the listed splits in it, and a receipt's may only be changes of its ratio.
    """
    if shares_per_receipt:
        readings = np.array([rebased, rebased / shares_per_receipt, counts / shares_per_receipt])
    elif _is_near(rebased[-1], listed_shares, AGREEMENT):
        return rebased
    else:
        readings = np.array([rebased, rebased * listed_shares / rebased[-1]])
    return np.choose(np.abs(np.log(readings / listed_shares)).argmin(axis=0), readings)
