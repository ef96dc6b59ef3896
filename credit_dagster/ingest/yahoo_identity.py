"""Whether what Yahoo has under a ticker is still the issuer's share."""

from dataclasses import dataclass
from datetime import date, timedelta
from typing import TYPE_CHECKING

from credit_dagster.securities import are_alike

if TYPE_CHECKING:
    from credit_dagster.sources.yahoo import Listing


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


def _is_named(issuer: KnownIssuer, name: str) -> bool:
    return any(are_alike(known, name) for known in issuer.names)
