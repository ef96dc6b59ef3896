"""Cells to numbers. The decimal mark is decided once for a file, from all of its numbers."""

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from functools import lru_cache
from typing import Any
from unicodedata import normalize

import numpy as np
import pandas as pd

from credit_dagster.arrays import Array
from credit_dagster.sources.extracts.notes import Notes

_BLANKS = {"", ".", "-", "--", "\u2014", "\u2013"}
_BLANKS |= {"NA", "N/A", "N.A.", "N/D", "NAN", "NULL", "NONE", "NM", "ND"}
_NOT_AVAILABLE = ("$$ER", "#ERROR", "#N/A", "#NV", "#N/D")
"""How vendors' add-ins say that they have no value. Any other error of a formula is a bad value."""
_SHAPE = re.compile(r"([-+(]?)(?:US\$|\$)?(-?)(\d[\d.,' ]*|[.,]\d+)((?:[eE][-+]?\d+)?) ?(%?)([)-]?)")
_GROUPED = {
    # The third form is India's: 2,45,100.
    ".": re.compile(r"(\d*|[1-9]\d{0,2}([,' ]\d{3})+|[1-9]\d?(,\d\d)+,\d{3})(\.\d*)?"),
    ",": re.compile(r"(\d*|[1-9]\d{0,2}([.' ]\d{3})+)(,\d*)?"),
}
EXCEL_EPOCH = datetime(1899, 12, 30)


@lru_cache(maxsize=2**16, typed=True)
def text(cell: Any) -> str:
    """A cell as trimmed text, with Excel's ways of forcing text removed."""
    if not isinstance(cell, str):
        return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)
    cell = normalize("NFKC", cell)
    cell = " ".join(cell.replace("\u200b", "").replace("\ufeff", "").replace("\u2212", "-").split())
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell.removeprefix("'")


def is_blank(cell: Any) -> bool:
    """Whether a cell is one of the spellings of "no value"."""
    if not isinstance(cell, str):
        return False
    word = text(cell).upper()
    return word in _BLANKS or word.startswith(_NOT_AVAILABLE)


def looks_numeric(cell: Any) -> bool:
    return bool(_SHAPE.fullmatch(text(cell))) if isinstance(cell, str) else isinstance(cell, int | float)


def holds_numbers(cells: Array) -> bool:
    return any(map(looks_numeric, cells[:20])) or any(map(looks_numeric, pd.unique(cells)))


@dataclass(frozen=True)
class Numbers:
    values: Array
    """NaN where blank or bad. Percentages are fractions."""
    bad: Array
    """Where a cell holds something that is no number."""
    is_percent: Array


def _plain(cells: Array) -> Array | None:
    """The common case, fast: every cell is blank or a number as Python writes it."""
    with suppress(ValueError, TypeError):
        return cells.astype(float)
    with suppress(ValueError, TypeError):
        return np.where(cells == "", np.nan, cells).astype(float)
    return None


def decimal_mark(columns: Iterable[Array], delimiter: str, notes: Notes) -> str:
    """Decide between 1,234.5 and 1.234,5. If no number settles it and it matters, ask."""
    if notes.hint.decimal:
        return notes.hint.decimal
    votes, doubtful = {".": 0, ",": 0}, None
    for cells in columns:
        if max(votes.values()) >= 20:
            break
        sample = cells if _plain(cells[:200]) is None else cells[:200]
        for cell in pd.unique(sample):
            if not isinstance(cell, str) or not (shape := _SHAPE.fullmatch(text(cell))):
                continue
            digits = shape[3].strip()
            if "." in digits or "," in digits:
                fits = [mark for mark, pattern in _GROUPED.items() if pattern.fullmatch(digits)]
                if len(fits) == 1:
                    votes[fits[0]] += 1
                elif fits and (doubtful is None or "," in digits):
                    doubtful = digits
            if max(votes.values()) >= 20:
                break
    if any(votes.values()):
        return max(votes, key=votes.__getitem__)
    is_likely_american = notes.date_style == "american" or (delimiter == "," and notes.date_style != "dotted")
    if doubtful and ("," in doubtful or delimiter == ";" or not is_likely_american):
        notes.doubt(f"{doubtful!r} could hold a decimal mark or a thousands separator.", ("decimal",))
    return "."


def _number(cell: Any, mark: str) -> tuple[float, bool, bool]:
    """One cell's value, whether it is bad, and whether it is a percentage."""
    if isinstance(cell, bool):
        return np.nan, True, False
    if isinstance(cell, int | float):
        return float(cell), False, False
    if isinstance(cell, date | time | timedelta):
        return _serial(cell), False, False
    if is_blank(cell):
        return np.nan, False, False
    shape = _SHAPE.fullmatch(text(cell))
    if not shape or not _GROUPED[mark].fullmatch(shape[3].strip()) or (shape[1] == "(") != (shape[6] == ")"):
        return np.nan, True, False
    digits = re.sub(rf"[^\d{mark}]", "", shape[3]).replace(",", ".")
    value = float(digits + shape[4]) / (100 if shape[5] else 1)
    negative = shape[1] in ("-", "(") or "-" in (shape[2], shape[6])
    return -value if negative else value, False, bool(shape[5])


def _serial(cell: date | time | timedelta) -> float:
    """The number behind a cell that Excel formats as a date or a time."""
    if isinstance(cell, timedelta):
        return cell / timedelta(days=1)
    if isinstance(cell, time):
        cell = datetime.combine(EXCEL_EPOCH, cell)
    elif not isinstance(cell, datetime):
        cell = datetime.combine(cell, time())
    days = (cell - EXCEL_EPOCH) / timedelta(days=1)
    return round(days - (1 < days < 61), 8)  # Excel counts a 29 February 1900 that never was.


def parse_numbers(cells: Array, mark: str) -> Numbers:
    values = _plain(cells) if mark == "." else None
    if values is not None:
        bad = percent = np.zeros(len(cells), dtype=bool)
    else:
        codes, distinct = pd.factorize(cells)
        table = np.array([_number(cell, mark) for cell in distinct], dtype=float).reshape(-1, 3)
        values, bad, percent = table[codes, 0], table[codes, 1] > 0, table[codes, 2] > 0
    infinite = np.isinf(values)
    return Numbers(np.where(infinite, np.nan, values), bad | infinite, percent)
