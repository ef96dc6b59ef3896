"""Whether what Yahoo has under a ticker is still the issuer's share."""

import re
from dataclasses import dataclass
from datetime import date, timedelta
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from credit_dagster.arrays import TRADING_DAYS
from credit_dagster.securities import are_alike

if TYPE_CHECKING:
    from credit_dagster.sources.yahoo import Listing

_OTHER_SYMBOL = re.compile(r".*[-.](PR?[-.]?[A-Z]?|W[ST]|UN?|R[IT])|[A-Z]{4}[GHILMNOPRSTUWZ]")
"""Preferred shares, warrants, units, rights and notes: by the NYSE's suffixes, and Nasdaq's fifth letters."""
_OTHER_NAME = re.compile(r"(?i)\b(preferred|preference|pfd|warrants?|notes|debentures)\b|\d ?%")
_LEAST_VOLATILITY = 0.08
"""A year. A fixed income near par moves less, and no common share does."""


@dataclass(frozen=True)
class KnownIssuer:
    ticker: str
    names: list[str]
    """The issuer list's and the SEC's."""
    first_price_on: date | None
    last_price_on: date | None


def why_not_the_same(issuer: KnownIssuer, listing: "Listing", today: date) -> str | None:
    what = f"Yahoo's {issuer.ticker} is {listing.name!r}" if listing.name else f"Yahoo's {issuer.ticker}"
    if listing.kind not in ("EQUITY", ""):
        return f"{what}, of the type {listing.kind}, and no share"
    is_unbroken = issuer.last_price_on and issuer.last_price_on > today - timedelta(days=100)
    if (
        listing.first_day
        and issuer.first_price_on
        and listing.first_day > issuer.first_price_on + timedelta(days=30)
    ):
        is_later_listing = not issuer.last_price_on or listing.first_day > issuer.last_price_on - timedelta(
            days=30
        )
        if is_later_listing or not (is_unbroken or _is_named(issuer, listing.name)):
            return (
                f"{what}, first traded on {listing.first_day}, after this issuer's prices began. "
                "If you want that firm, give it a `start` in issuers.csv"
            )
    if is_unbroken or not (issuer.names and listing.name) or _is_named(issuer, listing.name):
        return None
    return f"{what}, not {issuer.names[0]!r}. If it is the same firm, put its new name in issuers.csv"


def may_be_common_stock(symbol: str) -> bool:
    return not _OTHER_SYMBOL.fullmatch(symbol)


def why_no_common_stock(symbol: str, listing: "Listing", closes: pd.Series) -> str | None:
    """For another of the firm's symbols, which has no past in common with the issuer's own."""
    volatility = np.log(closes).diff().std() * np.sqrt(TRADING_DAYS)
    if _OTHER_NAME.search(listing.name) or (len(closes) > 20 and volatility < _LEAST_VOLATILITY):
        return f"the SEC lists the firm as {symbol}, which seems to be a preferred share or a note"
    return None


def _is_named(issuer: KnownIssuer, name: str) -> bool:
    return any(are_alike(known, name) for known in issuer.names)
