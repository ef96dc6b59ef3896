"""A file's bytes to what they say, sheet by sheet."""

from collections import defaultdict
from dataclasses import dataclass, field, replace
from itertools import filterfalse

import numpy as np
import pandas as pd

from credit_dagster.securities import find_security
from credit_dagster.sources.edgar.documents import is_json
from credit_dagster.sources.edgar.instances import is_instance
from credit_dagster.sources.edgar.reading import read_document
from credit_dagster.sources.extracts import vendors
from credit_dagster.sources.extracts.cells.dates import looks_like_date
from credit_dagster.sources.extracts.cells.numbers import holds_numbers, text
from credit_dagster.sources.extracts.cells.sheets import Sheet, read_sheets
from credit_dagster.sources.extracts.cells.units import UNCLEAR, Units
from credit_dagster.sources.extracts.layouts.accounts import account_blocks
from credit_dagster.sources.extracts.layouts.bonds import read_bonds
from credit_dagster.sources.extracts.layouts.columns import Block, Run, parse_blocks
from credit_dagster.sources.extracts.layouts.hinted import as_hinted
from credit_dagster.sources.extracts.layouts.kinds import kind_of
from credit_dagster.sources.extracts.layouts.leftovers import name_the_rest, stated_units, titles
from credit_dagster.sources.extracts.layouts.migration_matrix import read_matrix
from credit_dagster.sources.extracts.layouts.periods_across import period_row, statement_blocks
from credit_dagster.sources.extracts.layouts.ratings import rating_rows
from credit_dagster.sources.extracts.layouts.series import series_blocks
from credit_dagster.sources.extracts.layouts.series_labels import is_label
from credit_dagster.sources.extracts.layouts.tables import find_sideways_table, find_table
from credit_dagster.sources.extracts.layouts.typed_lists import read_list
from credit_dagster.sources.extracts.layouts.value_tables import value_blocks
from credit_dagster.sources.extracts.notes import MissingColumn, Notes, Unreadable


@dataclass
class Extract:
    """What was understood, in the file's own terms."""

    runs: list[Run] = field(default_factory=list)
    ratings: list[pd.DataFrame] = field(default_factory=list)
    lists: dict[str, list[pd.DataFrame]] = field(default_factory=lambda: defaultdict(list))
    vendors: set[str] = field(default_factory=set)

    @property
    def layouts(self) -> list[str]:
        found = {run.layout for run in self.runs} | {table.removeprefix("raw.") for table in self.lists}
        return sorted(found | self.vendors | ({"rating_changes"} if self.ratings else set()))


def understand(content: bytes, notes: Notes) -> Extract:
    """Read a file. Raises `Unreadable` if it holds no data in a known layout."""
    if is_json(content) or is_instance(content):
        return Extract(lists={table: [rows] for table, rows in read_document(content, notes).items()})
    sheets, extract = read_sheets(content, notes), Extract()
    notes.has_tabs = len(sheets) > 1
    tabs = [sheet.name.casefold() for sheet in sheets]
    notes.hints_used |= {("tabs", tab) for tab in notes.hint.tabs if tab.strip().casefold() in tabs}
    sheets = [as_hinted(sheet, notes) for sheet in sheets if not notes.hint_on(sheet.name).ignore]
    sheets = [vendors.apply("plain_sheet", sheet) for sheet in sheets]
    blocks = [block for sheet in sheets for block in account_blocks(sheet, notes)]
    others = [sheet for sheet in sheets if all(block.sheet != sheet.name for block in blocks)]
    blocks += statement_blocks(others, notes)
    for sheet in sorted(filterfalse(period_row, others), key=lambda sheet: sheet.is_hidden):
        try:
            blocks += _read_sheet(sheet, extract, notes)
        except MissingColumn as error:
            if len(sheets) == 1:
                raise
            notes.drop(error.problem.message, error.problem.sheet, error.problem.row)
    units = _units_of_tabs(sheets, notes)
    blocks = [vendors.apply("plain_block", replace(b, units=b.units | units[b.sheet]), notes) for b in blocks]
    for sheet in sheets:
        name_the_rest(sheet, notes)
    extract.vendors = {block.vendor for block in blocks} - {""}
    extract.runs = parse_blocks(blocks, sheets[0].delimiter if sheets else "", notes)
    is_read = extract.lists or extract.ratings
    if not (is_read or any(map(_has_a_value, extract.runs))) and _holds_empty_formulas(sheets):
        raise notes.refuse(
            "it holds no data, only empty Bloomberg formulas: it was saved without the add-in, or before "
            "the values arrived. Refresh it on the terminal and save it again."
        )
    if not (is_read or extract.runs):
        raise _no_usable_data(sheets, notes)
    return extract


def _has_a_value(run: Run) -> bool:
    return not np.isnan(run.values).all() or any(not text(cell).startswith("#") for cell in run.cells)


def _units_of_tabs(sheets: list[Sheet], notes: Notes) -> dict[str, Units]:
    """A tab of notes may state the units of all, or only speak of some. So its scale is asked about."""
    unread = [sheet for sheet in sheets if not sheet.used.any()]
    of_notes = Units.stated_in(sheet.cells[at] for sheet in unread for at in titles(sheet))
    doubted = Units(UNCLEAR if of_notes.scale not in (None, "millions") else None, of_notes.currency)
    return {sheet.name: stated_units(sheet, notes) | doubted for sheet in sheets if sheet.used.any()}


def _read_sheet(sheet: Sheet, extract: Extract, notes: Notes) -> list[Block]:
    if (matrix := read_matrix(sheet, notes)) is not None:
        extract.lists["raw.migration"].append(matrix)
        return []
    table = find_table(sheet, notes) or find_sideways_table(sheet, notes)
    if table is None and (blocks := series_blocks(sheet, notes)):
        return blocks
    if not ((table := table or find_table(sheet, notes, any_fields=True)) and len(table.at)):
        return []
    if "BOND" in table:
        lists, blocks = read_bonds(table)
        for name, rows in lists.items():
            extract.lists[name].append(rows)
        return blocks
    kind = kind_of(table := vendors.apply("plain_table", table))
    if kind == "values":
        return list(value_blocks(table))
    if kind == "ratings":
        extract.ratings.append(rating_rows(table))
    elif sheet.is_hidden and kind.table in extract.lists:
        sheet.used[:] = False
    else:
        if kind.table == "raw.exposures" and kind.table in extract.lists:
            notes.warn(
                "its exposures are added to those of the tabs before it that have its date. "
                "To leave a tab out, hint `ignore`.",
                sheet.name,
            )
        rows = read_list(kind, table)
        extract.lists[kind.table].append(rows)
    return []


def _holds_empty_formulas(sheets: list[Sheet]) -> bool:
    words = [text(cell) for sheet in sheets for cell in sheet.cells[:200, :200].ravel()]
    return any(word.startswith(("#N/A", "#NAME")) for word in words) and any(map(find_security, words))


def _no_usable_data(sheets: list[Sheet], notes: Notes) -> Unreadable:
    if notes.problems:
        first = min(notes.problems, key=lambda problem: problem.severity != "dropped")
        return notes.refuse(f"it holds no usable data: {first.message}", first.sheet, first.row)
    reason = (
        "it holds no data in a known layout: no date column with values beside it, "
        "and no rows under a header with a ticker column."
    )
    for sheet in sheets:
        top = next((r for r, row in enumerate(sheet.cells[:30]) if (row != "").sum() > 1), 0)
        values = sheet.cells[top + 1 : top + 30].ravel()
        if not (holds_numbers(values) or any(map(looks_like_date, values))):
            continue
        cells = enumerate(sheet.cells[top])
        headers = [text(cell) if is_label(cell) else sheet.column_name(c) for c, cell in cells]
        notes.withhold(reason, *(notes.key_on(sheet.name, "fields", header) for header in headers))
    return notes.refuse(notes.advice.message(notes.path) if notes.has_withheld else reason)
