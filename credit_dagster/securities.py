"""Security names, and the issuers behind them."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from unicodedata import normalize

from credit_dagster.bond_names import bond_key, is_a_bond
from credit_dagster.currencies import CODES, SHORT_RATES, USD, exchange_rate_of
from credit_dagster.exchanges import BY_BLOOMBERG_CODE, US_CODES, exchange_of, yahoo_ticker

FRED_SERIES = ("DGS1", "DGS5", "DGS10", "DPRIME", "VIXCLS", "CPIAUCSL")
TREASURY_YEARS = {f"DGS{months}MO": months / 12 for months in (1, 3, 6)}
TREASURY_YEARS |= {f"DGS{years}": years for years in (1, 2, 3, 5, 7, 10, 20, 30)}
BOND_INDEX = "BAMLC0A0CM"
"""The spread of ICE's index of US investment-grade bonds."""
BOND_SERIES = tuple(name for name in (*TREASURY_YEARS, BOND_INDEX) if name not in FRED_SERIES)
"""Those of FRED that only a home with bonds needs."""
CDS_INDEX, EUROPEAN_CDS_INDEX = CDS_INDICES = "CDX IG", "ITRAXX EUROPE"
_LEGAL_FORMS = {"SE", "AB", "AS", "SA", "AG", "NV", "CO", "LP"}
"""Without the word Equity, these end a firm's name and are no exchange's code."""
LEGAL_FORM = re.compile(
    r"(?i)(Inc|Corp|Corporation|Ltd|Limited|LLC|plc|GmbH|L\.?P|N\.V|S\.A|S\.p\.A)\.?|Co\."
)
_YELLOW_KEY = r"(?:Equity|Corp|Govt|Index|Curncy|Comdty|Mtge|Muni|Pfd)"
_WHOLE = re.compile(rf"\S+(?: \S+){{0,7}} {_YELLOW_KEY}", re.IGNORECASE)
_IN_A_TITLE = re.compile(r"\b[A-Z0-9][\w/*.&-]* (?:[A-Z]{2} (?i:Equity)|CDS(?: \w+){3,5} (?i:Corp|Curncy))\b")
_EQUITY = re.compile(r"(\S+)(?: ([A-Z]{2}))? EQUITY|(\S+) ([A-Z]{2})")
_CDS = re.compile(r"(.+?) CDS ([A-Z]{3}) (SR|SUB|SLA) (\d+[YM])\b.*")
_LEGACY_CDS = re.compile(r"(C\w+?([12])([UEJ])(\d\d?))(?: [A-Z]{4})?(?: (?:CURNCY|CORP|INDEX))?")
_INDEX = re.compile(r"(?:MARKIT )?(?:CDX[ .]?(?:NA[ .])?IG|IBOXUMAE)\b(.*)")
_EUROPEAN_INDEX = re.compile(r"(?:MARKIT )?(?:ITRX ?EUR|ITRAXX|ITRXEBE)\b(?:[ .](?:EUROPE|EUR|MAIN)\b)*(.*)")
_PLAIN_INDEX_WORD = re.compile(
    r"CDSI|GEN|GENERIC|5 ?YR?|5|[SV]?\d+|SERIES|D14|CDS|SPRD|SPREAD|MID|BP"
    r"|CORP|CURNCY|INDEX|MKIT|BGN|MSG1|C[BM][A-Z]{2}"
)
"""Any other word makes it a price, a sub-index, a tranche or another tenor."""
_DATASTREAM_CDS = re.compile(
    r"(.+) (SNR|SUB|SEC|SEN|SNP) (?:[A-Z]{2}\d* )?(\d+ ?(?:Y|YR|M)) ?(\S*) - CDS PREM\b.*"
)
_REFINITIV_CDS = re.compile(r"(\w+?(\d\d?[YM])([A-Z]{2})([A-Z])[A-Z]=[A-Z]+)(?: ?\(.*\))?")
_IN_WORDS_CDS = re.compile(r"(?<![A-Z])CDS(?![A-Z])")
_CONTRACT_WORD = re.compile(r"CDS|SPREADS?|MID|BPS?|SR|SNR|SENIOR|5 ?(Y|YR|YEAR)")
_OTHER_CONTRACT_WORD = re.compile(r"\d+(Y|YR|YEAR|M)|SUB|BID|ASK|UPFRONT|PRC|CHANGE|CHG|RETURNS?|DIFF|LOG")
CDS_CURRENCIES = (USD, "EUR", "GBP", "JPY", "CHF")
_CDS_CURRENCY_LETTERS = {"U": USD, "US": USD, "$": USD, "U$": USD, "E": "EUR", "EU": "EUR", "J": "JPY"}
"""As Bloomberg's older tickers, Datastream and Refinitiv write them."""
_US_SUFFIX = re.compile(r"(.+)\.(?:US|O|OQ|N|K)")
_BLOOMBERG_SERIES = {
    f"H15T{name[3:].replace('MO', 'M')}{'' if 'M' in name else 'Y'} INDEX": name for name in TREASURY_YEARS
}
_BLOOMBERG_SERIES |= {
    "PRIME INDEX": "DPRIME",
    "VIX INDEX": "VIXCLS",
    "^VIX": "VIXCLS",
    "VIX": "VIXCLS",
    ".VIX": "VIXCLS",
}
_COMMON_WORDS = {
    *("THE", "AND", "OF", "INC", "INCORPORATED", "CORP", "CORPORATION", "CO", "COMPANY", "COMPANIES", "LTD"),
    *(
        "LIMITED",
        "PLC",
        "LP",
        "LLC",
        "NV",
        "SA",
        "AG",
        "SE",
        "GROUP",
        "HOLDING",
        "HOLDINGS",
        "CLASS",
        "NEW",
        "DE",
    ),
}


@dataclass(frozen=True)
class Security:
    kind: str
    """`equity`, `cds`, `bond`, `macro`, `exchange_rate`, `unnamed_cds` (whose ticker needs an alias),
    `bare` (a ticker alone) or `other`."""
    ticker: str
    exchange: str = ""
    """For a listing outside the US, Yahoo's suffix or an unknown Bloomberg code. For an exchange rate, its source."""
    other_contract: str = ""
    """How a CDS differs from the senior 5-year contract, if it does."""
    currency: str = ""
    """That of a CDS, where its name gives one."""


def tenor_months(term: str) -> int | None:
    """Of a term such as 6M or 10Y that is a whole number of half-years, up to 30 years."""
    match = re.fullmatch(r"(\d{1,3}) ?(M|MO|MONTH|Y|YR|YEAR)S?", term.upper())
    months = int(match[1]) * (1 if match[2][0] == "M" else 12) if match else 0
    return months if 0 < months <= 360 and months % 6 == 0 else None


def canonical(ticker: str) -> str:
    """One spelling for BRK/B, BRK.B and BRK-B, and another for VOD.L and VOD-L, whose letter is an exchange's."""
    name = " ".join(normalize("NFKC", ticker).upper().split())
    name = name if " " in name else name.removesuffix(".")
    name = re.sub(r"(?<=\w)(/(?=[A-Z]$)|\.(?=[A-Z]$)(?![LTVF]))", "-", name)
    return re.sub(r"(?<=\w)-(?=L$)|(?<=\d)-(?=T$)", ".", name)


def find_security(label: str) -> str | None:
    """The Bloomberg security that a header cell is, or that a title mentions."""
    if match := _IN_A_TITLE.search(label):
        return label if _CDS.fullmatch(label.upper()) and _WHOLE.fullmatch(label) else match[0]
    if not _WHOLE.fullmatch(label):
        return label if "/" in label and is_a_bond(label) else None
    *words, yellow_key = label.split()
    if yellow_key.upper() == "EQUITY":  # "Total Equity" is a label, and so is "Return on Equity".
        return (
            label if len(words) == 2 and len(words[1]) == 2 and words[1].lower() not in ("on", "to") else None
        )
    is_name = not " ".join(words).isupper() and not re.search(r"\d", label)  # As in "Alcoa Corp".
    return None if is_name and label.upper() not in _BLOOMBERG_SERIES else label


def is_ticker(word: str) -> bool:
    """Whether a word is written as a listed share's or an index's ticker is."""
    return bool(
        re.fullmatch(
            r"\^[A-Z0-9]{2,8}|[A-Z]{3,6}=X|[A-Z]{1,5}([-./][A-Z]{1,2})?|[A-Z0-9&-]{1,12}\.[A-Z]{1,3}", word
        )
    )


def described_cds(name: str) -> Security | None:
    """A CDS as Datastream or Refinitiv names it, or as people do: "Acme 5Y CDS"."""
    if match := _DATASTREAM_CDS.fullmatch(name.upper()):
        odd = [term for term in match.groups()[1:3] if term not in ("SNR", "SEN", "5Y", "5YR")]
        return _contract("unnamed_cds", match[1], odd, match[4])
    if match := _REFINITIV_CDS.fullmatch(name.upper()):
        terms = match[2] + match[4]
        return _contract(
            "unnamed_cds", match[1], [] if terms == "5YA" else [terms.removesuffix("A")], match[3]
        )
    if not _IN_WORDS_CDS.search(name.upper()):
        return None
    words = re.split(r"[\s_()]+", re.sub(r"(?<=\d)[ -](?=[Yy])", "", name).strip(" ()"))
    words = [word for word in words if word != "-" and not _CONTRACT_WORD.fullmatch(word.upper())]
    odd = [word for word in words if _OTHER_CONTRACT_WORD.fullmatch(word.upper())]
    currency = next((word for word in words if word.upper() in CDS_CURRENCIES), "")
    issuer = " ".join(word for word in words if word not in (*odd, currency))
    if not issuer:
        return None
    return _contract("cds" if is_ticker(issuer) else "unnamed_cds", canonical(issuer), odd, currency.upper())


def _contract(kind: str, ticker: str, odd_terms: list[str], written_currency: str) -> Security:
    currency = _CDS_CURRENCY_LETTERS.get(written_currency, written_currency)
    if currency and currency not in CODES:
        return Security(kind, ticker, other_contract=" ".join([*odd_terms, currency]))
    return Security(kind, ticker, other_contract=" ".join(odd_terms), currency=currency)


def _listing(symbol: str, code: str) -> Security:
    if code in US_CODES:
        return Security("equity", canonical(symbol.replace(".", "/")))
    if exchange := BY_BLOOMBERG_CODE.get(code):
        ticker = yahoo_ticker(symbol, exchange)
        return Security("equity", ticker, ticker.rpartition(".")[2])
    return Security("equity", f"{canonical(symbol)} {code}", f"code {code}")


@lru_cache(maxsize=2**14)
def _parse(written: str) -> Security:
    name = canonical(written)
    if name in (*FRED_SERIES, *BOND_SERIES, *_BLOOMBERG_SERIES, *SHORT_RATES):
        return Security("macro", _BLOOMBERG_SERIES.get(name, name))
    if is_a_bond(written):
        return Security("bond", bond_key(written))
    if rate := exchange_rate_of(name):
        return Security("exchange_rate", *rate)
    for index, pattern, currency in ((CDS_INDEX, _INDEX, USD), (EUROPEAN_CDS_INDEX, _EUROPEAN_INDEX, "EUR")):
        if match := pattern.fullmatch(name):
            odd = [word for word in re.findall(r"[\w%]+", match[1]) if not _PLAIN_INDEX_WORD.fullmatch(word)]
            return _contract("cds", index, odd + re.findall(r"\d+-\d+", match[1]), currency)
    if match := _CDS.fullmatch(name):
        odd = [term for term in match.groups()[2:] if term not in ("SR", "5Y")]
        odd += re.findall(r"\b(?:PRC|UPF)\b", name[match.end(4) :])
        return _contract("cds", canonical(match[1]), odd, match[2])
    if match := _LEGACY_CDS.fullmatch(name):
        odd = ["SUB"] * (match[2] != "1") + [f"{match[4]}Y"] * (match[4] != "5")
        return _contract("unnamed_cds", match[1], odd, match[3])
    if not _WHOLE.fullmatch(name) and (described := described_cds(written)):
        return described
    if (match := _EQUITY.fullmatch(name)) and match[4] not in _LEGAL_FORMS:
        if match[1] and not match[2]:
            return replace(_parse(match[1]), kind="equity")
        return _listing(match[1] or match[3], match[2] or match[4])
    if " " in name:
        return Security("other", name)
    if match := _US_SUFFIX.fullmatch(written.strip().upper()):
        return Security("bare", canonical(match[1]))
    exchange = exchange_of(name)
    return Security("bare", name, exchange.suffix if exchange else "")


def alias_keys(name: str) -> set[str]:
    """The spellings under which `identify` looks for a name that an alias or a hint gives."""
    security = _parse(name)
    is_a_foreign_ticker = (
        security.kind == "equity" and security.exchange and not name.upper().endswith("EQUITY")
    )
    return {canonical(name), security.ticker} if is_a_foreign_ticker else {canonical(name)}


def identify(name: str, aliases: Mapping[str, str]) -> Security:
    """What a name is, and whose. Aliases, with canonical keys, map whole names or tickers."""
    security = _parse(name)
    alias = aliases.get(canonical(name)) or aliases.get(security.ticker)
    if alias is None:
        return security
    target = _parse(alias)
    if security.kind in ("other", "bond") or (security.kind == "bare" and target.kind != "bare"):
        return target
    if security.other_contract and target.kind == "cds" and canonical(name) in aliases:
        return target
    return replace(security, ticker=target.ticker, kind=security.kind.removeprefix("unnamed_"))


def _words(name: str) -> list[str]:
    words = re.findall(r"[^\W_]+", re.sub(r"[.'\u2019]", "", name.upper()))
    return [word for word in words if word not in _COMMON_WORDS]


def firm_key(name: str) -> str:
    """One spelling for "Acme Corp." and "ACME Corporation". It is in small letters, which no ticker is."""
    return "".join(_words(name)).lower()


def are_alike(our_name: str, their_name: str) -> bool:
    """One name starts the other, holds most of its words, or is its initials."""
    ours, theirs = _words(our_name), _words(their_name)
    one, other = sorted(("".join(ours), "".join(theirs)), key=len)
    initials = ["".join(word[0] for word in words) for words in (ours, theirs)]
    shared = len(set(ours) & set(theirs))
    return other.startswith(one) or one in initials or shared > min(len(ours), len(theirs)) / 2
