"""Tables with a header and a security on each row: the plain layouts, snapshots, and vendors' extracts."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from credit_dagster.arrays import Array
from credit_dagster.securities import find_security
from credit_dagster.sources.extracts.cells.dates import looks_like_date
from credit_dagster.sources.extracts.cells.numbers import holds_numbers, looks_numeric, text
from credit_dagster.sources.extracts.cells.sheets import Sheet
from credit_dagster.sources.extracts.cells.vocabulary import ROLES, field_of, key, role_of
from credit_dagster.sources.extracts.layouts.columns import Units
from credit_dagster.sources.extracts.notes import Notes

_CORNERS = ("", "ID", "UNNAMED_0", "INSTRUMENT", "SECURITY_ID")
"""What stands over a column of Bloomberg securities that has no name of its own."""
_TELLTALE_COLUMNS = {"RATING", "AGENCY", "SECTOR", "PERMNO", "GVKEY"}
_PREFERENCE = {name: rank for rank, name in enumerate(ROLES)}
_LONGEST_SIDEWAYS = 2000


def texts(cells: Array) -> Array:
    codes, distinct = pd.factorize(cells)
    return np.array([text(cell) for cell in distinct], dtype=object)[codes]


@dataclass(frozen=True)
class Records:
    """A table's columns by role, or by their own header where they have none."""

    sheet: Sheet
    header_row: int
    rows: Array
    columns: dict[str, Array]
    units: Units
    headers: dict[str, str]
    """Each column's header as written."""
    column_units: dict[str, Units] = field(default_factory=dict)
    mark: str = "."
    """The decimal mark, once a vendor's layout has had to settle it."""

    def require(self, notes: Notes, what: str, **headers: str) -> None:
        if missing := [header for role, header in headers.items() if role not in self.columns]:
            message = f"{what} needs the column {' and '.join(missing)}."
            if len(self.columns) > 1:
                message += (
                    f' If one has another name, give a hint such as fields."ITS HEADER" = "{missing[0]}".'
                )
            raise notes.refuse(message, self.sheet.name, self.header_row)

    def texts(self, role: str) -> Array:
        return (
            texts(self.columns[role]) if role in self.columns else np.full(len(self.rows), "", dtype=object)
        )

    def where(self, keep: Array) -> "Records":
        return replace(self, rows=self.rows[keep], columns={n: c[keep] for n, c in self.columns.items()})

    def leave_out_all_but(self, used: Collection[str], notes: Notes) -> None:
        for name, cells in self.columns.items():
            if name not in used and holds_numbers(cells):
                notes.leave_out(self.sheet.name, self.headers[name])


def find_records(sheet: Sheet, notes: Notes, any_fields: bool = False) -> Records | None:
    """The sheet as a table of records, if some header names a column of securities or of ratings.

    With `any_fields`, a column of Bloomberg securities is enough, even if no header beside it is known.
    """
    for number, row in enumerate(sheet.cells[:30]):
        below = sheet.cells[number + 1 :]
        if any(isinstance(cell, str) and find_security(text(cell)) for cell in row):
            continue
        if sum(looks_numeric(cell) for cell in row[:20]) > 1:
            return None
        names = [key(cell) for cell in row]
        roles = [role_of(name) or name for name in names]
        has_fields = any(field_of(cell, True) or (any_fields and cell != "") for cell in row[1:])
        if "SECURITY" not in roles and has_fields and not any(map(looks_like_date, row)):
            for c in range(min(len(row), 2) if len(below) else 0):
                if names[c] in _CORNERS and (names[c] or c == 0) and find_security(text(below[0, c])):
                    roles[c] = "SECURITY"
                    break
        if "SECURITY" in roles:
            sample = [cell for cell in below[:30, roles.index("SECURITY")] if cell != ""]
            if any(map(looks_like_date, sample)):
                continue  # One of several header rows above a column of dates.
        elif not _TELLTALE_COLUMNS & set(roles) or sum(map(bool, names)) < 2:
            continue
        return _records(sheet, number, roles, notes)
    return None


def find_sideways_records(sheet: Sheet, notes: Notes) -> Records | None:
    """A snapshot with its fields down the side and its securities across."""
    side = [cell for cell in sheet.cells[1:60, :2].ravel() if isinstance(cell, str) and cell[:1].isalpha()]
    if len(sheet.cells) > _LONGEST_SIDEWAYS or not any(field_of(cell, True) for cell in side):
        return None
    for top, row in enumerate(sheet.cells[:6]):
        names = [c for c, cell in enumerate(row) if c and isinstance(cell, str) and find_security(text(cell))]
        first = names[0] if names else 1 if role_of(row[0]) == "SECURITY" else 0
        fields = sheet.cells[top + 1 :, first - 1]
        if first and not any(map(looks_like_date, fields)) and any(field_of(cell, True) for cell in fields):
            turned = replace(sheet, cells=sheet.cells[top:, first - 1 :]).turned()
            roles = ["SECURITY", *(role_of(cell) or key(cell) for cell in fields)]
            return _records(turned, 0, roles, notes)
    return None


def _records(sheet: Sheet, number: int, roles: list[str], notes: Notes) -> Records:
    row, below = sheet.cells[number], sheet.cells[number + 1 :]
    names = [key(cell) for cell in row]
    keep = (below != "").any(axis=1) & ~(below == row).all(axis=1)
    columns: dict[str, Array] = {}
    headers = {}
    for c in sorted(range(len(names)), key=lambda c: _PREFERENCE.get(names[c], 0)):
        if names[c] and names.count(names[c]) > 1 and (names[c] in ROLES or field_of(names[c])):
            raise notes.refuse(
                f"the column {text(row[c])} appears twice.", sheet.name, number + sheet.first_row
            )
        if roles[c] and roles[c] not in columns:
            columns[roles[c]], headers[roles[c]] = below[keep, c], text(row[c])
        elif holds_numbers(below[keep, c]):
            notes.leave_out(sheet.name, text(row[c]) or sheet.column_name(c))
    rows = sheet.row_numbers(np.flatnonzero(keep) + number + 1)
    units = Units.stated_in(sheet.cells[:number].ravel())
    return Records(sheet, number + sheet.first_row, rows, columns, units, headers)


def with_securities(records: Records, notes: Notes) -> Records:
    """Leave out rows that name no security, and footers."""
    names = records.texts("SECURITY")
    filled = sum((cells != "").astype(int) for cells in records.columns.values())
    unnamed = np.array([name == "" or name.startswith("#") for name in names], dtype=bool)
    for row in records.rows[unnamed & (filled > 1)]:
        notes.drop("the row names no security.", records.sheet.name, int(row))
    footer = (filled == 1) & np.array([" " in name and not find_security(name) for name in names], dtype=bool)
    return records.where(~unnamed & ~footer)
