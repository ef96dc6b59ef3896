"""Time series: a column of dates with values beside it and labels above.

That one shape covers BDH in all its arrangements, HP exports and pastes, xbbg, Yahoo and FRED.
"""

from collections.abc import Iterator
from itertools import takewhile
from typing import Any

import numpy as np
import pandas as pd

from credit_dagster.arrays import Array
from credit_dagster.securities import BOND_SERIES, FRED_SERIES, find_security, is_ticker
from credit_dagster.sources.extracts.cells.dates import iso_dates, looks_like_date, readings
from credit_dagster.sources.extracts.cells.numbers import is_blank, looks_numeric, text
from credit_dagster.sources.extracts.cells.sheets import Sheet
from credit_dagster.sources.extracts.cells.units import Units
from credit_dagster.sources.extracts.cells.vocabulary import field_of, key, role_of
from credit_dagster.sources.extracts.layouts.columns import Block, Column
from credit_dagster.sources.extracts.layouts.leftovers import titles
from credit_dagster.sources.extracts.layouts.series_labels import (
    BARE_NAME,
    Header,
    is_label,
    with_securities_named,
)
from credit_dagster.sources.extracts.notes import Notes

_HEADER_ROWS = 12
_START = {"START_DATE", "DATA_INICIAL", "FECHA_INICIAL", "STARTDATUM", "DATE_DE_DÉBUT"}
_END = {"END_DATE", "DATA_FINAL", "FECHA_FINAL", "ENDDATUM", "DATE_DE_FIN"}
_YAHOO_HEADERS = {"CLOSE", "ADJ_CLOSE", "ADJCLOSE", "ADJUSTED_CLOSE", "CLOSE_LAST"}


def series_blocks(sheet: Sheet, notes: Notes) -> list[Block]:
    """Every block of a sheet whose dates run down, or failing that, across."""
    start = _take_parameters(sheet)
    untaken = sheet.used.copy()
    down = list(_blocks(sheet, start, notes))
    has_labels = any(column.field or column.security for block in down for column in block.columns)
    if down and (has_labels or len(down[0].rows) > 1):
        return down
    sheet.used[:] = untaken
    return list(_blocks(sheet.turned(), start, notes)) or list(_blocks(sheet, start, notes))


def _take_parameters(sheet: Sheet) -> Any:
    """Blank BDH's start and end dates, which would pass for data, and return the start."""
    cells, start = sheet.cells, None
    for (row, column), cell in np.ndenumerate(cells[:30, :-1]):
        is_label = isinstance(cell, str) and 7 < len(cell) < 20 and key(cell) in _START | _END
        if is_label and looks_like_date(cells[row, column + 1], True):
            start = cells[row, column + 1] if key(cell) in _START else start
            cells[row, column : column + 2] = ""
    return start


def _role(column: Array) -> tuple[str | None, bool]:
    """Whether a column holds the dates of the rows, and whether a header says so."""
    filled = column[column != ""]
    labels = [cell for cell in filled[:_HEADER_ROWS] if isinstance(cell, str) and not cell[0].isdigit()]
    roles = set(map(role_of, labels))
    if "PUBLISHED" in roles:
        return "published", False
    if "MATURITY" in roles:
        return None, False
    named = bool(roles & {"DATE", "PERIOD_END"})
    sample = filled[:: max(len(filled) // 12, 1)]
    dates = [looks_like_date(cell, named) for cell in sample]
    numbers = sum(looks_numeric(cell) and not is_date for cell, is_date in zip(sample, dates, strict=True))
    return ("dates" if sum(dates) > numbers else None), named


def _has_another_header(column: Array) -> bool:
    """Beside a column called Date, one called Updated dates nothing."""
    above = list(takewhile(lambda cell: not looks_like_date(cell), column))[-1:]
    return any(is_label(cell) and not (find_security(text(cell)) or is_ticker(text(cell))) for cell in above)


def _date_rows(column: Array, named: bool) -> Array:
    first = next(i for i, cell in enumerate(column) if looks_like_date(cell, named))
    if iso_dates(column[first:]) is not None:
        return np.arange(first, len(column))
    codes, distinct = pd.factorize(column)
    return np.flatnonzero(np.array([looks_like_date(cell, named) for cell in distinct])[codes])


def _blocks(sheet: Sheet, start: Any, notes: Notes) -> Iterator[Block]:
    width = sheet.cells.shape[1]
    roles = [_role(sheet.cells[:, c]) for c in range(width)]
    axes = [c for c in range(width) if roles[c][0] == "dates"]
    if any(roles[c][1] for c in axes):
        axes = [c for c in axes if roles[c][1] or not _has_another_header(sheet.cells[:, c])]
    for axis, stop in zip(axes, [*axes[1:], width], strict=False):
        beside = [*range(axis + 1, stop), *(range(axis) if len(axes) == 1 else ())]
        published = next((c for c in beside if roles[c][0] == "published"), None)
        top = 0
        dated = _date_rows(sheet.cells[:, axis], roles[axis][1])
        for rows in _segments(sheet.cells, dated, range(axis, stop)):
            rows = _with_undated(sheet.cells, rows, top, axis, range(axis + 1, stop))
            above = np.arange(max(top, rows[0] - _HEADER_ROWS), rows[0])[::-1]
            top = rows[-1] + 1
            if sheet.is_turned and len(rows) < 2:
                continue
            header = Header(sheet, above, axis, [c for c in beside if c != published], notes)
            if not (columns := header.columns(rows)):
                continue
            columns = with_securities_named(columns, sheet, notes)
            labels = {key(cell) for cell in sheet.cells[above[:3]].ravel()}
            for column in {axis, published} - {None}:
                sheet.take([row for row in above if role_of(sheet.cells[row, column])], column)
            yield Block(
                _layout(labels, columns),
                sheet.name,
                sheet.row_numbers(rows),
                columns,
                dates=_dated_from_start(sheet.take(rows, axis), start, notes),
                published=None if published is None else sheet.take(rows, published),
                currencies=next((c.cells for c in columns if role_of(c.field) == "CURRENCY"), None),
                units=Units.stated_in(sheet.cells[at] for at in titles(sheet, above) if axis <= at[1] < stop),
                scales=next((c.cells for c in columns if role_of(c.field) == "SCALE"), None),
                labels=labels,
            )


def _layout(labels: set[str], columns: list[Column]) -> str:
    is_bloombergs = any(find_security(column.security) and column.origin == "cells" for column in columns)
    has_closes = any(column.field in ("PX_LAST", "ADJ_CLOSE") for column in columns)
    if labels & _YAHOO_HEADERS and has_closes and not is_bloombergs:
        return "yahoo"
    return "fred" if labels & {*FRED_SERIES, *BOND_SERIES, "OBSERVATION_DATE"} else "series"


def _segments(cells: Array, rows: Array, span: range) -> list[Array]:
    """Split dated rows where a new header comes between them, as when securities are stacked."""
    cuts = [
        gap + 1
        for gap in np.flatnonzero(np.diff(rows) > 1)
        if any(
            is_label(cell)
            and (find_security(text(cell)) or field_of(cell, True) or BARE_NAME.fullmatch(text(cell)))
            for row in cells[rows[gap] + 1 : rows[gap + 1], span]
            if not any(map(looks_numeric, row))
            for cell in row
        )
    ]
    return np.split(rows, cuts)


def _with_undated(cells: Array, rows: Array, top: int, axis: int, span: range) -> Array:
    """Add the rows that hold values but no readable date, so that they are reported.

    Rows of zeros with no date are the separators of a pasted screen.
    """

    def holds_values(row: int) -> bool:
        return any(looks_numeric(cell) and text(cell).strip("0.,") for cell in cells[row, span])

    first, last = rows[0], rows[-1]
    while first > top and holds_values(first - 1) and not any(map(is_label, cells[first - 1, span])):
        first -= 1
    while last + 1 < len(cells) and holds_values(last + 1):
        last += 1
    if last - first + 1 == len(rows):
        return rows
    others = np.setdiff1d(np.arange(first, last + 1), rows)
    return np.union1d(rows, [row for row in others if holds_values(row)]).astype(int)


def _dated_from_start(cells: Array, start: Any, notes: Notes) -> Array:
    """BDH's formula sits in the first date cell, and some tools save that cell empty.

    The row takes the sheet's start date only if that is exactly one period before the next row.
    """
    if start is None or len(cells) < 4 or not is_blank(cells[0]):
        return cells
    days = [readings(cell, True)[1] for cell in (start, *cells[1:4])]
    if all(days):
        stamps = np.array(days, dtype="datetime64[D]")
        first, *later = np.busday_count(stamps[:-1], stamps[1:])
        if np.is_busday(stamps[0]) and 0.85 * min(later) <= first <= 1.15 * min(later):
            notes.warn("a first row has no date and takes the sheet's start date.")
            cells[0] = start
    return cells
