"""The blocks of a table that holds values: prices, spreads, statements, snapshots."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from credit_dagster.sources.extracts.cells.numbers import is_blank
from credit_dagster.sources.extracts.cells.units import Units
from credit_dagster.sources.extracts.cells.vocabulary import (
    IMPLIED_RATING,
    RATING_FIELDS,
    ROLES,
    SPREAD,
    USES,
    field_of,
    key,
)
from credit_dagster.sources.extracts.layouts.columns import Block, Column
from credit_dagster.sources.extracts.layouts.tables import Table, with_securities
from credit_dagster.statement_lines import LINES, LONG_DEBT, SHORT_DEBT, TOTAL_DEBT

ENDS_YEAR = "ends_year"
"""A column that a vendor's layout may add. No header has this spelling."""
_SPREAD_COLUMN = re.compile(r"(?:PAR_?|CDS_)?SPREAD_?(\d+[YM])?")
_DOC_CLAUSES = ("XR14", "XR", "MR14", "MR")
_TERM_COLUMNS = {"TENOR": "TENOR HORIZON TERM MATURITY", "TIER": "TIER SENIORITY RANK RANKING DEBT_TYPE"}
_SENIOR = re.compile(r"|SNRFOR|UNSUBORDINATED|(SR|SNR|SEN|SENIOR)?_?(UNSEC\w*)?")
_DESCRIBING = ("SECURITY", "DATE", "PERIOD_END", "PUBLISHED", "MONTHS", "CURRENCY", ENDS_YEAR)
_MAIN_LINES = ("CUR_MKT_CAP", *(line.mnemonic for line in LINES if line.is_main))


def value_blocks(table: Table) -> Iterator[Block]:
    table.require("a table of values", SECURITY="ticker")
    table = with_securities(table)
    if "FIELD" in table and "VALUE" in table:
        yield from _long_blocks(table)
    elif spreads := [n for n in table.columns if _SPREAD_COLUMN.fullmatch(n) or field_of(n) == SPREAD]:
        table.require("a file of CDS spreads", DATE="date")
        yield from _spread_blocks(table, spreads)
    else:
        rating_dates = _rating_dates(table)
        for name, dates in rating_dates.items():
            block = _block(table, "snapshot", [_column(table, name)])
            yield replace(block, dates=table[dates], published=None, dates_may_be_blank=True)
        taken = (*rating_dates, *rating_dates.values(), *_DESCRIBING)
        names = [name for name in table.columns if name not in (*taken, *ROLES) and not table.has_read(name)]
        yield _wide_block(table, names)


def _column(table: Table, name: str) -> Column:
    return Column(
        field_of(name) or name,
        table[name],
        header=table.headers[name],
        units=table.units.get(name, Units()),
        kind=table.kind,
    )


def _rating_dates(table: Table) -> dict[str, str]:
    """For each column of ratings that has its own column of dates, that column."""
    found = {}
    for name in table.columns:
        if rating := RATING_FIELDS.get(field_of(name) or ""):
            spellings = [rating.date_field, *(f"{name}_{word}" for word in ("DATE", "DT", "EFFECTIVE_DATE"))]
            if dates := next((spelling for spelling in spellings if spelling in table.columns), None):
                found[name] = dates
    return found


def _long_blocks(table: Table) -> Iterator[Block]:
    fields, hinted = table.texts("FIELD"), table.notes.hint_on(table.sheet.name).fields
    for written in pd.unique(fields):
        part, field = table.where(fields == written), hinted.get(written, written)
        name = field_of(field) or key(field)
        table.notes.hints_used.add(("fields", written))
        if name != "IGNORE":
            unit = "bp" if name == SPREAD else None
            yield _block(part, "long", [Column(name, part["VALUE"], spread_unit=unit, header=written)])


def _wide_block(table: Table, names: list[str]) -> Block:
    columns = [_column(table, name) for name in names]
    is_yahoo = table.first_of("ADJ_CLOSE CLOSE")
    layout = "yahoo" if is_yahoo else "table" if "DATE" in table else "snapshot"
    tables = {column.field: USES[column.field].table for column in columns if column.field in USES}
    if "raw.statements" in tables.values() and table.first_of("PERIOD_END PUBLISHED"):
        layout = "statements"
        columns = _statement_columns(table, columns)
    return _block(table, layout, columns)


def _statement_columns(table: Table, columns: list[Column]) -> list[Column]:
    """One debt line without the other would pass for all the debt."""
    present = {USES[column.field].field for column in columns if column.field in USES}
    if "DATE" not in table:
        table.require("a table of statements", PERIOD_END="period_end")
    debts = {SHORT_DEBT.mnemonic, LONG_DEBT.mnemonic}
    if len(present & debts) == 1 and TOTAL_DEBT.mnemonic not in present:
        (other,), (given,) = debts - present, debts & present
        message = f"it has no column {other}, so {given} is not used either. If there is no such debt, give it as 0."
        table.notes.drop(message, table.sheet.name, table.header_number)
        columns = [each for each in columns if each.field not in USES or USES[each.field].field != given]
    if (missing := sorted(set(_MAIN_LINES) - present)) and not table.notes.is_download:
        table.notes.warn(f"it has no column {', '.join(missing)}.", table.sheet.name)
    return columns


def _block(table: Table, layout: str, columns: list[Column]) -> Block:
    return Block(
        layout,
        table.sheet.name,
        table.rows,
        columns,
        dates=table.get(table.first_of("PERIOD_END DATE")),
        securities=table.texts("SECURITY"),
        published=table.get("PUBLISHED"),
        months=table.get("MONTHS"),
        currencies=table.get("CURRENCY"),
        scales=table.get("SCALE") if any(column.field in USES for column in columns) else None,
        ends_year=table.numbers(ENDS_YEAR),
        labels={key(header) for header in table.headers.values()},
    )


def _other_tenor(written: str) -> str:
    """A bare number is years."""
    term = re.sub(
        r"(?<=\d)(\.0)? ?((M)[A-Z]*|Y[A-Z]*)?$", lambda match: match[3] or "Y", written.upper().rstrip(".")
    )
    return "" if term in ("", "5Y", "60M") else f"_{term}"


def _other_tier(written: str) -> str:
    return "" if _SENIOR.fullmatch(key(written)) else f"_{key(written)}"


def _spread_blocks(table: Table, spreads: list[str]) -> Iterator[Block]:
    """Only the senior 5-year contract is CDS_SPREAD_BP. Others carry their terms in their name."""
    table = table.renamed(_TERM_COLUMNS)
    tenors, tiers = (pd.Series(table.texts(role), dtype="category") for role in _TERM_COLUMNS)
    terms = tenors.map(_other_tenor).to_numpy(object) + tiers.map(_other_tier).to_numpy(object)
    if "DOCCLAUSE" in table:
        clauses = table.texts("DOCCLAUSE")
        rank = pd.Series([_DOC_CLAUSES.index(c) if c in _DOC_CLAUSES else 9 for c in clauses])
        best = rank.groupby([table.texts("SECURITY"), table.texts("DATE"), terms]).transform("min")
        terms += np.where(rank == best, "", "_" + clauses)
    others = [name for name in table.columns if name == "UPFRONT" or field_of(name) == IMPLIED_RATING]
    sides = [name for name in table.columns if field_of(name) in ("PX_BID", "PX_ASK")]
    for term in pd.unique(terms):
        part, columns = table.where(terms == term), []
        for name in spreads:
            match = _SPREAD_COLUMN.fullmatch(name)
            odd = term + (f"_{match[1]}" if match and match[1] not in (None, "5Y") else "")
            field = f"SPREAD{odd}_BP" if odd else SPREAD
            stated = term.replace("_", " ").strip() or ("5Y" if "TENOR" in table else "")
            header = f"{table.headers[name]} for {stated}" if stated else table.headers[name]
            unit = "unstated" if match else "bp"
            columns.append(Column(field, part[name], spread_unit=unit, header=header))
        if not term:
            columns += [replace(_column(part, name), kind="cds", spread_unit=unit) for name in sides]
            columns += [_column(part, name) for name in others if not all(map(is_blank, part[name]))]
        yield _block(part, "cds_spreads", columns)
