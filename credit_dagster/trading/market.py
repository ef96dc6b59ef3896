"""What the backtest knows about the market on each day."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from credit_dagster.arrays import Array

TENORS = (6, 12, 24, 36, 48, 60)
"""In months. No contract in a book is longer."""


@dataclass(frozen=True)
class Market:
    """Panels of (days, issuers + 1), and series of days. Indexing gives one day.

    The last column is the hedge: the market fund as a share, and the CDS index as a CDS.
    """

    days: Array
    log_return: Array
    """Total return since the last price; NaN on a day with none."""
    listed: Array
    """Whether the share's prices still come."""
    unlisted: Array
    """Whether the firm goes on with no share. Only its CDS can be traded."""
    spread_bp: Array
    """The latest quote, carried; NaN once it is too old."""
    quoted: Array
    """Whether there is a real quote."""
    defaulted: Array
    market_cap_mm: Array
    dollar_volume_mm: Array
    beta: Array
    cash_rate: Array
    discount_rate: Array
    prime_rate: Array
    vix: Array
    bid_ask_bp: Array
    """That of the latest quote; NaN where none was uploaded."""
    doubted: Array
    """Whether the quality checks doubt the day's quote."""
    quoted_on: Array
    """The day of the latest quote, in days since 1970."""
    tenor_ratios: Array
    """On a third axis, the latest uploaded spreads at `TENORS` over the 5-year's; NaN where there are none."""
    ended: Array
    """Whether the user says that the issuer was acquired or has ended."""
    earlier_returns: Array | None = None
    """`log_return` on days before the first. Indexing drops it."""

    def __getitem__(self, row: int | slice) -> "Market":
        return Market(*(getattr(self, name)[row] for name in _FIELDS))

    def of(self, names: Array) -> "Market":
        """With only some of the columns."""
        panels = (getattr(self, name) for name in _FIELDS)
        earlier = None if self.earlier_returns is None else self.earlier_returns[:, names]
        some = Market(*(panel[:, names] if panel.ndim > 1 else panel for panel in panels))
        return replace(some, earlier_returns=earlier)

    def returns_before(self, row: int, count: int) -> Array:
        """The last `count` days' before a row, or as many as there are."""
        own = self.log_return[max(row - count, 0) : row]
        if self.earlier_returns is None or len(own) == count:
            return own
        return np.vstack([self.earlier_returns[len(own) - count :], own])

    @cached_property
    def derived(self) -> dict[object, Any]:
        """Figures that every book of one engine asks for, kept for the day."""
        return {}

    @cached_property
    def covered(self) -> Array:
        return self.listed | self.unlisted

    @cached_property
    def alive(self) -> Array:
        return self.covered & ~self.defaulted

    @cached_property
    def alive_with_cds(self) -> Array:
        return self.alive & np.isfinite(self.spread_bp)

    @cached_property
    def priced(self) -> Array:
        return np.isfinite(self.log_return)


_FIELDS = [field.name for field in fields(Market) if field.name != "earlier_returns"]
