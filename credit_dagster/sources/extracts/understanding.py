"""A file's bytes to what they say, sheet by sheet."""

from collections import defaultdict
from dataclasses import dataclass, field, replace

import pandas as pd

from credit_dagster.securities import find_security
from credit_dagster.sources.edgar.documents import is_json
from credit_dagster.sources.edgar.instances import is_instance
from credit_dagster.sources.edgar.reading import read_document
from credit_dagster.sources.extracts import vendors
from credit_dagster.sources.extracts.cells.numbers import holds_numbers, text
from credit_dagster.sources.extracts.cells.sheets import Sheet, read_sheets
from credit_dagster.sources.extracts.layouts.columns import Block, Run, parse_blocks
from credit_dagster.sources.extracts.layouts.hinted import as_hinted
from credit_dagster.sources.extracts.layouts.leftovers import name_the_rest, stated_units
from credit_dagster.sources.extracts.layouts.migration_matrix import read_matrix
from credit_dagster.sources.extracts.layouts.periods_across import period_row, statement_blocks
from credit_dagster.sources.extracts.layouts.ratings import is_rating_table, rating_rows
from credit_dagster.sources.extracts.layouts.series import series_blocks
from credit_dagster.sources.extracts.layouts.series_labels import is_label
from credit_dagster.sources.extracts.layouts.tables import find_sideways_table, find_table
from credit_dagster.sources.extracts.layouts.typed_lists import list_kind, read_list
from credit_dagster.sources.extracts.layouts.value_tables import value_blocks
from credit_dagster.sources.extracts.notes import Notes


@dataclass
class Extract:
    """What was understood, in the file's own terms."""

    runs: list[Run] = field(default_factory=list)
    ratings: list[pd.DataFrame] = field(default_factory=list)
    lists: dict[str, list[pd.DataFrame]] = field(default_factory=lambda: defaultdict(list))

    @property
    def layouts(self) -> list[str]:
        found = {run.layout for run in self.runs} | {table.removeprefix("raw.") for table in self.lists}
        return sorted(found | ({"rating_changes"} if self.ratings else set()))


def understand(content: bytes, notes: Notes) -> Extract:
    """Read a file. Raises `Unreadable` if it holds no data in a known layout."""
    if is_json(content) or is_instance(content):
        return Extract(lists={table: [rows] for table, rows in read_document(content, notes).items()})
    sheets, extract = read_sheets(content, notes), Extract()
    notes.has_tabs = len(sheets) > 1
    _check_hinted_tabs(sheets, notes)
    sheets = [as_hinted(sheet, notes) for sheet in sheets if not notes.hint_on(sheet.name).ignore]
    sheets = [vendors.apply("plain_sheet", sheet) for sheet in sheets]
    blocks = list(statement_blocks(sheets, notes))
    blocks += [
        block for sheet in sheets if not period_row(sheet) for block in _read_sheet(sheet, extract, notes)
    ]
    units = {sheet.name: stated_units(sheet) for sheet in sheets}
    blocks = [vendors.apply("plain_block", replace(b, units=b.units | units[b.sheet]), notes) for b in blocks]
    for sheet in sheets:
        name_the_rest(sheet, notes)
    extract.runs = parse_blocks(blocks, sheets[0].delimiter if sheets else "", notes)
    if not extract.layouts:
        if notes.problems:
            first = notes.problems[0]
            raise notes.refuse(f"it holds no usable data: {first.message}", first.sheet, first.row)
        raise notes.refuse(_why_empty(sheets, notes))
    return extract


def _check_hinted_tabs(sheets: list[Sheet], notes: Notes) -> None:
    names = [sheet.name.casefold() for sheet in sheets]
    for tab in notes.hint.tabs:
        if tab.strip().casefold() not in names:
            notes.warn(f"a hint is for the tab {tab!r}, which it does not have.")


def _read_sheet(sheet: Sheet, extract: Extract, notes: Notes) -> list[Block]:
    if (matrix := read_matrix(sheet, notes)) is not None:
        extract.lists["raw.migration"].append(matrix)
        return []
    table = find_table(sheet, notes) or find_sideways_table(sheet, notes)
    if table is None and (blocks := series_blocks(sheet, notes)):
        return blocks
    if not ((table := table or find_table(sheet, notes, any_fields=True)) and len(table.at)):
        return []
    if is_rating_table(table := vendors.apply("plain_table", table)):
        extract.ratings.append(rating_rows(table))
    elif kind := list_kind(table):
        extract.lists[kind.table].append(read_list(kind, table))
    else:
        return list(value_blocks(table))
    return []


def _why_empty(sheets: list[Sheet], notes: Notes) -> str:
    words = [
        text(cell) for sheet in sheets for cell in sheet.cells[:200, :200].ravel() if isinstance(cell, str)
    ]
    if any(word.startswith(("#N/A", "#NAME")) for word in words) and any(map(find_security, words)):
        return (
            "it holds no data, only empty Bloomberg formulas: it was saved without the add-in, or before "
            "the values arrived. Refresh it on the terminal and save it again."
        )
    reason = (
        "it holds no data in a known layout: no date column with values beside it, "
        "and no rows under a header with a ticker column."
    )
    for sheet in (
        sheet for sheet in sheets if len(sheet.cells) > 1 and holds_numbers(sheet.cells[1:30].ravel())
    ):
        headers = [
            text(cell) if is_label(cell) else sheet.column_name(c) for c, cell in enumerate(sheet.cells[0])
        ]
        notes.withhold(reason, *(notes.key_on(sheet.name, "fields", header) for header in headers))
    return notes.advice.message(notes.path) if notes.has_withheld else reason
