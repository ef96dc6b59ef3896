"""What no layout has taken from a sheet. It is read for units, and the rest is named as left out."""

import numpy as np

from credit_dagster.arrays import Array
from credit_dagster.sources.extracts.cells.numbers import looks_numeric, text
from credit_dagster.sources.extracts.cells.sheets import Sheet
from credit_dagster.sources.extracts.cells.units import UNSTATED, Units
from credit_dagster.sources.extracts.notes import Notes

_MOST_ROWS_NAMED = 10


def _left(sheet: Sheet, rows: Array | slice = slice(None)) -> Array:
    is_left = ~sheet.used[rows]
    if sheet.passed_over:
        is_left[np.isin(np.arange(len(sheet.cells))[rows], list(sheet.passed_over))] = False
    is_left[is_left] = sheet.cells[rows][is_left] != ""
    return is_left


def titles(sheet: Sheet, rows: Array | None = None) -> list[tuple[int, int]]:
    """The places of text above, beside and below the tables. A row or column that is left out holds none."""
    rows = np.arange(len(sheet.cells)) if rows is None else rows
    if sheet.used[rows].all():
        return []
    is_left, is_table_row = _left(sheet, rows), sheet.used[rows].any(axis=1)
    is_left[np.ix_(is_table_row, ~sheet.used.any(axis=0) & (is_left.sum(axis=0) > 1))] = False
    first_table_row = sheet.used.any(axis=1).argmax()
    return [
        (int(rows[at]), int(column))
        for at in np.flatnonzero(is_left.any(axis=1))[:200]
        if rows[at] <= first_table_row or not any(map(looks_numeric, sheet.cells[rows[at]]))
        for column in np.flatnonzero(is_left[at])
    ]


def stated_units(sheet: Sheet, notes: Notes) -> Units:
    """By its titles, which are then taken, and by the name of its tab."""
    stating = [at for at in titles(sheet) if Units.stated_in([sheet.cells[at]]) != UNSTATED]
    is_a_ticker = Units.stated_in([sheet.name]) != UNSTATED and notes.is_listed(sheet.name)
    return Units.stated_in([*(sheet.take(*at) for at in stating), "" if is_a_ticker else sheet.name])


def name_the_rest(sheet: Sheet, notes: Notes) -> None:
    if not sheet.used.any():
        return notes.leave_out(sheet.name, f"the {'hidden ' * sheet.is_hidden}tab {sheet.name}")
    if sheet.is_hidden:
        reason = "this tab is hidden, and was read all the same. To leave it out, hint `ignore`."
        notes.warn(reason, sheet.name)
    if (sheet.cells == "#N/A").any():
        notes.warn("cells that say #N/A are taken for blanks.", sheet.name)
    if sheet.used.all():
        return None
    is_left, is_table_row = _left(sheet), sheet.used.any(axis=1)
    for column in np.flatnonzero(is_left[is_table_row].any(axis=0) & ~sheet.used.any(axis=0)):
        top = sheet.cells[is_left[:, column] & is_table_row, column][0]
        notes.leave_out(sheet.name, sheet.column_name(int(column)) if looks_numeric(top) else text(top)[:60])
        is_left[is_table_row, column] = False
    rows = np.flatnonzero(is_left.any(axis=1))
    for row in rows[:_MOST_ROWS_NAMED]:
        first = text(sheet.cells[row, is_left[row].argmax()])[:60]
        notes.leave_out(sheet.name, f"{first!r} in row {row + sheet.first_row}")
    if more := len(rows[_MOST_ROWS_NAMED:]):
        notes.leave_out(sheet.name, f"{more:,} more rows")
