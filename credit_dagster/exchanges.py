"""Stock exchanges outside the US, as Yahoo and Bloomberg name them."""

import re
from typing import NamedTuple


class Exchange(NamedTuple):
    suffix: str
    """Yahoo's, which is also part of the issuer's ticker here."""
    bloomberg: str
    """Its codes there, separated by spaces."""
    country: str
    currency: str
    """What most of its shares are quoted in."""
    calendar: str
    """Its name in `exchange_calendars`, if it has one."""
    region: str

    @property
    def is_shut_on_fridays(self) -> bool:
        return self.suffix in ("SR", "QA", "KW")


_BY_REGION = {
    "Europe": (
        ("L", "LN", "GB", "GBp", "XLON"),
        ("IL", "LI", "GB", "USD", "XLON"),
        ("DE", "GR GY", "DE", "EUR", "XETR"),
        ("F", "GF", "DE", "EUR", "XFRA"),
        ("PA", "FP", "FR", "EUR", "XPAR"),
        ("AS", "NA", "NL", "EUR", "XAMS"),
        ("BR", "BB", "BE", "EUR", "XBRU"),
        ("MI", "IM", "IT", "EUR", "XMIL"),
        ("MC", "SM SQ", "ES", "EUR", "XMAD"),
        ("LS", "PL", "PT", "EUR", "XLIS"),
        ("IR", "ID", "IE", "EUR", "XDUB"),
        ("VI", "AV", "AT", "EUR", "XWBO"),
        ("HE", "FH", "FI", "EUR", "XHEL"),
        ("AT", "GA", "GR", "EUR", "ASEX"),
        ("SW", "SW SE VX", "CH", "CHF", "XSWX"),
        ("ST", "SS", "SE", "SEK", "XSTO"),
        ("OL", "NO", "NO", "NOK", "XOSL"),
        ("CO", "DC", "DK", "DKK", "XCSE"),
        ("IC", "IR", "IS", "ISK", "XICE"),
        ("WA", "PW", "PL", "PLN", "XWAR"),
        ("PR", "CP", "CZ", "CZK", "XPRA"),
        ("BD", "HB", "HU", "HUF", "XBUD"),
    ),
    "Middle East and Africa": (
        ("IS", "TI", "TR", "TRY", "XIST"),
        ("TA", "IT", "IL", "ILA", "XTAE"),
        ("JO", "SJ", "ZA", "ZAc", "XJSE"),
        ("SR", "AB", "SA", "SAR", "XSAU"),
        ("QA", "QD", "QA", "QAR", ""),
        ("KW", "KK", "KW", "KWF", ""),
    ),
    "Asia and Pacific": (
        ("T", "JP JT", "JP", "JPY", "XTKS"),
        ("HK", "HK", "HK", "HKD", "XHKG"),
        ("SS", "CH CG", "CN", "CNY", "XSHG"),
        ("SZ", "CS", "CN", "CNY", "XSHG"),
        ("KS", "KS KP", "KR", "KRW", "XKRX"),
        ("KQ", "KQ", "KR", "KRW", "XKRX"),
        ("TW", "TT", "TW", "TWD", "XTAI"),
        ("TWO", "", "TW", "TWD", "XTAI"),
        ("NS", "IN IS", "IN", "INR", "XBOM"),
        ("BO", "IB", "IN", "INR", "XBOM"),
        ("SI", "SP", "SG", "SGD", "XSES"),
        ("KL", "MK", "MY", "MYR", "XKLS"),
        ("BK", "TB", "TH", "THB", "XBKK"),
        ("JK", "IJ", "ID", "IDR", "XIDX"),
        ("AX", "AU AT", "AU", "AUD", "XASX"),
        ("NZ", "NZ", "NZ", "NZD", "XNZE"),
    ),
    "Americas": (
        ("TO", "CN CT", "CA", "CAD", "XTSE"),
        ("V", "CV", "CA", "CAD", "XTSE"),
        ("SA", "BZ BS", "BR", "BRL", "BVMF"),
        ("MX", "MM MF", "MX", "MXN", "XMEX"),
        ("SN", "CI CC", "CL", "CLP", "XSGO"),
        ("BA", "AR", "AR", "ARS", "XBUE"),
    ),
}
EXCHANGES = {row[0]: Exchange(*row, region) for region, rows in _BY_REGION.items() for row in rows}
BY_BLOOMBERG_CODE = {code: exchange for exchange in EXCHANGES.values() for code in exchange.bloomberg.split()}
NAMES_OF_THE_US = ("US", "USA", "UNITEDSTATES", "UNITEDSTATESOFAMERICA")
US_CODES = {"US", "UN", "UW", "UQ", "UR", "UA", "UP", "UF", "UV", "UD", "UB", "UC", "UM", "UT", "UX"}
FOREIGN_SUFFIX = r"\.([A-Z]{2,3}|[LTVF])$"
US_SUFFIXES = ("WS", "RT", "UN", "WI", "US", "OQ")
"""These mark warrants, rights and the like, or a US exchange."""


def exchange_of(ticker: str) -> Exchange | None:
    """None for a US listing. Of one that is not listed here, nothing is known but that it is abroad."""
    found = re.search(FOREIGN_SUFFIX, ticker)
    if not found or found[1] in US_SUFFIXES:
        return None
    return EXCHANGES.get(found[1], Exchange(found[1], "", "", "", "", ""))


def yahoo_ticker(symbol: str, exchange: Exchange) -> str:
    """From Bloomberg's symbol on that exchange, such as BP/, BT/A or 700."""
    symbol, suffix = re.sub(r"[/.]", "-", symbol.rstrip("/*.")), exchange.suffix
    if suffix == "HK" and symbol.isdigit():
        symbol = symbol.zfill(4)
    if suffix == "SS" and symbol.startswith(("0", "2", "3")):  # One code covers both mainland exchanges.
        suffix = "SZ"
    return f"{symbol}.{suffix}"
