"""What the backtest knows about the market on each day."""

from dataclasses import dataclass, fields

import numpy as np

from credit_dagster.arrays import Array


@dataclass(frozen=True)
class Market:
    """Panels of (days, issuers + 1), and series of days. Indexing gives one day.

    The last column is the hedge: the market fund as a share, and the CDS index as a CDS.
    """

    days: Array
    log_return: Array
    """Total return since the last price; NaN on a day with none."""
    listed: Array
    """Whether the name is still in the data."""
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

    def __getitem__(self, row: int) -> "Market":
        return Market(*(getattr(self, name)[row] for name in _FIELDS))

    def of(self, names: Array | slice) -> "Market":
        """With only some of the columns."""
        panels = (getattr(self, name) for name in _FIELDS)
        return Market(*(panel[:, names] if panel.ndim == 2 else panel for panel in panels))

    @property
    def priced(self) -> Array:
        return np.isfinite(self.log_return)


_FIELDS = [field.name for field in fields(Market)]
