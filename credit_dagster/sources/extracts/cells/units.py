"""The scale and the currency that a text states."""

import re
from collections.abc import Iterable
from typing import Any, NamedTuple

from credit_dagster.sources.extracts.cells.numbers import text

LARGEST_MM = 2e7
"""No firm's figure is larger, in USD millions."""
_SCALE = re.compile(r"\b(thousand|million|billion)s?\b|\(()(?:\$|'|USD )?000'?s?\)", re.IGNORECASE)
_CURRENCY = re.compile(
    r"\b(USD|EUR|GBP|GBp|JPY|CHF|CAD|AUD|NZD|MXN|BRL|CNY|CNH|HKD|INR|KRW|SEK|NOK|DKK|ZAR|SGD|TWD|TRY|RUB|PLN)\b"
    r"|(?i:(?:thousands|millions|billions) of|currency:?) ([A-Z]{3})\b"
)


class Units(NamedTuple):
    """The scale and currency that a file states."""

    scale: str | None = None
    currency: str | None = None
    time_zone: str | None = None
    """That of its dates, where it is not New York's."""

    @classmethod
    def stated_in(cls, cells: Iterable[Any]) -> "Units":
        title = " ".join(text(cell) for cell in cells if isinstance(cell, str) and " CDS " not in cell)
        scale, currency = _SCALE.search(title), _CURRENCY.search(title)
        return cls(
            f"{(scale[1] or 'thousand').lower()}s" if scale else None,
            currency[1] or currency[2] if currency else None,
        )

    def __or__(self, other: "Units") -> "Units":
        """These, and the other's where they state nothing."""
        return Units(*(ours or theirs for ours, theirs in zip(self, other, strict=True)))


UNSTATED = Units()


def currency_of(cell: Any) -> str:
    """From a cell that names one. The letters are Datastream's."""
    signs = {"U$": "USD", "$": "USD", "E": "EUR", "£": "GBP", "Y": "JPY", "C$": "CAD", "SF": "CHF"}
    return signs.get(text(cell), text(cell))
