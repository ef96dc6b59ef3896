"""Security names, and the issuers behind them."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

from credit_dagster.sources.extracts.vocabulary import FRED_SERIES

CDS_INDEX = "CDX IG"
_US_EXCHANGES = {"US", "UN", "UW", "UQ", "UR", "UA", "UP", "UF", "UV", "UD", "UB", "UC", "UM", "UT", "UX"}
_YELLOW_KEY = r"(?:Equity|Corp|Govt|Index|Curncy|Comdty|Mtge|Muni|Pfd)"
_WHOLE = re.compile(rf"\S+(?: \S+){{0,7}} {_YELLOW_KEY}", re.IGNORECASE)
_IN_A_TITLE = re.compile(r"\b[A-Z0-9][\w/*.&-]* (?:[A-Z]{2} (?i:Equity)|CDS(?: \w+){3,5} (?i:Corp|Curncy))\b")
_EQUITY = re.compile(r"(\S+)(?: ([A-Z]{2}))? EQUITY|(\S+) ([A-Z]{2})")
_CDS = re.compile(r"(.+?) CDS ([A-Z]{3}) (SR|SUB|SLA) (\d+[YM])\b.*")
_LEGACY_CDS = re.compile(r"(C\w+?([12])([UEJ])(\d\d?))(?: [A-Z]{4})?(?: (?:CURNCY|CORP|INDEX))?")
_INDEX = re.compile(r"(?:MARKIT )?(?:CDX[ .]?(?:NA[ .])?IG|IBOXUMAE)\b(.*)")
_BLOOMBERG_SERIES = {
    "VIX INDEX": "VIXCLS",
    "H15T1Y INDEX": "DGS1",
    "H15T5Y INDEX": "DGS5",
    "H15T10Y INDEX": "DGS10",
}
_BLOOMBERG_SERIES |= {"PRIME INDEX": "DPRIME", "^VIX": "VIXCLS"}


@dataclass(frozen=True)
class Security:
    kind: str
    """`equity`, `cds`, `macro`, `legacy_cds` (a code with no alias), `bare` (a ticker alone) or `other`."""
    ticker: str
    is_foreign: bool = False
    """Listed outside the US, so not in dollars unless the file says so."""
    other_contract: str = ""
    """How a CDS differs from the senior 5-year dollar contract, if it does."""


def canonical(ticker: str) -> str:
    """One spelling for BRK/B, BRK.B and BRK-B."""
    return re.sub(r"(?<=\w)[/.](?=[A-Z]$)", "-", " ".join(ticker.upper().split()))


def find_security(label: str) -> str | None:
    """The Bloomberg security that a header cell is, or that a title mentions."""
    if match := _IN_A_TITLE.search(label):
        return label if _CDS.fullmatch(label.upper()) and _WHOLE.fullmatch(label) else match[0]
    if not _WHOLE.fullmatch(label):
        return None
    *words, yellow_key = label.split()
    if yellow_key.upper() == "EQUITY":  # "Total Equity" is a label, and so is "Return on Equity".
        return (
            label if len(words) == 2 and len(words[1]) == 2 and words[1].lower() not in ("on", "to") else None
        )
    is_name = not " ".join(words).isupper() and not re.search(r"\d", label)  # As in "Alcoa Corp".
    return None if is_name and label.upper() not in _BLOOMBERG_SERIES else label


def _parse(name: str) -> Security:
    if name in FRED_SERIES or name in _BLOOMBERG_SERIES:
        return Security("macro", _BLOOMBERG_SERIES.get(name, name))
    if match := _INDEX.fullmatch(name):
        tenor = re.search(r"\b(\d+)Y\b", match[1])
        return Security("cds", CDS_INDEX, other_contract=tenor[0] if tenor and tenor[1] != "5" else "")
    if match := _CDS.fullmatch(name):
        odd = [term for term in match.groups()[1:] if term not in ("USD", "SR", "5Y")]
        return Security("cds", canonical(match[1]), other_contract=" ".join(odd))
    if match := _LEGACY_CDS.fullmatch(name):
        terms = "".join(match.groups()[1:])
        return Security("legacy_cds", match[1], other_contract="" if terms == "1U5" else terms)
    if match := _EQUITY.fullmatch(name):
        ticker, exchange = canonical(match[1] or match[3]), match[2] or match[4] or "US"
        if exchange in _US_EXCHANGES:
            return Security("equity", ticker)
        return Security("equity", f"{ticker} {exchange}", is_foreign=True)
    return Security("other" if " " in name else "bare", canonical(name))


def identify(name: str, aliases: Mapping[str, str]) -> Security:
    """What a name is, and whose. Aliases, with canonical keys, map whole names or tickers."""
    security = _parse(canonical(name))
    alias = aliases.get(canonical(name)) or aliases.get(security.ticker)
    if alias is None:
        return security
    target = _parse(canonical(alias))
    if security.kind == "other" or (security.kind == "bare" and target.kind != "bare"):
        return target
    return replace(security, ticker=target.ticker, kind=security.kind.removeprefix("legacy_"))
