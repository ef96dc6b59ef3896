"""The SEC's JSON, opened with limits, as filings."""

import gzip
import io
import json
import zlib
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import date
from functools import cache
from typing import Any, NamedTuple

from credit_dagster.currencies import USD, is_currency

MAX_JSON_BYTES = 64 * 2**20
"""The largest firms' facts are a fraction of this."""
_MOST_CONTAINERS = 1_000_000
_GZIP = b"\x1f\x8b"
_LARGEST = 1e15


class BadDocument(Exception):
    """The message says why, and is safe to show."""


def is_json(content: bytes) -> bool:
    return content.startswith(_GZIP) or content[:200].lstrip(b"\xef\xbb\xbf \t\r\n").startswith((b"{", b"[["))


def unpacked(content: bytes) -> bytes:
    if content.startswith(_GZIP):
        try:
            content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(MAX_JSON_BYTES + 1)
        except (OSError, EOFError, zlib.error):
            raise BadDocument("it is not a whole gzip file. It may be half copied") from None
    if len(content) > MAX_JSON_BYTES:
        raise BadDocument(f"it holds over the limit of {MAX_JSON_BYTES >> 20} MB")
    return content


def parse(content: bytes) -> dict[str, Any]:
    """A JSON object, gzipped or not."""
    content = unpacked(content)
    if content.count(b"{") + content.count(b"[") > _MOST_CONTAINERS:
        raise BadDocument(f"it has over {_MOST_CONTAINERS:,} lists and objects, or is nested that deeply")
    try:
        document = json.loads(content)
    except RecursionError:
        raise BadDocument("its JSON is nested too deeply") from None
    except ValueError as error:
        raise BadDocument(f"it is not valid JSON ({str(error)[:120]})") from None
    if not isinstance(document, dict):
        raise BadDocument("it is JSON, but none of the SEC's documents")
    return document


def cik_of(value: object) -> int:
    if not (str(value).isascii() and str(value).isdigit() and 0 < int(str(value)[:11]) < 10**10):
        raise BadDocument("it has no valid CIK")
    return int(str(value))


def cik_name(cik: int) -> str:
    """As the SEC names a firm's files. It stands in for a ticker in the raw tables."""
    return f"CIK{cik:010d}"


class Figure(NamedTuple):
    value: float
    tag: str
    """The tag that gave it, or the sum of several."""


Period = tuple[date, date]
Lines = dict[str, float]
"""Values by tag."""


@dataclass
class Filing:
    accession: str
    filed: date
    form: str
    currency: str = USD
    instants: dict[date, Lines] = field(default_factory=lambda: defaultdict(dict))
    durations: dict[Period, Lines] = field(default_factory=lambda: defaultdict(dict))
    cover_counts: set[tuple[date, float]] = field(default_factory=set)
    """The shares outstanding on its cover. Classes with no dimension of their own come as several values."""

    @property
    def is_foreign(self) -> bool:
        return self.form.startswith(("20-F", "40-F", "6-K"))


@cache
def _day(text: str) -> date:
    return date.fromisoformat(text)


def filings_of(document: dict[str, Any], taxonomy: str, tags: set[str]) -> tuple[list[Filing], int]:
    """The facts with those tags, by filing, oldest first; and how many could not be read."""
    filings: dict[str, Filing] = {}
    unreadable = 0
    currencies = _currencies(document["facts"][taxonomy]["Assets"]["units"])
    for tag, unit, fact in _facts(document, taxonomy, tags, set(currencies.values())):
        try:
            accession, end, value = str(fact["accn"]), _day(fact["end"]), float(fact["val"])
            currency = currencies.get(accession, USD)
            if unit not in ("shares", currency, f"{currency}/shares"):
                continue
            if accession not in filings:
                filings[accession] = Filing(
                    accession, _day(fact["filed"]), str(fact.get("form", "")), currency
                )
            filing, start = filings[accession], _day(fact["start"]) if "start" in fact else None
            if not abs(value) < _LARGEST:
                raise ValueError
        except (KeyError, TypeError, ValueError, OverflowError):
            unreadable += 1
            continue
        if end > filing.filed:  # A forecast, or a mistyped year.
            continue
        if tag == "EntityCommonStockSharesOutstanding":
            filing.cover_counts.add((end, value))
        elif start:
            filing.durations[start, end][tag] = value
        else:
            filing.instants[end][tag] = value
    return sorted(filings.values(), key=lambda filing: (filing.filed, filing.accession)), unreadable


def own_currency(assets_by_unit: Counter[str]) -> str:
    """A firm may add its latest figures in dollars, at a rate of convenience. Its own currency has more periods."""
    return max(assets_by_unit, key=lambda unit: (assets_by_unit[unit], unit != USD))


def _currencies(assets: dict[str, list[Any]]) -> dict[str, str]:
    """By filing, since a firm can change its currency."""
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    for unit in filter(is_currency, assets):
        for fact in assets[unit]:
            counts[str(fact.get("accn"))][unit] += 1
    return {accession: own_currency(units) for accession, units in counts.items()}


def _facts(
    document: dict[str, Any], taxonomy: str, tags: set[str], currencies: set[str]
) -> list[tuple[str, str, Any]]:
    concepts = document["facts"].get("dei", {}) | document["facts"][taxonomy]
    units = ["shares", *(currency + per for currency in sorted(currencies) for per in ("", "/shares"))]
    return [
        (tag, unit, fact)
        for tag in sorted(tags & concepts.keys())
        for unit in units
        for fact in concepts[tag]["units"].get(unit, ())
    ]


def first_of(lines: Lines, tags: tuple[str, ...]) -> Figure | None:
    return next((Figure(lines[tag], tag) for tag in tags if tag in lines), None)


def plus(*figures: Figure | None) -> Figure | None:
    """The sum of those that are known; None if none is."""
    known = [figure for figure in figures if figure]
    if not known:
        return None
    return Figure(sum(figure.value for figure in known), " + ".join(figure.tag for figure in known))


def less(whole: Figure, *parts: Figure | None) -> Figure:
    known = [part for part in parts if part and part.value]
    tags = [f"({part.tag})" if " " in part.tag else part.tag for part in known]
    return Figure(whole.value - sum(part.value for part in known), " - ".join([whole.tag, *tags]))


def value_of(figure: Figure | None) -> float:
    return figure.value if figure else 0.0


def is_near(one: float, other: float, tolerance: float = 0.005) -> bool:
    return abs(one - other) <= tolerance * max(one, other)


def distinct_sum(candidates: Iterable[Figure]) -> Figure | None:
    """Two figures of one value are one line under two tags. One that is the sum of the rest is their total."""
    figures: list[Figure] = []
    for figure in candidates:
        if not any(is_near(figure.value, other.value) for other in figures):
            figures.append(figure)
    largest = max(figures, default=None)
    return largest if largest and is_near(2 * largest.value, value_of(plus(*figures))) else plus(*figures)


def sum_of(lines: Lines, kinds: Iterable[tuple[str, ...]]) -> Figure | None:
    """The sum over separate kinds, each given by the tags that mean it."""
    largest = (max((Figure(lines[tag], tag) for tag in kind if tag in lines), default=None) for kind in kinds)
    return distinct_sum(filter(None, largest))
