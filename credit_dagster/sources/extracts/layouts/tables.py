"""Tables with a header and a security on each row: the plain layouts, snapshots, and vendors' extracts."""

import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from credit_dagster.arrays import Array
from credit_dagster.models.scale import state_of
from credit_dagster.securities import find_security, firm_key, is_ticker
from credit_dagster.sources.extracts.cells.bond_words import bond_roles
from credit_dagster.sources.extracts.cells.dates import day_comes_first, looks_like_date, parse_dates
from credit_dagster.sources.extracts.cells.names import is_aliased
from credit_dagster.sources.extracts.cells.numbers import (
    decimal_mark,
    holds_numbers,
    looks_numeric,
    parse_numbers,
    text,
)
from credit_dagster.sources.extracts.cells.sheets import Sheet
from credit_dagster.sources.extracts.cells.units import UNSTATED, Units
from credit_dagster.sources.extracts.cells.vocabulary import (
    ROLES,
    SPREAD,
    USES,
    field_of,
    key,
    role_of,
    split_header,
)
from credit_dagster.sources.extracts.notes import MissingColumn, Notes
from credit_dagster.sources.issuer_list import unlisted_key
from credit_dagster.text.problems import Problem

_CORNERS = ("", "ID", "UNNAMED_0", "INSTRUMENT", "SECURITY_ID")
"""What stands over a column of Bloomberg securities that has no name of its own."""
_TELLTALE_COLUMNS = {
    "RATING",
    "AGENCY",
    "SECTOR",
    "PERMNO",
    "GVKEY",
    "LGD",
    "EVENT",
    "NOTCHES",
    "LISTED",
    "LOAN_ID",
}
_MAY_NAME_BONDS = {*_CORNERS, "SECURITY", "BOND", "BOND_ID", "CUSIP", "ID_CUSIP", "ISIN", "ID_ISIN"}
_PREFERENCE = {name: rank for rank, name in enumerate(ROLES)}
_LONGEST_SIDEWAYS = 2000
_NO_TICKER = re.compile(r"(?i)(US |N/?A )?(Equity|Corp)|N/A|-+")
_TOTAL = re.compile(
    r"(?i)((grand|sub|portfolio|book)\W?)?(totals?|sum|summe|gesamt|average|weighted av\w+)\b\W*(\w+)?\W*|.+ total\W*"
)


@dataclass(frozen=True)
class Table:
    """Its columns go by role, or by their own header where they have none. To read one is to take it."""

    sheet: Sheet
    notes: Notes
    header_row: int
    at: Array
    """Its rows in the sheet."""
    columns: dict[str, int | Array]
    """Each column's place in the sheet, or the values that a vendor's rules give it."""
    headers: dict[str, str]
    """As written."""
    units: dict[str, Units] = field(default_factory=dict)
    twice: Collection[str] = ()
    """The columns that appear more than once."""
    kind: str = ""
    """What its vendor's prices are of."""

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    def __getitem__(self, name: str) -> Array:
        if not isinstance(column := self.columns[name], int):
            return column
        if name in self.twice:
            reason = f"the column {self.headers[name]} appears twice."
            raise self.notes.refuse(reason, self.sheet.name, self.header_number)
        self.sheet.take(self.header_row, column)
        return self.sheet.take(self.at, column)

    def has_read(self, name: str) -> bool:
        column = self.columns[name]
        return isinstance(column, int) and bool(self.sheet.used[self.header_row, column])

    def get(self, name: str) -> Array | None:
        return None if name not in self.columns else self[name]

    def first_of(self, names: str) -> str:
        return next((name for name in names.split() if name in self), "")

    def texts(self, name: str) -> Array:
        cells = self[name] if name in self else np.full(len(self.at), "", dtype=object)
        codes, distinct = pd.factorize(cells)
        return np.array([text(cell) for cell in distinct], dtype=object)[codes]

    def numbers(self, names: str) -> Array:
        """Those of the first of these columns that is there. NaN throughout if none is."""
        if not (name := self.first_of(names)):
            return np.full(len(self.at), np.nan)
        mark = decimal_mark(self.sheet.cells[self.header_row + 1 :].T, self.sheet.delimiter, self.notes)
        return parse_numbers(self[name], mark).values

    def dates(self, name: str) -> Array:
        """Rows that are left out may still show whether the day comes first."""
        place = self.columns[name]
        every = self.sheet.cells[self.header_row + 1 :, place] if isinstance(place, int) else place
        return parse_dates(self[name], day_comes_first([every], self.notes))

    @property
    def rows(self) -> Array:
        return self.sheet.row_numbers(self.at)

    @property
    def header_number(self) -> int:
        return self.header_row + self.sheet.first_row

    def require(self, what: str, **headers: str) -> None:
        if missing := [header for role, header in headers.items() if role not in self]:
            message = f"{what} needs the column {' and '.join(missing)}"
            others = [header for header in headers.values() if header not in missing]
            message += f", beside {', '.join(others)}." if others else "."
            if len(self.columns) > 1:
                message += f' If one has another name, give the hint fields."ITS HEADER" = "{missing[0]}".'
            problem = Problem("skipped", message, self.sheet.name or None, self.header_number)
            raise MissingColumn(self.notes.path, problem)

    def where(self, keep: Array) -> "Table":
        columns = {name: each if isinstance(each, int) else each[keep] for name, each in self.columns.items()}
        return replace(self, at=self.at[keep], columns=columns)

    def leaving_out(self, rows: Array) -> "Table":
        self.sheet.used[self.at[rows]] = False
        return self.where(~rows)

    def passing_over(self, rows: Array) -> "Table":
        """Without rows that a message has named already."""
        self.sheet.passed_over.update(self.at[rows].tolist())
        return self.leaving_out(rows)

    def renamed(self, names: Mapping[str, str]) -> "Table":
        """Each new name goes to the first of its old ones that is there."""
        new = {self.first_of(olds): name for name, olds in names.items()}
        columns = {new.get(name, name): column for name, column in self.columns.items()}
        return replace(self, columns=columns, headers={new.get(n, n): h for n, h in self.headers.items()})

    def without(self, *names: str) -> "Table":
        return replace(self, columns={name: at for name, at in self.columns.items() if name not in names})

    def with_columns(self, **columns: Array) -> "Table":
        """Computed ones. NaN is a blank, but a cell that it replaces and that was no number stays, to be reported."""
        cells = {name: np.where(pd.isna(each), "", each.astype(object)) for name, each in columns.items()}
        for name in cells.keys() & self.columns.keys():
            is_no_number = parse_numbers(self[name], ".").bad & parse_numbers(self[name], ",").bad
            is_bad = (cells[name] == "") & is_no_number
            cells[name][is_bad] = self[name][is_bad]
        headers = {name: name for name in cells} | self.headers
        return replace(self, columns=self.columns | cells, headers=headers)

    def named_by(self, identifier: str) -> "Table":
        """With no tickers, a vendor's number names the security, and an alias can map it."""
        if "SECURITY" in self or identifier not in self:
            return self
        return self.with_columns(SECURITY=f"{identifier} " + self.texts(identifier))


def find_table(sheet: Sheet, notes: Notes, any_fields: bool = False) -> Table | None:
    """The sheet as a table, if some header names a column of securities or of ratings.

    With `any_fields`, a column of Bloomberg securities is enough, even if no header beside it is known.
    """
    for number, row in enumerate(sheet.cells[:30]):
        below = sheet.cells[number + 1 :]
        if any(isinstance(cell, str) and find_security(text(cell)) for cell in row):
            continue
        if sum(looks_numeric(cell) for cell in row[:20]) > 1:
            return None
        names = [key(split_header(cell)[0]) for cell in row]
        roles = [role_of(name) or name for name in names]
        if _MAY_NAME_BONDS & {*names, *roles}:
            file_name = notes.path.rsplit("/", 1)[-1].lower()
            if of_bonds := bond_roles(names, roles, below[:5], "ID" in names and "bond" in file_name):
                notes.note_name_matters()
                return _table(sheet, number, of_bonds, notes)
        has_fields = any(field_of(cell, True) or (any_fields and cell != "") for cell in row[1:])
        if "SECURITY" not in roles and has_fields and not any(map(looks_like_date, row)):
            for c in range(min(len(row), 2) if len(below) else 0):
                if names[c] in _CORNERS and (names[c] or c == 0) and find_security(text(below[0, c])):
                    roles[c] = "SECURITY"
                    break
        if "DATE" in roles and "SECURITY" not in roles and ("NAME" in roles or not has_fields):
            roles = _by_their_cells(roles, below[:200])
        is_telltale = _TELLTALE_COLUMNS & set(roles) or ("NAME" in roles and {"AMOUNT", "DRAWN"} & set(roles))
        if "SECURITY" in roles:
            if any(map(looks_like_date, below[:30, roles.index("SECURITY")])):
                continue  # One of several header rows above a column of dates.
        elif not is_telltale or sum(map(bool, names)) < 2:
            continue
        return _table(sheet, number, roles, notes)
    return None


def _by_their_cells(roles: list[str], sample: Array) -> list[str]:
    """Beside dates, one column of ratings needs no known header, and names may stand for tickers."""
    words = [{text(cell) for cell in column} - {""} for column in sample.T]
    rated = [c for c, column in enumerate(words) if 2 * sum(map(bool, map(state_of, column))) > len(column)]
    if len(rated) == 1 and not any(map(field_of, roles)) and not holds_numbers(sample.ravel()):
        roles[rated[0]] = "RATING"
    if "NAME" in roles and (len(words[roles.index("NAME")]) > 1 or "SPREAD" in " ".join(roles)):
        roles[roles.index("NAME")] = "SECURITY"
    return roles


def find_sideways_table(sheet: Sheet, notes: Notes) -> Table | None:
    """A snapshot with its fields down the side and its securities across."""
    side = [cell for cell in sheet.cells[1:60, :2].ravel() if isinstance(cell, str) and cell[:1].isalpha()]
    if len(sheet.cells) > _LONGEST_SIDEWAYS or not any(field_of(cell, True) for cell in side):
        return None
    for top, row in enumerate(sheet.cells[:6]):
        names = [c for c, cell in enumerate(row) if c and isinstance(cell, str) and find_security(text(cell))]
        first = names[0] if names else 1 if role_of(row[0]) == "SECURITY" else 0
        fields = sheet.cells[top + 1 :, first - 1]
        has_dates = any(map(looks_like_date, sheet.cells[top + 1 :, :first].ravel()))
        if first and not has_dates and any(field_of(cell, True) for cell in fields):
            roles = ["SECURITY", *(role_of(cell) or key(split_header(cell)[0]) for cell in fields)]
            return _table(sheet.turned(top, first - 1), 0, roles, notes)
    return None


def _table(sheet: Sheet, number: int, roles: list[str], notes: Notes) -> Table:
    row, below = sheet.cells[number], sheet.cells[number + 1 :]
    names, roles = [key(cell) for cell in row], _with_one_security(roles, below[:30])
    places: dict[str, int] = {}
    for c in sorted(range(len(names)), key=lambda c: _PREFERENCE.get(key(split_header(row[c])[0]), 0)):
        if roles[c]:
            places.setdefault(roles[c], c)
    if finer := [
        c for c, role in enumerate(roles) if role == "SECTOR" and "INDUSTRY" in names[c] and c != places[role]
    ]:
        places["FINER_SECTOR"] = finer[-1]
    needed = [name for name in places if name in ROLES or field_of(name) in (*USES, SPREAD)]
    is_data = (below != "").any(axis=1) & ~(below == row).all(axis=1)
    units = [split_header(cell)[1] for cell in row]
    if len(below) and (stated := _row_of_units(below[0])):
        units, is_data[0] = [own | other for own, other in zip(units, stated, strict=True)], False
        sheet.used[number + 1] = True
    return Table(
        sheet,
        notes,
        number,
        np.flatnonzero(is_data) + number + 1,
        dict(places),
        headers={name: text(row[c]) for name, c in places.items()},
        units={name: units[c] for name, c in places.items()},
        twice=[name for name in needed if names[places[name]] and names.count(names[places[name]]) > 1],
    )


def _row_of_units(row: Array) -> list[Units]:
    """Each column's, if the row has no number or date and names some scale or currency."""
    if any((looks_numeric(cell) and text(cell).strip("$'0")) or looks_like_date(cell) for cell in row):
        return []
    stated = [Units.stated_in([cell]) if Units.named_by(text(cell)) else UNSTATED for cell in row]
    is_of_units = any(each.scale for each in stated) or sum(bool(each.currency) for each in stated) > 1
    return stated if is_of_units or (row[0] == "" and set(stated) != {UNSTATED}) else []


def _with_one_security(roles: list[str], sample: Array) -> list[str]:
    """Of Symbol and Security, or Borrower and Ticker, the one that holds firms' names is the name."""
    candidates = [c for c, role in enumerate(roles) if role == "SECURITY"]
    is_named = {
        c: not any(is_ticker(w) or find_security(w) for w in map(text, sample[:, c])) for c in candidates
    }
    if all(is_named.values()):
        return roles
    return ["NAME" if is_named.get(c) else role for c, role in enumerate(roles)]


def with_securities(table: Table, may_stand_alone: bool = False) -> Table:
    """Without totals, rows that name no security, and footers, which are rows of one cell."""
    codes, names = pd.factorize(table.texts("SECURITY"))

    def rows_where(holds: Callable[[str], object]) -> Array:
        return np.array([bool(holds(name)) for name in names], dtype=bool)[codes]

    is_unnamed = rows_where(lambda name: not name or name[0] == "#" or _NO_TICKER.fullmatch(name))
    is_total = rows_where(lambda name: _is_total(name, table)) & (table.texts("LISTED") == "")
    is_footer = (table.sheet.cells[table.at] != "").sum(axis=1) == 1
    if may_stand_alone:
        is_a_symbol = rows_where(lambda name: re.fullmatch(r"[\w./&^*-]+", name) or find_security(name))
        is_footer &= ~is_a_symbol | is_unnamed
    for at in table.at[is_unnamed & ~is_footer]:
        table.notes.drop("the row names no security.", table.sheet.name, int(table.sheet.row_numbers(at)))
    return table.leaving_out(is_footer | is_total).passing_over(is_unnamed[~(is_footer | is_total)])


def _is_total(name: str, table: Table) -> bool:
    """Unless a listed firm is called so."""
    notes = table.notes
    if not _TOTAL.fullmatch(name) or name == "SUM" or is_aliased(name, table.sheet.name, notes):
        return False
    return not (
        notes.is_listed(name)
        or notes.is_listed(unlisted_key(name))
        or (name.lower() != "total" and notes.is_listed(firm_key(name)))
    )
