"""The blocks of a table of records that holds values: prices, spreads, statements, snapshots."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from credit_dagster.sources.extracts.cells.numbers import holds_numbers, is_blank, parse_numbers
from credit_dagster.sources.extracts.cells.vocabulary import (
    IMPLIED_RATING,
    RATING_FIELDS,
    ROLES,
    SPREAD,
    USES,
    field_of,
    key,
)
from credit_dagster.sources.extracts.layouts.columns import Block, Column, Units
from credit_dagster.sources.extracts.layouts.tables import Records
from credit_dagster.sources.extracts.notes import Notes
from credit_dagster.statement_lines import LINES, LONG_DEBT, SHORT_DEBT, TOTAL_DEBT

LARGEST_MM = 2e7
"""No firm's figure is larger, in USD millions."""
ENDS_YEAR = "ends year"
"""A column that a vendor's layout may add. No header has this spelling."""
_SPREAD_COLUMN = re.compile(r"(?:PAR_?|CDS_)?SPREAD_?(\d+[YM])?")
_DOC_CLAUSES = ("XR14", "XR", "MR14", "MR")
_CONTRACT_TERMS = {"TENOR": ("5Y", "5", "5YR"), "CURRENCY": ("USD",), "TIER": ("SNRFOR", "SR", "SENIOR")}
_DESCRIBING = ("SECURITY", "DATE", "PERIOD_END", "PUBLISHED", "MONTHS", "CURRENCY", ENDS_YEAR)
_MAIN_LINES = ("CUR_MKT_CAP", *(line.mnemonic for line in LINES if line.is_main))


def record_blocks(records: Records, notes: Notes) -> Iterator[Block]:
    if {"FIELD", "VALUE"} <= records.columns.keys():
        records.leave_out_all_but([*_DESCRIBING, "VALUE"], notes)
        yield from _long_blocks(records, notes)
    elif spreads := [n for n in records.columns if _SPREAD_COLUMN.fullmatch(n) or field_of(n) == SPREAD]:
        records.require(notes, "a file of CDS spreads", DATE="date")
        yield from _spread_blocks(records, spreads, notes)
    else:
        rating_dates = _rating_dates(records)
        for name, dates in rating_dates.items():
            block = _block(records, "snapshot", [_column(records, name)])
            yield replace(block, dates=records.columns[dates], published=None, dates_may_be_blank=True)
        others = [
            n for n in records.columns if n not in (*rating_dates, *rating_dates.values(), *_DESCRIBING)
        ]
        yield _wide_block(
            records, [n for n in others if n not in ROLES or holds_numbers(records.columns[n])], notes
        )


def _column(records: Records, name: str) -> Column:
    is_stooq_volume = records.headers[name] == "<VOL>"
    return Column(
        "PX_VOLUME" if is_stooq_volume else field_of(name) or name,
        records.columns[name],
        header=records.headers[name],
        units=records.column_units.get(name, Units()),
        kind="equity" if "PERMNO" in records.columns or "GVKEY" in records.columns else "",
    )


def _rating_dates(records: Records) -> dict[str, str]:
    """For each column of ratings that has its own column of dates, that column."""
    found = {}
    for name in records.columns:
        if rating := RATING_FIELDS.get(field_of(name) or ""):
            spellings = [rating.date_field, *(f"{name}_{word}" for word in ("DATE", "DT", "EFFECTIVE_DATE"))]
            if dates := next((spelling for spelling in spellings if spelling in records.columns), None):
                found[name] = dates
    return found


def _long_blocks(records: Records, notes: Notes) -> Iterator[Block]:
    fields, hinted = records.texts("FIELD"), notes.hint_on(records.sheet.name).fields
    for written in pd.unique(fields):
        part, field = records.where(fields == written), hinted.get(written, written)
        name = field_of(field) or key(field)
        if name != "IGNORE":
            unit = "bp" if name == SPREAD else None
            yield _block(
                part, "long", [Column(name, part.columns["VALUE"], spread_unit=unit, header=written)]
            )


def _wide_block(records: Records, names: list[str], notes: Notes) -> Block:
    columns = [_column(records, name) for name in names]
    is_yahoo = "ADJ_CLOSE" in records.columns or "CLOSE" in records.columns
    layout = "yahoo" if is_yahoo else "table" if "DATE" in records.columns else "snapshot"
    tables = {column.field: USES[column.field].table for column in columns if column.field in USES}
    if "raw.statements" in tables.values() and {"PERIOD_END", "PUBLISHED"} & records.columns.keys():
        layout = "statements"
        _check_statement_columns(records, {USES[field].field for field in tables}, notes)
    block = _block(records, layout, columns)
    money = [c.cells for c in columns if tables.get(c.field) in ("raw.statements", "raw.market_caps")]
    is_bql = key(records.headers["SECURITY"]) == "ID"
    if is_bql and any((parse_numbers(cells, ".").values > LARGEST_MM).any() for cells in money):
        return replace(block, units=replace(block.units, scale="units"))  # BQL has no other scale.
    return block


def _check_statement_columns(records: Records, present: set[str], notes: Notes) -> None:
    if "DATE" not in records.columns:
        records.require(notes, "a table of statements", PERIOD_END="period_end")
    debts = {SHORT_DEBT.mnemonic, LONG_DEBT.mnemonic}
    if len(present & debts) == 1 and TOTAL_DEBT.mnemonic not in present:
        (other,) = debts - present
        records.require(notes, "a table of statements", **{other: other})
    if (missing := sorted(set(_MAIN_LINES) - present)) and not notes.is_download:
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
        ends_year=records.columns.get(ENDS_YEAR),
    )


def _spread_blocks(records: Records, spreads: list[str], notes: Notes) -> Iterator[Block]:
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
    others = [name for name in records.columns if name == "UPFRONT" or field_of(name) == IMPLIED_RATING]
    sides = [name for name in records.columns if field_of(name) in ("PX_BID", "PX_ASK")]
    records.leave_out_all_but([*_DESCRIBING, *_CONTRACT_TERMS, *spreads, *others, *sides], notes)
    for term in pd.unique(terms):
        part, columns = records.where(terms == term), []
        for name in spreads:
            match = _SPREAD_COLUMN.fullmatch(name)
            odd = term + (f"_{match[1]}" if match and match[1] not in (None, "5Y") else "")
            field = f"SPREAD{odd}_BP" if odd else SPREAD
            header = records.headers[name] + (f" for {term.replace('_', ' ').strip()}" if term else "")
            unit = "unstated" if match else "bp"
            columns.append(Column(field, part.columns[name], spread_unit=unit, header=header))
        if not term:
            columns += [replace(_column(part, name), kind="cds", spread_unit=unit) for name in sides]
            columns += [_column(part, name) for name in others if not all(map(is_blank, part.columns[name]))]
        yield _block(part, "cds_spreads", columns)
