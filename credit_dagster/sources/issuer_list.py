"""The issuer list, as the reader looks things up in it."""

import re
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

from credit_dagster.exchanges import NAMES_OF_THE_US, exchange_of
from credit_dagster.securities import canonical, firm_key, identify

LISTED_ISSUERS = """
SELECT ticker, name, currency, bloomberg, country, listed FROM raw.issuers JOIN raw.files USING (file_id) WHERE in_use
QUALIFY row_number() OVER (PARTITION BY ticker ORDER BY precedence DESC) = 1
"""


class ListedIssuer(NamedTuple):
    ticker: str
    name: str | None = None
    currency: str | None = None
    bloomberg: str | None = None
    country: str | None = None
    listed: bool | None = None


def currency_key(ticker: str) -> str:
    return f"currency of {ticker}"


def us_key(ticker: str) -> str:
    return f"{ticker} is in the US"


def unlisted_key(name: str) -> str:
    return f"unlisted {canonical(name)}"


def listing_key(ticker: str) -> str:
    """Bloomberg runs a Nordic share's class into its symbol: ASSAB for Yahoo's ASSA-B."""
    return f"listing {ticker.replace('-', '') if exchange_of(ticker) else ticker}"


def lookup_table(issuers: Iterable[ListedIssuer]) -> dict[str, str]:
    """Each ticker by itself, by its firm's name and by its listings' other spellings; and each stated currency."""
    issuers = list(issuers)
    tickers = {issuer.ticker for issuer in issuers}
    names = {issuer.ticker: firm_key(issuer.name) for issuer in issuers if issuer.name}
    counts = Counter(names.values())
    table = {name: ticker for ticker, name in names.items() if name and counts[name] == 1}
    for issuer in issuers:
        if exchange_of(issuer.ticker):
            table[listing_key(issuer.ticker)] = issuer.ticker
        if issuer.bloomberg and (other := identify(issuer.bloomberg, {}).ticker) not in tickers:
            table[listing_key(other)] = issuer.ticker
        if issuer.currency and (issuer.currency != "USD" or exchange_of(issuer.ticker)):
            table[currency_key(issuer.ticker)] = issuer.currency
        is_in_the_us = re.sub("[^A-Z]", "", (issuer.country or "").upper()) in NAMES_OF_THE_US
        if issuer.currency == "USD" or is_in_the_us:
            table[us_key(issuer.ticker)] = issuer.ticker
        if issuer.listed is False:
            table[unlisted_key(issuer.ticker)] = issuer.ticker
            if not (issuer.country or exchange_of(issuer.ticker)):
                table[us_key(issuer.ticker)] = issuer.ticker
    return table | {ticker: ticker for ticker in tickers}
