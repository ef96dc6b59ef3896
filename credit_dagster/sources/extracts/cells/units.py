"""The scale and the currency that a title, a header or an amount states."""

import re
from collections.abc import Iterable
from functools import lru_cache
from typing import Any, NamedTuple

from credit_dagster.currencies import code_of
from credit_dagster.sources.extracts.cells.numbers import text

LARGEST_MM = 2e7
"""No firm's figure is larger, in USD millions."""
SIZES = {"units": 1.0, "thousands": 1e3, "millions": 1e6, "billions": 1e9}
UNCLEAR = "an unclear scale"
_CODES = (
    "(?i:USD|EUR|GBP|JPY|CHF|SEK|DKK)|GBX|CAD|AUD|NZD|MXN|BRL|CNY|CNH|HKD|INR|KRW|NOK|ZAR|SGD|TWD|TRY|RUB|PLN"
    "|ILS|ILA|ZAc|CZK|HUF|IDR|THB|MYR|CLP|ARS|SAR|AED|ISK"
)
_NAMES = {
    "USD": r"U\.?S\.? ?(\$|(?i:dollars?))|U\$",
    "EUR": "€|(?i:euros?)",
    "GBp": "(?i:pence)",
    "ILA": "(?i:agorot)",
    "GBP": "£|(?i:(pounds? )?sterling|pounds)",
    "JPY": "¥|(?i:yen)",
    "CHF": "(?i:(swiss )?francs)",
    "CAD": r"CA?\$|(?i:canadian dollars?)",
    "AUD": r"AU?\$|(?i:australian dollars?)",
    "INR": "₹|(?i:rupees)",
    "CNY": "RMB|(?i:yuan|renminbi)",
    "HKD": r"HK\$",
    "BRL": r"R\$|(?i:reais)",
    "another currency": r"(NZ|NT|S|MX)\$|[₩₽₺₪]|(?i:kron[aeo]r?|pesos|(local|reported|reporting) currency)",
}
_ZEROS = r"(?<![\d,.])000\W?s?(?![,.']?\d)|(in|x|usd|eur|\$|€) ?1[,.']?000s?(?![,.]\d)|1,?000s"
_SCALE_WORDS = {
    "units": (r"in (units|actuals?|ones)|whole \w+", "", ""),
    "thousands": (f"thousands?|tausend|milliers|{_ZEROS}", "tsd|thous|ths", "k"),
    "millions": ("millions?|millionen|millones", "mm|mn|mio|mln|mill?", "m"),
    "billions": ("billions?|milliards?|milliarden", "bn|bln|bil|mrd", "b"),
    UNCLEAR: (r"trillions?|lakhs?|crores?|hundreds|000[,.']000s?", "tn|trn", ""),
}
"""The words that mean each anywhere, those that do in small letters, and the letter that does by a currency."""
_START, _END = r"(?<![^\W\d_])", r"(?![^\W\d_])"
_SHORT = "|".join(filter(None, (each for _, *short in _SCALE_WORDS.values() for each in short)))
_MONEY = rf"(?:{_CODES}|{'|'.join(_NAMES.values())}|\$)"
_CURRENCY = re.compile(
    rf"(?:{_START}[TkKmM]?|(?=[^\w]))({_CODES}|{'|'.join(_NAMES.values())})(?:(?<!\w)|(?=(?i:{_SHORT})?{_END}))"
    r"|(?i:(?:thousands|millions|billions) of|currency:?) ([A-Z]{3})\b"
)
_AN_AMOUNT = re.compile(
    rf"{_MONEY}? ?(?<![\d,.'])(?!(19|20)\d\d\b|1[,.']?000|0)\d[\d,.]* ?(?i:\w+illion|thousand|{_SHORT})\b( {_MONEY})?"
)
_OF_SHARES = re.compile(r"(?i)\bexcept\b.*|\b(number of )?shares? (data |amounts |counts? )?(are )?in \w+")


def _scale_pattern(scale: str) -> re.Pattern[str]:
    words, short, letter = _SCALE_WORDS[scale]
    either = "|".join(filter(None, [short, letter]))
    forms = [rf"{_START}(?i:{words}){_END}"]
    if short:
        forms += [rf"(?<![/-]){_START}(?:{short}|(?:(?i:in) |(?<=\())(?i:{short})){_END}(?![/-])"]
        forms += [rf"{_MONEY}[ _(]*(?i:{either}){_END}", rf"{_START}(?i:{either})[._]? ?{_MONEY}"]
    if scale == "thousands":
        forms += [rf"{_START}T(?:{_CODES}|€)"]
    return re.compile("|".join(forms))


_SCALES = {scale: _scale_pattern(scale) for scale in _SCALE_WORDS}
_UNIT_WORDS = re.compile(
    rf"(?:[\W_]|{_MONEY}|T(?={_MONEY})|(?i:in|of|dollars?|{_SHORT}|{'|'.join(w for w, *_ in _SCALE_WORDS.values())}))+"
)


class Units(NamedTuple):
    scale: str | None = None
    currency: str | None = None
    time_zone: str | None = None
    """That of its dates, where it is not New York's."""

    @classmethod
    def stated_in(cls, cells: Iterable[Any]) -> "Units":
        """Several scales are an unclear one, and several currencies are joined by a slash."""
        found = [_stated(cell) for cell in cells if isinstance(cell, str) and " CDS " not in cell]
        scales, currencies = (set().union(*(each[part] for each in found)) for part in (0, 1))
        if len(currencies) > 1:
            currencies -= {"another currency"}
        scale = UNCLEAR if len(scales) > 1 else min(scales, default=None)
        return cls(scale, "/".join(sorted(currencies)) or None)

    @classmethod
    def named_by(cls, words: str) -> "Units | None":
        """None unless the words are nothing but units, as beside an amount. A lone letter then counts too."""
        if len(words) > 40 or re.search(r"(?i)mmm|\W{6}", words) or not _UNIT_WORDS.fullmatch(words):
            return None
        return cls.stated_in([f"$ {words}"])

    def __or__(self, other: "Units") -> "Units":
        """These, and the other's where they state nothing."""
        return Units(*(own or others for own, others in zip(self, other, strict=True)))


UNSTATED = Units()


@lru_cache(maxsize=4096)
def _stated(cell: str) -> tuple[set[str], set[str]]:
    """The scales and currencies. A bare dollar sign names none, and an amount in a sentence states neither."""
    words = _OF_SHARES.sub("", _AN_AMOUNT.sub(" ", text(cell)[:300]))
    currencies = {currency_of(match[1] or match[match.re.groups]) for match in _CURRENCY.finditer(words)}
    return {scale for scale, pattern in _SCALES.items() if pattern.search(words)}, currencies


def currency_of(cell: Any) -> str:
    """From a cell that names one. The letters are Datastream's."""
    word = {"$": "USD", "E": "EUR", "Y": "JPY", "SF": "CHF"}.get(text(cell), text(cell).rstrip("."))
    named = (code for code, pattern in _NAMES.items() if re.fullmatch(pattern, word))
    return next(named, code_of(word))


def scale_of(cell: Any) -> Units:
    """From a cell in a column of units, which may give a currency too."""
    sizes = {name: name for name in SIZES} | {"actual": "units"}
    sizes |= {f"{size:.0f}": name for name, size in SIZES.items()}
    if size := sizes.get(text(cell).lower().replace(",", "")):
        return Units(size)
    stated = Units.named_by(text(cell))
    return Units(UNCLEAR) if stated is None else stated
