"""Whether what Yahoo has under a ticker is still the issuer's share."""

import re
from dataclasses import dataclass
from datetime import date, timedelta
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from credit_dagster.sources.yahoo import Listing

_COMMON_WORDS = {
    *(
        "THE",
        "AND",
        "OF",
        "INC",
        "INCORPORATED",
        "CORP",
        "CORPORATION",
        "CO",
        "COMPANY",
        "COMPANIES",
        "LTD",
        "LIMITED",
    ),
    *("PLC", "LP", "LLC", "NV", "SA", "GROUP", "HOLDING", "HOLDINGS", "CLASS", "NEW", "DE"),
}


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


def _words(name: str) -> list[str]:
    return [
        word
        for word in re.findall(r"[A-Z0-9]+", re.sub(r"[.'\u2019]", "", name.upper()))
        if word not in _COMMON_WORDS
    ]


def _is_named(issuer: KnownIssuer, name: str) -> bool:
    return any(are_alike(known, name) for known in issuer.names)


def are_alike(our_name: str, their_name: str) -> bool:
    """One name starts the other, holds most of its words, or is its initials."""
    ours, theirs = _words(our_name), _words(their_name)
    one, other = sorted(("".join(ours), "".join(theirs)), key=len)
    initials = ["".join(word[0] for word in words) for words in (ours, theirs)]
    shared = len(set(ours) & set(theirs))
    return other.startswith(one) or one in initials or shared > min(len(ours), len(theirs)) / 2
