"""The currency and the scale of a file's money. Neither is guessed where the file casts doubt on the usual one."""

import numpy as np

from credit_dagster.securities import Security, canonical
from credit_dagster.sources.extracts.cells.units import LARGEST_MM, UNCLEAR
from credit_dagster.sources.extracts.cells.vocabulary import Use
from credit_dagster.sources.extracts.layouts.columns import Run
from credit_dagster.sources.extracts.notes import Notes

_TO_MILLIONS = {"units": 1e-6, "thousands": 1e-3, "millions": 1.0, "billions": 1e3, UNCLEAR: np.nan}
_SCALED = _STATEMENTS, _CAPS = "raw.statements", "raw.market_caps"
_LEAST_USD_RATE = 1e-3
"""Taken for a rate that is not known yet, to tell whether the scale must be asked for too."""


class Money:
    def __init__(self, candidates: list[tuple[Run, Security, Use]], notes: Notes) -> None:
        self.notes = notes
        amounts = [(run, security, use) for run, security, use in candidates if _is_money(use)]
        self.is_mixed = len({self._why_not_dollars(run, security) for run, security, _ in amounts}) > 1
        self.largest: dict[tuple[str, str], float] = {}
        """By tab and table, in what would be USD millions."""
        for run, security, use in amounts:
            if use.table in _SCALED:
                factor = self._scale(run, use) * (self._rate(run, security) or _LEAST_USD_RATE)
                largest = np.nanmax(np.abs(run.values), initial=0) * factor
                self.largest[run.sheet, use.table] = max(self.largest.get((run.sheet, use.table), 0), largest)

    def factor(self, run: Run, security: Security, use: Use) -> float | None:
        """What turns a run into dollars, or into USD millions. None if that waits for a hint."""
        if not _is_money(use):
            return 1.0
        if (rate := self._rate(run, security)) is None:
            key = ("usd_rates", run.units.currency or run.security) if self.is_mixed else ("usd_rate",)
            reason = f"{self._why_not_dollars(run, security)}. Export it in USD, or give a rate."
            self.notes.withhold(reason, key, name=run.security)
        if use.table not in _SCALED:
            return rate
        if np.isnan(self._scale(run, use)):
            self.notes.withhold(
                "it states its scale in a way that is unclear.", self.notes.key_on(run.sheet, "scale")
            )
            return None
        has_scale = self._has_scale(run.sheet, use.table)
        return rate * self._scale(run, use) if rate and has_scale else None

    def _why_not_dollars(self, run: Run, security: Security) -> str | None:
        if currency := run.units.currency:
            return None if currency.upper() == "USD" else f"in {currency}, not USD"
        if self.notes.is_download:  # Its client has checked the currency.
            return None
        if security.exchange:
            return f"listed outside the US ({security.exchange}), so not known to be in USD"
        if run.units.time_zone:
            return (
                f"its dates are at {run.units.time_zone} and not New York's, so it is not known to be in USD"
            )
        return None

    def _rate(self, run: Run, security: Security) -> float | None:
        hint = self.notes.hint_on(run.sheet)
        rates = {canonical(name): rate for name, rate in hint.usd_rates.items()}
        for name in (run.security, security.ticker, run.units.currency or ""):
            if rates and canonical(name) in rates:
                self.notes.hints_used |= {
                    ("usd_rates", key) for key in hint.usd_rates if canonical(key) == canonical(name)
                }
                return rates[canonical(name)]
        if (run.units.currency or "").upper() == "USD":
            return 1.0
        return hint.usd_rate or (None if self._why_not_dollars(run, security) else 1.0)

    def _scale(self, run: Run, use: Use) -> float:
        hint = self.notes.hint_on(run.sheet)
        own = hint.market_cap_scale if use.table == _CAPS else None
        return _TO_MILLIONS[own or hint.scale or run.units.scale or "millions"]

    def _has_scale(self, sheet: str, table: str) -> bool:
        """`scale` covers market caps too, so they wait for it, and need their own where they are unlike the rest."""
        lines, caps = (self.largest.get((sheet, name), np.nan) for name in _SCALED)
        if lines > LARGEST_MM:
            names = ["scale", "market_cap_scale"] if caps < LARGEST_MM else ["scale"]
        elif table == _CAPS and caps > LARGEST_MM:
            names = ["market_cap_scale"]
        else:
            return True
        reason = f"it holds {np.nanmax([lines, caps]):,.0f}, too large to be USD millions."
        self.notes.withhold(reason, *(self.notes.key_on(sheet, name) for name in names))
        return False


def _is_money(use: Use) -> bool:
    return use.table in _SCALED or use.field == "PX_LAST"
