"""The currency and the scale of a file's money. Neither is guessed where the file casts doubt on the usual one."""

from typing import NamedTuple, TypeVar

import numpy as np

from credit_dagster import trading_days
from credit_dagster.currencies import MINOR_UNITS, USD, code_of, is_currency, major_unit
from credit_dagster.exchanges import EXCHANGES, exchange_of
from credit_dagster.securities import Security, alias_keys, canonical, identify
from credit_dagster.sources.extracts.cells.units import LARGEST_MM, UNCLEAR
from credit_dagster.sources.extracts.cells.vocabulary import Use
from credit_dagster.sources.extracts.layouts.columns import Run
from credit_dagster.sources.extracts.notes import Notes
from credit_dagster.sources.issuer_list import currency_key, unlisted_key, us_key

T = TypeVar("T")
_TO_MILLIONS = {"units": 1e-6, "thousands": 1e-3, "millions": 1.0, "billions": 1e3, UNCLEAR: np.nan}
_SCALED = _STATEMENTS, _CAPS = "raw.statements", "raw.market_caps"
_PER_DOLLAR = {
    "IDR": 1e4,
    "VND": 1e4,
    "KRW": 1e3,
    "COP": 1e3,
    "CLP": 500,
    "ARS": 100,
    "HUF": 100,
    "JPY": 100,
    "INR": 30,
}
"""Roughly, and only to tell whether a figure is too large to be millions. Any other currency counts as 5."""


class Denomination(NamedTuple):
    currency: str
    """That in which the values are stored."""
    factor: float = 1.0
    """What turns the file's values into it."""


class Money:
    def __init__(self, candidates: list[tuple[Run, Security, Use]], notes: Notes) -> None:
        self.notes = notes
        amounts = [(run, security, use) for run, security, use in candidates if _is_money(use)]
        self.is_mixed = len({(run.units.currency, security.exchange) for run, security, _ in amounts}) > 1
        self.with_statements = {(r.sheet, r.security) for r, _, use in amounts if use.table == _STATEMENTS}
        self.largest: dict[tuple[str, str], float] = {}
        """By tab and table, in what would be USD millions."""
        for run, security, use in amounts:
            if use.table in _SCALED:
                currency, rate = self._denomination(run, security, use) or ("IDR", 1.0)
                in_dollars = rate if currency == USD else 1 / _PER_DOLLAR.get(currency, 5)
                largest = np.nanmax(np.abs(run.values), initial=0) * self._scale(run, use) * in_dollars
                self.largest[run.sheet, use.table] = max(self.largest.get((run.sheet, use.table), 0), largest)

    def of(self, run: Run, security: Security, use: Use) -> Denomination | None:
        """Statements and market caps come out in millions. None if a run waits for a hint."""
        if not _is_money(use):
            return Denomination(USD)
        if (found := self._denomination(run, security, use)) is None:
            key = ("currencies", run.security) if self.is_mixed else ("currency",)
            self.notes.withhold(self._why_unknown(run, security), key, name=run.security)
        if use.table not in _SCALED:
            return found
        if np.isnan(self._scale(run, use)):
            reason = "it does not clearly say whether its figures are units, thousands or millions."
            self.notes.withhold(reason, self.notes.key_on(run.sheet, "scale"))
            return None
        if self._is_unlisted(security) and not (run.units.scale or self.notes.hint_on(run.sheet).scale):
            reason = "it states no scale, so these unlisted firms' figures are taken as millions."
            self.notes.suggest(reason, self.notes.key_on(run.sheet, "scale"), name=run.security)
        has_scale = self._has_scale(run.sheet, use.table)
        return found._replace(factor=found.factor * self._scale(run, use)) if found and has_scale else None

    def _denomination(self, run: Run, security: Security, use: Use) -> Denomination | None:
        stated = run.units.currency if is_currency(run.units.currency or "") else None
        hint = self.notes.hint_on(run.sheet)
        stated = stated or self._hinted("currencies", hint.currencies, run, security) or hint.currency
        if (rate := self._fixed_rate(run, security, stated)) is not None:
            listed = self.notes.look_up(currency_key(security.ticker)) if rate != 1 else None
            is_a_price = use.table not in _SCALED
            unit = stated or (listed if is_a_price else None)
            return Denomination(USD, _for_the_unit(rate, unit, is_a_price))
        if not (currency := stated or self._implied(run, security, use)):
            return None
        # Where shares are quoted in pence, statements and market caps are still in pounds.
        return Denomination(major_unit(currency) if use.table in _SCALED else currency)

    def _hinted(self, name: str, table: dict[str, T], run: Run, security: Security) -> T | None:
        for key, value in table.items():
            if alias_keys(key) & {canonical(run.security), security.ticker}:
                self.notes.hints_used.add((name, key))
                return value
        return None

    def _fixed_rate(self, run: Run, security: Security, stated: str | None) -> float | None:
        hint = self.notes.hint_on(run.sheet)
        if rate := self._hinted("usd_rates", hint.usd_rates, run, security):
            return rate
        written = stated or run.units.currency or ""
        for currency in (code_of(written), major_unit(written)):
            for key, rate in hint.usd_rates.items():
                if code_of(key) == currency:
                    self.notes.hints_used.add(("usd_rates", key))
                    return rate
        return None if stated == USD else hint.usd_rate

    def _implied(self, run: Run, security: Security, use: Use) -> str | None:
        """Prices and market caps are in their listing's currency. A firm may keep its books in any."""
        if run.units.currency:
            return None
        if self.notes.is_download:
            return USD
        listed, home = self.notes.look_up(currency_key(security.ticker)), exchange_of(security.ticker)
        if (run.sheet, run.security) in self.with_statements and use.table in _SCALED:
            if self._is_unlisted(security):
                return (
                    major_unit(listed)
                    if listed
                    else USD
                    if self.notes.is_listed(us_key(security.ticker))
                    else None
                )
            if security.exchange or home or run.units.time_zone:
                return None
            if listed:
                reason = "its statements name no currency, and are taken as dollars, unlike its prices."
                self.notes.suggest(reason, self.notes.key_on(run.sheet, "currency"), name=run.security)
            return USD
        # Another of its listings.
        if security.kind == "equity" and home and security.exchange != home.suffix:
            return self._usual_on(run, security.exchange) if security.exchange else USD
        if listed or not (suffix := security.exchange or (home.suffix if home else "")):
            return listed or (None if self._seems_foreign(run, security) else USD)
        return self._usual_on(run, suffix)

    def _is_unlisted(self, security: Security) -> bool:
        return self.notes.is_listed(unlisted_key(security.ticker))

    def _seems_foreign(self, run: Run, security: Security) -> bool:
        """By its time zone, or by its trading days unless its name or the issuer list puts it in the US."""
        is_a_bare_close = run.field in ("", "PX_LAST") and identify(run.security, {}).kind != "equity"
        if is_a_bare_close and trading_days.is_another_markets(run.dates, run.values):
            return bool(run.units.time_zone) or not self.notes.is_listed(us_key(security.ticker))
        return bool(run.units.time_zone)

    def _usual_on(self, run: Run, suffix: str) -> str | None:
        currency = EXCHANGES[suffix].currency if suffix in EXCHANGES else None
        if currency in MINOR_UNITS:
            self.notes.warn(
                f"prices on the exchange .{suffix} are taken to be in {currency}, as it quotes them. "
                "To confirm or change that, give the issuer a `currency` in issuers.csv.",
                run.sheet,
            )
        return currency

    def _why_unknown(self, run: Run, security: Security) -> str:
        if run.units.currency:
            return f"it is in {run.units.currency}, which is not one currency's code."
        if security.exchange or exchange_of(security.ticker) or self._is_unlisted(security):
            return "its issuer is outside the US, and nothing says which currency these figures are in."
        zone = run.units.time_zone
        sign = f"its dates are at {zone}" if zone else "it trades on New York's holidays"
        return f"{sign}, so it is not known to be listed in the US and in USD."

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
        reason = f"it holds what would be {np.nanmax([lines, caps]):,.0f}, too large to be USD millions."
        self.notes.withhold(reason, *(self.notes.key_on(sheet, name) for name in names))
        return False


def _for_the_unit(rate: float, stated: str | None, is_a_price: bool) -> float:
    """A fixed rate for a file in pence may be the penny's or the pound's. Its size tells which."""
    if (minor := MINOR_UNITS.get(stated or "")) is None:
        return rate
    major_rate = rate if rate > minor.least_major_rate else rate * minor.per_major
    return major_rate / minor.per_major if is_a_price else major_rate


def contract_currency(run: Run, security: Security) -> str:
    """That of a CDS. Unstated, it is the market's standard: euros for a European issuer, and else dollars."""
    stated = run.units.currency if is_currency(run.units.currency or "") else None
    exchange = exchange_of(security.ticker)
    return security.currency or stated or ("EUR" if exchange and exchange.region == "Europe" else USD)


def _is_money(use: Use) -> bool:
    return use.table in _SCALED or use.field == "PX_LAST"
