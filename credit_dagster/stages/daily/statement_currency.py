"""Returns and interest rates in the currency of each issuer's statements, which stands for that of its debt."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from credit_dagster import trading_days
from credit_dagster.arrays import Array
from credit_dagster.currencies import USD
from credit_dagster.engine.stage import Batch

CURRENCY_TABLES = (
    "intermediate.statements",
    "intermediate.issuer_days",
    "staging.calendar",
    "staging.exchange_rates",
    "staging.issuers",
)
"""What `StatementCurrencies` reads."""
_DAILY_RATES = """
SELECT ln(usd_rate) AS log_rate FROM staging.calendar c
ASOF LEFT JOIN (FROM staging.exchange_rates WHERE currency = $currency AND known_on <= $last) r ON c.date >= r.known_on
ORDER BY day_number
"""


@dataclass
class StatementCurrencies:
    """Those of a batch's days."""

    batch: Batch

    def __post_init__(self) -> None:
        found = self.batch.warehouse.execute(
            "SELECT DISTINCT currency FROM intermediate.statements WHERE currency != $usd ORDER BY 1", usd=USD
        )
        self.names = [USD, *(name for (name,) in found.fetchall())]
        self.positions = np.zeros((len(self.batch.days), len(self.batch.tickers)))
        """For each day and issuer, its currency's place in `names`."""
        if len(self.names) > 1:  # The reader lets only letters into a currency's code.
            position = f"list_position({self.names}, statement_currency) - 1"
            self.positions = np.nan_to_num(self.batch.panel("intermediate.issuer_days", [position])[position])

    def other_than_dollars(self) -> Iterator[tuple[str, Array, Array]]:
        """Each such currency, with the issuers that are in it on some day, and the days on which those are."""
        for position, name in enumerate(self.names[1:], 1):
            if (is_in_it := self.positions == position).any():
                some = np.flatnonzero(is_in_it.any(axis=0))
                yield name, some, is_in_it[:, some]

    def moves(self, currency: str, days: Array, gaps: Array) -> Array:
        """Its log return against the dollar over the `gaps` trading days up to each day."""
        rates = self.batch.warehouse.frame(_DAILY_RATES, currency=currency, last=self.batch.end)
        log_rate = rates["log_rate"].to_numpy(float)
        rows = np.searchsorted(trading_days.sessions(), days)[:, None]
        return np.nan_to_num(log_rate[rows] - log_rate[rows - np.nan_to_num(gaps).astype(int)])


def risk_free_rates(batch: Batch, short_rate: Array, days: Array | None = None) -> Array:
    """The currency's own, or else the dollar's."""
    return np.where(np.isnan(short_rate), batch.macro(days)["risk_free_rate"], short_rate)
