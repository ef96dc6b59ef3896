"""Blocks of cells whose meaning is known, and the runs of values that they parse into."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd

from credit_dagster.arrays import Array
from credit_dagster.sources.extracts.cells.dates import (
    NO_DATE,
    as_local_days,
    day_comes_first,
    foreign_time_zone,
    parse_dates,
)
from credit_dagster.sources.extracts.cells.numbers import Numbers, decimal_mark, is_blank, parse_numbers, text
from credit_dagster.sources.extracts.cells.units import UNSTATED, Units, currency_of, scale_of
from credit_dagster.sources.extracts.cells.vocabulary import SPREAD
from credit_dagster.sources.extracts.notes import Notes

TO_BASIS_POINTS = {"bp": 1.0, "percent": 100.0, "fraction": 1e4}
Origin = Literal["cells", "name", "doubtful_name"]
"""Where a column's security came from: the sheet or a hint, the name of its file or tab, or text that may be none."""


@dataclass(frozen=True)
class Column:
    field: str
    cells: Array
    security: str = ""
    spread_unit: str | None = None
    """For CDS spreads: `bp`, or `unstated` where the values must show it."""
    header: str = ""
    """What a hint must call it."""
    origin: Origin = "cells"
    kind: str = ""
    """What its file's or tab's name, or its vendor's layout, says that its prices are."""
    units: Units = UNSTATED
    """Where they differ from its block's."""


@dataclass(frozen=True)
class Block:
    """Columns that share their rows. Arrays hold one unparsed cell for each row."""

    layout: str
    sheet: str
    rows: Array
    columns: list[Column]
    dates: Array | None = None
    securities: Array | None = None
    published: Array | None = None
    months: Array | None = None
    currencies: Array | None = None
    scales: Array | None = None
    units: Units = UNSTATED
    ends_year: Array | None = None
    """1 for a statement that ends a fiscal year, 0 for one that does not, and NaN where the file does not say."""
    dates_may_be_blank: bool = False
    vendor: str = ""
    labels: Collection[str] = ()
    """Its headers as keys, by which a vendor knows its own files."""


@dataclass(frozen=True)
class Run:
    """The values of one field of one security."""

    layout: str
    sheet: str
    security: str
    field: str
    rows: Array
    dates: Array
    published: Array
    months: Array
    values: Array
    """NaN where the cell holds text."""
    is_percent: Array
    cells: Array
    ends_year: Array
    units: Units
    column: Column
    period_basis: str | None = None
    """For a lone statement of no stated length: `assumed` where it is a year by default, else `unknown`."""

    def where(self, keep: Array) -> "Run":
        arrays = ("rows", "dates", "published", "months", "values", "is_percent", "cells", "ends_year")
        return self if keep.all() else replace(self, **{name: getattr(self, name)[keep] for name in arrays})


def parse_blocks(blocks: list[Block], delimiter: str, notes: Notes) -> list[Run]:
    """Parse a file's blocks with one decimal mark and one date order."""
    dated = [cells for block in blocks for cells in (block.dates, block.published) if cells is not None]
    day_first = day_comes_first(dated, notes)
    mark = decimal_mark((column.cells for block in blocks for column in block.columns), delimiter, notes)
    unit = _five_year_unit(blocks, mark)
    return [run for block in blocks for run in _runs(block, day_first, mark, unit, notes)]


def _dates(
    block: Block, cells: Array | None, what: str, day_first: bool, notes: Notes
) -> tuple[Array, Array]:
    """A column of dates, and the rows that survive it. A blank one drops its row, unless it may be blank."""
    keep = np.ones(len(block.rows), dtype=bool)
    if cells is None:
        return np.full(len(keep), NO_DATE), keep
    days = parse_dates(cells, day_first)
    name = "period end" if (what, block.layout) == ("date", "statements") else what
    days = as_local_days(days, cells) if name == "date" else days
    for i in np.flatnonzero(np.isnat(days)):
        if (what == "date" and not block.dates_may_be_blank) or not is_blank(cells[i]):
            keep[i] = False
            if not is_blank(cells[i]) or any(not is_blank(column.cells[i]) for column in block.columns):
                where = "the row" if block.rows[i] else f"the column after {text(cells[i - 1])}"
                cause = (
                    f"the {name} {text(cells[i])!r} cannot be read."
                    if text(cells[i])
                    else f"{where} has no {name}."
                )
                notes.drop(cause, block.sheet, int(block.rows[i]))
    return days, keep


def _groups(block: Block) -> Iterator[tuple[str | None, Units, Array]]:
    """The rows that share a security, a currency and a scale."""
    columns = (block.securities, block.currencies, block.scales)
    codes = np.zeros(len(block.rows), dtype=np.int64)
    for cells in (cells for cells in columns if cells is not None):
        codes = pd.factorize(codes * len(codes) + pd.factorize(cells)[0])[0]
    order = np.argsort(codes, kind="stable")
    for group in np.split(order, np.flatnonzero(np.diff(codes[order])) + 1) if len(order) else ():
        security, currency, scale = (None if cells is None else cells[group[0]] for cells in columns)
        units = Units(currency=None if currency is None or is_blank(currency) else currency_of(currency))
        if scale is not None and not is_blank(scale):
            units |= scale_of(scale)
        yield security, units, group


def _runs(block: Block, day_first: bool, mark: str, spread_unit: str | None, notes: Notes) -> Iterator[Run]:
    dates, dated = _dates(block, block.dates, "date", day_first, notes)
    published, released = _dates(block, block.published, "publication date", day_first, notes)
    months = np.full(len(dates), np.nan)
    if block.months is not None:
        lengths = parse_numbers(block.months, mark)
        months = np.where(lengths.bad, 0, lengths.values)  # No statement is that long, so its row is named.
    ends_year = np.full(len(dates), np.nan) if block.ends_year is None else block.ends_year
    parsed = []
    for column in block.columns:
        numbers = parse_numbers(column.cells, mark)
        if column.spread_unit:
            numbers = _in_basis_points(numbers, column, spread_unit, block.sheet, notes)
        is_given = numbers.bad | ~np.isnan(numbers.values)
        parsed.append((column, numbers, dated & released & is_given))
    for security, units, group in _groups(block):
        zone = None if block.dates is None else foreign_time_zone(block.dates[group])
        shared = block.units | Units(time_zone=zone)
        for column, numbers, keep in parsed:
            if len(at := group[keep[group]]):
                yield Run(
                    block.layout,
                    block.sheet,
                    column.security if security is None else security,
                    column.field,
                    block.rows[at],
                    dates[at],
                    published[at],
                    months[at],
                    numbers.values[at],
                    numbers.is_percent[at],
                    column.cells[at],
                    ends_year[at],
                    units | column.units | shared,
                    column,
                )


def _typical(numbers: Numbers) -> float:
    known = numbers.values[(numbers.values > 0) & ~numbers.is_percent]
    return float(np.median(known)) if len(known) else np.inf


def _unit_of(typical: float, column: Column) -> str | None:
    """Spreads come as 138, 1.38% or 0.0138. A bare 1.38 could be either of the first two."""
    if column.spread_unit == "bp":
        return "bp" if typical >= 3 else None
    return "bp" if typical > 25 else None if typical >= 0.1 else "fraction"


def _five_year_unit(blocks: list[Block], mark: str) -> str | None:
    """The other tenors of a file are in that unit too, however small they are."""
    columns = [column for block in blocks for column in block.columns if column.spread_unit]
    if all(column.field == SPREAD for column in columns):
        return None
    typicals = [(_typical(parse_numbers(c.cells, mark)), c) for c in columns if c.field == SPREAD]
    return next((_unit_of(typical, column) for typical, column in typicals if np.isfinite(typical)), None)


def _in_basis_points(
    numbers: Numbers, column: Column, usual: str | None, sheet: str, notes: Notes
) -> Numbers:
    typical = _typical(numbers)
    unit = notes.hint_on(sheet).spread_unit or (column.field != SPREAD and usual) or _unit_of(typical, column)
    if unit is None and column.field != SPREAD:
        notes.leave_out(sheet, column.header)
        return replace(numbers, values=np.full(len(numbers.values), np.nan))
    if unit is None:
        reason = f"its CDS spreads are around {typical:g}, which leaves their unit in doubt."
        notes.doubt(reason, notes.key_on(sheet, "spread_unit"))
    factors = np.where(numbers.is_percent, 1e4, TO_BASIS_POINTS[unit or "bp"])
    values = np.where(factors == 1, numbers.values, np.round(numbers.values * factors, 8))
    return Numbers(values, numbers.bad, np.zeros(len(values), dtype=bool))
