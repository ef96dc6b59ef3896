"""A sheet as its hints describe it: with known names in place of its own headers."""

from dataclasses import replace

import numpy as np

from credit_dagster.arrays import Array
from credit_dagster.sources.extracts.cells.bond_words import BOND_COLUMNS, BOND_USES
from credit_dagster.sources.extracts.cells.dates import looks_like_date
from credit_dagster.sources.extracts.cells.numbers import looks_numeric, text
from credit_dagster.sources.extracts.cells.sheets import Sheet
from credit_dagster.sources.extracts.cells.vocabulary import field_of, key, role_of
from credit_dagster.sources.extracts.notes import Notes

_OTHER_HEADERS = "IGNORE FIELD VALUE AGENCY RATING_TYPE TENOR TIER ACTION REASON NOTCHES "
_OTHER_HEADERS += "RATE REPAYMENT SENIORITY WATCH_LIST FORBORNE CANCELLABLE PROBABILITY GRADE STAGE"
_OTHER_HEADERS += " ".join(["", "BOND", *BOND_COLUMNS, *BOND_USES])
_HEADER_ROWS = 40


def as_hinted(sheet: Sheet, notes: Notes) -> Sheet:
    hint = notes.hint.on_tab(sheet.name) if notes.hint.tabs else notes.hint
    for target in filter(None, [hint.field, *hint.fields.values()]):
        if not (field_of(target) or role_of(target) or key(target) in _OTHER_HEADERS.split()):
            reason = f"its hint names the field {target!r}, which the pipeline does not read."
            raise notes.refuse(reason, sheet.name)
    if not (hint.fields or hint.securities):
        return sheet
    letters = {key(sheet.column_name(c)): c for c in range(sheet.cells.shape[1])}
    owners = {}
    for name, security in hint.securities.items():
        if key(name) in letters:
            owners[letters[key(name)]] = security
        elif name in hint.fields:  # Its header is about to be renamed. Any other is found as an alias.
            owners |= {column: security for _, column in _places_of(sheet.cells, name)}
    for kind, names in (("fields", hint.fields), ("securities", hint.securities)):
        notes.hints_used |= {
            (kind, name) for name in names if key(name) in letters or _places_of(sheet.cells, name)
        }
    by_letter = {letters[key(name)]: field for name, field in hint.fields.items() if key(name) in letters}
    for name, field in hint.fields.items():
        for row, column in _places_of(sheet.cells, name):
            _rename(sheet.cells, row, column, field)
    if by_letter or letters.keys() & map(key, hint.securities):
        sheet, header = _with_a_header(sheet)
        for column, field in by_letter.items():
            _rename(sheet.cells, header, column, field)
    return replace(sheet, owners=owners)


def _places_of(cells: Array, header: str) -> list[tuple[int, int]]:
    """Where a header stands: in the top rows, or down the side. A row that has a date holds data."""
    height, width = cells.shape
    places = [(r, c) for r in range(height) for c in range(width if r < _HEADER_ROWS else min(width, 2))]
    words = [(r, c) for r, c in places if isinstance(cells[r, c], str) and cells[r, c]]
    found = [at for at in words if text(cells[at]) == text(header)]
    found = found or [at for at in words if key(cells[at]) == key(header)]
    return [(r, c) for r, c in found if not any(map(looks_like_date, cells[r]))]


def _rename(cells: Array, row: int, column: int, field: str) -> None:
    if key(field) != "IGNORE":
        cells[row, column] = field
    elif sum(map(looks_numeric, cells[row, column:])) > sum(map(looks_numeric, cells[row:, column])):
        cells[row, column:] = ""
    else:
        cells[row:, column] = ""


def _with_a_header(sheet: Sheet) -> tuple[Sheet, int]:
    """The row above the first of data. One is added where the data starts at once."""
    top = sheet.cells[:_HEADER_ROWS]
    numeric = [r for r, row in enumerate(top) if any(map(looks_numeric, row))]
    dated = [r for r in numeric if any(map(looks_like_date, top[r]))]
    if first := next(iter(dated or numeric), 1):
        return sheet, first - 1
    blank = np.full((1, top.shape[1]), "", dtype=object)
    return Sheet.of(sheet.name, np.vstack([blank, sheet.cells]), delimiter=sheet.delimiter, first_row=0), 0
