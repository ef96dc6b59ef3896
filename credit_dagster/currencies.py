"""Currencies, their minor units, and the series that give their exchange rates and short rates."""

import re
from datetime import date
from typing import NamedTuple

USD = "USD"
_ECB_CODES = (
    "AUD BRL CAD CHF CNY CZK DKK EUR GBP HKD HUF IDR ILS INR ISK "
    "JPY KRW MXN MYR NOK NZD PHP PLN RON SEK SGD THB TRY ZAR"
)
OF_THE_ECB = tuple(_ECB_CODES.split())
"""Those for which the ECB's reference rates give a dollar rate today."""
CODES = {
    *(USD, *OF_THE_ECB, "AED", "ARS", "BDT", "BGN", "BHD", "CLP", "CNH", "COP", "EGP", "HRK", "JOD", "KES"),
    *("KWD", "KZT", "LKR", "MAD", "NGN", "OMR", "PEN", "PKR", "QAR", "RUB", "SAR", "TWD", "UAH", "VND"),
}
"""Those that a name such as GBPUSD is known to be made of. Any other three capitals may still be a file's currency."""


class EuroMember(NamedTuple):
    day: date
    per_euro: float


JOINED_THE_EURO = {
    "GRD": EuroMember(date(2001, 1, 1), 340.750),
    "SIT": EuroMember(date(2007, 1, 1), 239.640),
    "CYP": EuroMember(date(2008, 1, 1), 0.585274),
    "MTL": EuroMember(date(2008, 1, 1), 0.429300),
    "SKK": EuroMember(date(2009, 1, 1), 30.1260),
    "EEK": EuroMember(date(2011, 1, 1), 15.6466),
    "LVL": EuroMember(date(2014, 1, 1), 0.702804),
    "LTL": EuroMember(date(2015, 1, 1), 3.45280),
    "HRK": EuroMember(date(2023, 1, 1), 7.53450),
    "BGN": EuroMember(date(2026, 1, 1), 1.95583),
}
"""Since its launch, with the conversion rates that the Council of the EU fixed."""


class MinorUnit(NamedTuple):
    major: str
    per_major: int
    least_major_rate: float
    """A dollar rate above this is the major unit's: no penny is worth 20 cents."""


MINOR_UNITS = {
    "GBp": MinorUnit("GBP", 100, 0.2),
    "ZAc": MinorUnit("ZAR", 100, 0.01),
    "ILA": MinorUnit("ILS", 100, 0.03),
    "KWF": MinorUnit("KWD", 1000, 0.1),
}
_OTHER_SPELLINGS = {
    "GBX": "GBp",
    "GBx": "GBp",
    "ZAC": "ZAc",
    "ZAX": "ZAc",
    "ZAr": "ZAc",
    "ILs": "ILA",
    "KWd": "KWF",
}

FRED_EXCHANGE_RATES = {
    **{
        "AUD": "DEXUSAL",
        "EUR": "DEXUSEU",
        "GBP": "DEXUSUK",
        "NZD": "DEXUSNZ",
        "BRL": "DEXBZUS",
        "CAD": "DEXCAUS",
    },
    **{
        "CHF": "DEXSZUS",
        "CNY": "DEXCHUS",
        "DKK": "DEXDNUS",
        "HKD": "DEXHKUS",
        "INR": "DEXINUS",
        "JPY": "DEXJPUS",
    },
    **{
        "KRW": "DEXKOUS",
        "LKR": "DEXSLUS",
        "MXN": "DEXMXUS",
        "MYR": "DEXMAUS",
        "NOK": "DEXNOUS",
        "SEK": "DEXSDUS",
    },
    **{"SGD": "DEXSIUS", "THB": "DEXTHUS", "TWD": "DEXTAUS", "ZAR": "DEXSFUS"},
}
"""DEXUSxx is dollars per unit, and DEXxxUS is units per dollar."""
_OECD_AREAS = (
    "EUR:EZ EUR:DE AUD:AU CAD:CA CHF:CH CLP:CL CNY:CN COP:CO CZK:CZ DKK:DK GBP:GB HUF:HU IDR:ID ILS:IL ISK:IS JPY:JP "
    "KRW:KR MXN:MX NOK:NO NZD:NZ PLN:PL SEK:SE ZAR:ZA"
)
SHORT_RATES = {f"IR3TIB01{pair[4:]}M156N": pair[:3] for pair in _OECD_AREAS.split()}
"""FRED's names for the OECD's monthly three-month rates, with their currencies. Of two, the first is preferred."""
RATE_SOURCES = ("ECB", "FRED", "BLOOMBERG", "YAHOO")
"""Of two exchange rates for one day, that of the earlier source is used."""
_PAIR = re.compile(r"([A-Z]{3})?([A-Z]{3})(=X| ECB| (?:[A-Z]\w{2,3} )?CURNCY)")


def code_of(word: str) -> str:
    """One spelling. Letter case matters: GBp is pence, and GBP is pounds."""
    return word if word in MINOR_UNITS else _OTHER_SPELLINGS.get(word, word.upper())


def is_currency(code: str) -> bool:
    return code in MINOR_UNITS or bool(re.fullmatch("[A-Z]{3}", code))


def major_unit(currency: str) -> str:
    return MINOR_UNITS[currency].major if currency in MINOR_UNITS else currency


def exchange_rate_of(name: str) -> tuple[str, str] | None:
    """The pair and the source behind a series' name in capitals. GBPUSD is dollars per pound."""
    for currency, series in FRED_EXCHANGE_RATES.items():
        if name == series:
            return (currency + USD if series.startswith("DEXUS") else USD + currency), "FRED"
    if not (match := _PAIR.fullmatch(name)):
        return None
    base, quoted, source = (
        match[1] or USD,
        match[2],
        {"=X": "YAHOO", " ECB": "ECB"}.get(match[3], "BLOOMBERG"),
    )
    if source == "BLOOMBERG" and not (match[1] and {base, quoted} <= CODES):
        return None
    is_usable = base != quoted and (USD in (base, quoted) or source == "ECB")
    return (base + quoted, source) if is_usable else None
