"""Tables with a header and a security on each row: the plain layouts, BDP snapshots and Markit files."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from credit_dagster.arrays import Array
from credit_dagster.sources.extracts.blocks import Block, Column, Units
from credit_dagster.sources.extracts.cells import Sheet
from credit_dagster.sources.extracts.dates import looks_like_date
from credit_dagster.sources.extracts.notes import FEEDS_PREFIX, Notes
from credit_dagster.sources.extracts.numbers import is_blank, looks_numeric, text
from credit_dagster.sources.extracts.securities import find_security
from credit_dagster.sources.extracts.vocabulary import ROLES, SPREAD, USES, field_of, key

_SPREAD_COLUMN = re.compile(r"(?:PAR_?|CDS_)?SPREAD_?(\d+[YM])?")
_DOC_CLAUSES = ("XR14", "XR", "MR14", "MR")
_CONTRACT_TERMS = {"TENOR": ("5Y", "5", "5YR"), "CURRENCY": ("USD",), "TIER": ("SNRFOR", "SR", "SENIOR")}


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

    def require(self, notes: Notes, what: str, **headers: str) -> None:
        if missing := [header for role, header in headers.items() if role not in self.columns]:
            raise notes.refuse(
                f"{what} needs the column {' and '.join(missing)}.", self.sheet.name, self.header_row
            )

    def texts(self, role: str) -> Array:
        return (
            texts(self.columns[role]) if role in self.columns else np.full(len(self.rows), "", dtype=object)
        )

    def where(self, keep: Array) -> "Records":
        return replace(self, rows=self.rows[keep], columns={n: c[keep] for n, c in self.columns.items()})


def find_records(sheet: Sheet, notes: Notes) -> Records | None:
    """The sheet as a table of records, if some header names a column of securities or of ratings."""
    for number, row in enumerate(sheet.cells[:30]):
        below = sheet.cells[number + 1 :]
        if any(isinstance(cell, str) and find_security(text(cell)) for cell in row):
            continue
        if sum(looks_numeric(cell) for cell in row[:20]) > 1:
            return None
        names = [key(cell) for cell in row]
        if not any(names[:1]) and len(below) and any(field_of(cell, True) for cell in row[1:]):
            names[0] = "SECURITY" if find_security(text(below[0, 0])) else ""  # BDP's corner is often empty.
        roles = [ROLES.get(name, name) for name in names]
        if "SECURITY" in roles:
            sample = [cell for cell in below[:30, roles.index("SECURITY")] if cell != ""]
            if any(map(looks_like_date, sample)):
                continue  # One of several header rows above a column of dates.
        elif not {"RATING", "AGENCY", "SECTOR"} & set(roles) or sum(map(bool, names)) < 2:
            continue
        keep = (below != "").any(axis=1) & ~(below == row).all(axis=1)
        columns: dict[str, Array] = {}
        preference = list(ROLES)
        for c in sorted(
            range(len(names)), key=lambda c: preference.index(names[c]) if names[c] in ROLES else 0
        ):
            if names[c] and names.count(names[c]) > 1 and (names[c] in ROLES or field_of(names[c])):
                raise notes.refuse(f"the column {text(row[c])} appears twice.", sheet.name, number + 1)
            if names[c]:
                columns.setdefault(roles[c], below[keep, c])
        rows = np.flatnonzero(keep) + number + 2
        return Records(sheet, number + 1, rows, columns, Units.stated_in(sheet.cells[:number].ravel()))
    return None


def with_securities(records: Records, notes: Notes) -> Records:
    """Leave out rows that name no security, and footers."""
    names = records.texts("SECURITY")
    filled = sum((cells != "").astype(int) for cells in records.columns.values())
    unnamed = np.array([name == "" or name.startswith("#") for name in names], dtype=bool)
    for row in records.rows[unnamed & (filled > 1)]:
        notes.drop("the row names no security.", records.sheet.name, int(row))
    footer = (filled == 1) & np.array([" " in name and not find_security(name) for name in names], dtype=bool)
    return records.where(~unnamed & ~footer)


def record_blocks(records: Records, notes: Notes) -> Iterator[Block]:
    """The blocks of a table of values."""
    if {"FIELD", "VALUE"} <= records.columns.keys():
        fields = records.texts("FIELD")
        for field in pd.unique(fields):
            part = records.where(fields == field)
            name = field_of(field) or key(field)
            unit = "bp" if name == SPREAD else None
            yield _block(part, "long", [Column(name, part.columns["VALUE"], spread_unit=unit)])
    elif spreads := [n for n in records.columns if _SPREAD_COLUMN.fullmatch(n) or field_of(n) == SPREAD]:
        records.require(notes, "a file of CDS spreads", DATE="date")
        yield from _spread_blocks(records, spreads)
    else:
        columns = [Column(field_of(n) or n, cells) for n, cells in records.columns.items() if n not in ROLES]
        is_yahoo = "ADJ_CLOSE" in records.columns or "CLOSE" in records.columns
        layout = "yahoo" if is_yahoo else "table" if "DATE" in records.columns else "snapshot"
        has_lines = any(USES[c.field].table == "raw.statements" for c in columns if c.field in USES)
        if has_lines and {"PERIOD_END", "PUBLISHED"} & records.columns.keys():
            layout = "statements"
            _check_statement_columns(records, {column.field for column in columns}, notes)
        yield _block(records, layout, columns)


def _check_statement_columns(records: Records, fields: set[str], notes: Notes) -> None:
    if "DATE" not in records.columns:
        records.require(notes, "a table of statements", PERIOD_END="period_end")
    present = {USES[field].field for field in fields if field in USES}
    debts = {"BS_ST_BORROW", "BS_LT_BORROW"}
    if len(present & debts) == 1 and "SHORT_AND_LONG_TERM_DEBT" not in present:
        records.require(
            notes, "a table of statements", **dict.fromkeys(debts - present, (debts - present).pop())
        )
    wanted = {
        *debts,
        "BS_TOT_ASSET",
        "TOTAL_EQUITY",
        "EBIT",
        "IS_INT_EXPENSE",
        "SALES_REV_TURN",
        "CUR_MKT_CAP",
    }
    if (missing := sorted(wanted - present)) and not notes.path.startswith(FEEDS_PREFIX):
        notes.warn(f"it has no column {', '.join(missing)}.", records.sheet.name, records.header_row)


def _block(records: Records, layout: str, columns: list[Column]) -> Block:
    return Block(
        layout,
        records.sheet.name,
        records.rows,
        columns,
        dates=records.columns.get("PERIOD_END", records.columns.get("DATE")),
        securities=records.texts("SECURITY"),
        published=records.columns.get("PUBLISHED"),
        months=records.columns.get("MONTHS"),
        currencies=records.columns.get("CURRENCY"),
        units=records.units,
    )


def _spread_blocks(records: Records, spreads: list[str]) -> Iterator[Block]:
    """Only the senior 5-year dollar contract is CDS_SPREAD_BP. Others carry their terms in their name."""
    terms = np.full(len(records.rows), "", dtype=object)
    for role, standard in _CONTRACT_TERMS.items():
        stated = np.array([term.upper() for term in records.texts(role)], dtype=object)
        terms += np.where(np.isin(stated, [*standard, ""]), "", "_" + stated)
    if "DOCCLAUSE" in records.columns:
        clauses = records.texts("DOCCLAUSE")
        rank = pd.Series([_DOC_CLAUSES.index(c) if c in _DOC_CLAUSES else 9 for c in clauses])
        best = rank.groupby([records.texts("SECURITY"), records.texts("DATE"), terms]).transform("min")
        terms += np.where(rank == best, "", "_" + clauses)
    for term in pd.unique(terms):
        part, columns = records.where(terms == term), []
        for name in spreads:
            match = _SPREAD_COLUMN.fullmatch(name)
            odd = term + (f"_{match[1]}" if match and match[1] not in (None, "5Y") else "")
            field = f"SPREAD{odd}_BP" if odd else SPREAD
            columns.append(Column(field, part.columns[name], spread_unit="unstated" if match else "bp"))
        if not term and "UPFRONT" in part.columns and not all(map(is_blank, part.columns["UPFRONT"])):
            columns.append(Column("UPFRONT", part.columns["UPFRONT"]))
        yield _block(part, "cds_spreads", columns)
