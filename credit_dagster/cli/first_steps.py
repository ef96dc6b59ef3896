"""`credit init`: a new home for a list of tickers."""

import re

from credit_dagster.errors import CreditError
from credit_dagster.home import Home, write_atomically
from credit_dagster.sources.extracts.securities import canonical


def init_home(home: Home, tickers: tuple[str, ...]) -> None:
    """Write the issuer list. One that exists is never overwritten."""
    names = list(dict.fromkeys(canonical(word) for ticker in tickers for word in ticker.split(",") if word))
    if odd := [name for name in names if not re.fullmatch(r"[A-Z0-9][A-Z0-9.&-]{0,11}", name)]:
        raise CreditError(f"{odd[0]!r} is not a ticker. Give them as Yahoo does, such as HAL or BRK-B.")
    listing = home.inbox / "issuers.csv"
    if listing.exists():
        raise CreditError(f"{listing} already exists. Add tickers to it, one a line.")
    write_atomically(listing, "ticker,name,sector,country\n" + "".join(f"{name},,,\n" for name in names))
    (home.inbox / "bloomberg").mkdir(exist_ok=True)
