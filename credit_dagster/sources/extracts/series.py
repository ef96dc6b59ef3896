"""Time series: a column of dates with values beside it and labels above.

That one shape covers BDH in all its arrangements, HP exports and pastes, xbbg, Yahoo and FRED.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from credit_dagster.arrays import Array
from credit_dagster.sources.extracts.blocks import Block, Column, Units
from credit_dagster.sources.extracts.cells import Sheet
from credit_dagster.sources.extracts.dates import iso_dates, looks_like_date, readings
from credit_dagster.sources.extracts.notes import Notes
from credit_dagster.sources.extracts.numbers import is_blank, looks_numeric, text
from credit_dagster.sources.extracts.securities import find_security
from credit_dagster.sources.extracts.vocabulary import FRED_SERIES, ROLES, SPREAD, field_of, key

_HEADER_ROWS = 12
_START = {"START_DATE", "DATA_INICIAL", "FECHA_INICIAL", "STARTDATUM", "DATE_DE_DÉBUT"}
_END = {"END_DATE", "DATA_FINAL", "FECHA_FINAL", "ENDDATUM", "DATE_DE_FIN"}
_STOCK_TAB = re.compile(
    r"((work)?sheet|planilha|tabelle|feuil|hoja|foglio|blad|data|main|prices?)\W*\d*", re.I
)
_TICKER = re.compile(r"\^?[A-Z][A-Z0-9./-]{0,9}( [A-Z]{2})?")
_YAHOO_HEADERS = {"CLOSE", "ADJ_CLOSE", "ADJCLOSE", "ADJUSTED_CLOSE"}


def series_blocks(sheet: Sheet, notes: Notes) -> list[Block]:
    """Every block of a sheet whose dates run down, or failing that, across."""
    cells, start = _without_parameters(sheet.cells)
    if blocks := list(_blocks(replace(sheet, cells=cells), start, notes)):
        return blocks
    across = _blocks(replace(sheet, cells=cells.T), start, Notes(notes.path, notes.hint))
    return [replace(block, rows=0 * block.rows) for block in across if len(block.rows) > 1]


def _without_parameters(cells: Array) -> tuple[Array, Any]:
    """Blank BDH's start and end dates, which would pass for data, and return the start."""
    cells, start = cells.copy(), None
    for (row, column), cell in np.ndenumerate(cells[:30, :-1]):
        is_label = isinstance(cell, str) and 7 < len(cell) < 20 and key(cell) in _START | _END
        if is_label and looks_like_date(cells[row, column + 1], True):
            start = cells[row, column + 1] if key(cell) in _START else start
            cells[row, column : column + 2] = ""
    return cells, start


def _role(column: Array) -> tuple[str | None, bool]:
    """Whether a column holds the dates of the rows, and whether a header says so."""
    filled = column[column != ""]
    roles = {
        ROLES.get(key(cell))
        for cell in filled[:_HEADER_ROWS]
        if isinstance(cell, str) and not cell[0].isdigit()
    }
    if "PUBLISHED" in roles:
        return "published", False
    named = bool(roles & {"DATE", "PERIOD_END"})
    sample = filled[:: max(len(filled) // 12, 1)]
    dates = [looks_like_date(cell, named) for cell in sample]
    numbers = sum(looks_numeric(cell) and not is_date for cell, is_date in zip(sample, dates, strict=True))
    return ("dates" if sum(dates) > numbers else None), named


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
    for axis, stop in zip(axes, [*axes[1:], width], strict=False):
        beside = [*range(axis + 1, stop), *(range(axis) if len(axes) == 1 else ())]
        published = next((c for c in beside if roles[c][0] == "published"), None)
        top = 0
        for rows in _segments(
            sheet.cells, _date_rows(sheet.cells[:, axis], roles[axis][1]), range(axis, stop)
        ):
            rows = _with_undated(sheet.cells, rows, top, axis, range(axis + 1, stop))
            header = sheet.cells[max(top, rows[0] - _HEADER_ROWS) : rows[0]][::-1]
            top = rows[-1] + 1
            columns = _columns(sheet, header, rows, axis, [c for c in beside if c != published], notes)
            if not columns:
                continue
            labels = {key(cell) for cell in header[:3].ravel()}
            is_yahoo = bool(labels & _YAHOO_HEADERS) and not any(find_security(c.security) for c in columns)
            yield Block(
                "yahoo" if is_yahoo else "fred" if labels & set(FRED_SERIES) else "series",
                sheet.name,
                rows + 1,
                [_named(column, sheet, is_yahoo, notes) for column in columns],
                dates=_dated_from_start(sheet, rows, axis, start, notes),
                published=None if published is None else sheet.cells[rows, published],
                currencies=next((c.cells for c in columns if ROLES.get(c.field) == "CURRENCY"), None),
                units=Units.stated_in(header[::-1, : axis + 3].ravel()[:: 1 if len(header) > 1 else -1]),
            )


def _is_label(cell: Any) -> bool:
    return isinstance(cell, str) and not (is_blank(cell) or looks_numeric(cell) or looks_like_date(cell))


def _segments(cells: Array, rows: Array, span: range) -> list[Array]:
    """Split dated rows where a new header comes between them, as when securities are stacked."""
    cuts = [
        gap + 1
        for gap in np.flatnonzero(np.diff(rows) > 1)
        if any(
            _is_label(cell)
            and (find_security(text(cell)) or field_of(cell, True) or _TICKER.fullmatch(text(cell)))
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
    while first > top and holds_values(first - 1) and not any(map(_is_label, cells[first - 1, span])):
        first -= 1
    while last + 1 < len(cells) and holds_values(last + 1):
        last += 1
    if last - first + 1 == len(rows):
        return rows
    others = np.setdiff1d(np.arange(first, last + 1), rows)
    return np.union1d(rows, [row for row in others if holds_values(row)]).astype(int)


def _dated_from_start(sheet: Sheet, rows: Array, axis: int, start: Any, notes: Notes) -> Array:
    """BDH's formula sits in the first date cell, and some tools save that cell empty.

    The row takes the sheet's start date only if that is exactly one period before the next row.
    """
    cells = sheet.cells[rows, axis]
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


def _columns(
    sheet: Sheet, header: Array, rows: Array, axis: int, beside: list[int], notes: Notes
) -> list[Column]:
    """Give each column of values its field and its security. `header` runs upwards from the data."""

    def labels(c: int) -> dict[int, str]:
        cells = enumerate(header[:, c])
        found = {i: text(cell) for i, cell in cells if _is_label(cell) or cell == "NA"}
        return {i: label for i, label in found.items() if not label.startswith("Unnamed:")}

    def security_in(found: dict[int, str]) -> tuple[int, str] | None:
        return next(((i, name) for i, label in found.items() if (name := find_security(label))), None)

    over_the_dates = security_in(labels(axis))
    owner, columns = over_the_dates, []
    for c in beside:
        found, cells = labels(c), sheet.cells[rows, c]
        field = next(filter(None, (field_of(label, True) for label in found.values())), None)
        plain = {i: label for i, label in found.items() if not field_of(label, True)}
        if named := security_in(found):
            owner = named
        elif owner and owner[0] in plain:
            owner = (owner[0], plain[owner[0]])
        elif bare := [(i, label) for i, label in plain.items() if i < 4 and _TICKER.fullmatch(label)]:
            owner = bare[0] if field or not over_the_dates else owner
        elif field is None and plain and key(nearest := plain[min(plain)]) in FRED_SERIES:
            owner = (min(plain), key(nearest))
        if not found and (cells == "").all():
            owner = None  # A blank column ends the reach of the name before it.
        elif c < axis and not found:
            continue
        elif field or any(map(looks_numeric, cells)):
            security = owner[1] if owner else ""
            if field is None and found and key(nearest := found[min(found)]) != key(security):
                field = None if find_security(nearest) else key(nearest)
            if field or security:
                columns.append(Column(field or "", cells, security, "bp" if field == SPREAD else None))
    if not columns and not len(header) and len(rows) > 2 and beside:
        notes.warn("values with no header above them were left out.", sheet.name, int(rows[0]) + 1)
    return columns


def _named(column: Column, sheet: Sheet, is_yahoo: bool, notes: Notes) -> Column:
    """A column with no security takes the hinted one, the tab's name, or a Yahoo file's name."""
    if column.security:
        return column
    stem = re.sub(
        r"( ?\(\d+\)| - copy| copy)*(\.[a-z]{3,5})?$", "", notes.path.rsplit("/", 1)[-1], flags=re.I
    )
    tab = "" if _STOCK_TAB.fullmatch(sheet.name) else sheet.name
    return replace(column, security=notes.hint.security or tab or (stem.upper() if is_yahoo else ""))
