"""Statements from Bloomberg's FA screen: periods across, lines down, a tab for each view."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from credit_dagster.securities import find_security
from credit_dagster.sources.extracts.cells.dates import looks_like_date
from credit_dagster.sources.extracts.cells.names import in_sheet
from credit_dagster.sources.extracts.cells.numbers import is_blank, text
from credit_dagster.sources.extracts.cells.sheets import Sheet
from credit_dagster.sources.extracts.cells.units import Units
from credit_dagster.sources.extracts.cells.vocabulary import USES, field_of, role_of, split_header
from credit_dagster.sources.extracts.layouts.columns import Block, Column
from credit_dagster.sources.extracts.notes import Notes

_PERIOD_ROW = re.compile(r"(?:(\d+) months|period) end(?:ing|ed)", re.IGNORECASE)
NOT_A_PERIOD = re.compile(
    r"current$|current/|ltm|last 12|\best\b|estimate|budget|forecast|projec|\bplan|\d\s*[EFB]$", re.IGNORECASE
)
_NOT_AN_AMOUNT = re.compile(r"growth|yoy|%|margin", re.IGNORECASE)
_RATIO_VIEW = re.compile(r"common size|% adj|growth", re.IGNORECASE)
_SECOND_CHOICE = re.compile(r"\badj|reconcil|as reported", re.IGNORECASE)


def _ends_year(label: str) -> float:
    """From a fiscal period's label, such as "q4 2020"; NaN for any other."""
    match = re.search(r"\bf?(q[1-4]|[sh][12])\b", label)
    return float(match[1] in ("q4", "s2", "h2")) if match else np.nan


def _names_the_periods(cell: object) -> bool:
    return isinstance(cell, str) and len(cell) > 10 and bool(_PERIOD_ROW.fullmatch(text(cell)))


def period_row(sheet: Sheet) -> tuple[int, int] | None:
    """Where a sheet says "12 Months Ending" or the like, if it does."""
    cells = np.ndenumerate(sheet.cells[:20, :4])
    return next(((r, c) for (r, c), cell in cells if _names_the_periods(cell)), None)


def statement_blocks(sheets: list[Sheet], notes: Notes) -> Iterator[Block]:
    """Each line once. Where tabs repeat a line, reported figures come before adjusted ones."""
    seen: set[tuple[str, str, bool, int, str]] = set()
    views = [(sheet, at) for sheet in sheets if (at := period_row(sheet))]
    for sheet, (row, left) in sorted(views, key=lambda view: bool(_SECOND_CHOICE.search(view[0].name))):
        cells = sheet.cells[:, left:]
        title = " ".join(text(cell) for cell in cells[:row, 0])
        if _RATIO_VIEW.search(f"{sheet.name} {title}"):
            continue
        named = re.search(r"\((\S+ [A-Z]{2})\)", title)
        security = named[1] if named else find_security(title) or notes.hint_on(sheet.name).security
        security = security or in_sheet(replace(sheet, name=""), notes).security
        labels = [text(cell).lower() for cell in cells[max(row - 1, 0)]]
        periods = [
            c
            for c, cell in enumerate(cells[row])
            if looks_like_date(cell) and not NOT_A_PERIOD.search(labels[c])
        ]
        periods.sort(key=lambda c: "restated" in labels[c])  # What was first published is what was known.
        match = _PERIOD_ROW.fullmatch(text(cells[row, 0]))
        months = int(match[1]) if match and match[1] else 0
        units, currencies = Units.stated_in(cells[:row, 0]), None
        sheet.used[max(row - 1, 0) :, [left + c for c in periods]] = True
        sheet.used[[row, *(r for r in range(row) if security and security in text(cells[r, 0]))], left] = True
        for number, line in enumerate(cells[row + 1 :], row + 2) if periods else ():
            label, own_units = split_header(line[0])
            field = (field_of(line[1], True) if periods[0] > 1 else None) or field_of(label)
            sheet.used[number - 1, left : left + min(periods)] = (line[periods] != "").any() or bool(field)
            if role_of(label) == "CURRENCY":
                currencies = line
                continue
            if field is None or (field in USES and _NOT_AN_AMOUNT.search(text(line[0]))):
                if (line[periods] != "").any():
                    notes.leave_out(sheet.name, text(line[0]))
                continue
            new = []
            for c in periods:
                identity = (security, field, "total" in label.lower(), months, text(cells[row, c]))
                if identity not in seen and not is_blank(line[c]):
                    seen.add(identity)
                    new.append(c)
            if new:
                yield Block(
                    "financial_analysis",
                    sheet.name,
                    np.full(len(new), number),
                    [Column(field, line[new], security, header=text(line[0]), units=own_units)],
                    dates=cells[row, new],
                    months=np.full(len(new), months or "", dtype=object),
                    ends_year=np.array([_ends_year(labels[c]) for c in new]),
                    currencies=None if currencies is None else currencies[new],
                    units=units,
                )
