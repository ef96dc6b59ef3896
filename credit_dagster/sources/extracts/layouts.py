"""A file's bytes to what they say, sheet by sheet."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field

import pandas as pd

from credit_dagster.sources.extracts.blocks import Block, Run, parse_blocks
from credit_dagster.sources.extracts.cells import Sheet, read_sheets
from credit_dagster.sources.extracts.financial_analysis import period_row, statement_blocks
from credit_dagster.sources.extracts.lists import list_kind, read_list
from credit_dagster.sources.extracts.migration_matrix import read_matrix
from credit_dagster.sources.extracts.notes import Notes
from credit_dagster.sources.extracts.numbers import text
from credit_dagster.sources.extracts.rating_changes import EXPORT_CAP, rating_rows
from credit_dagster.sources.extracts.records import find_records, record_blocks, with_securities
from credit_dagster.sources.extracts.securities import find_security
from credit_dagster.sources.extracts.series import series_blocks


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


def understand(content: bytes, aliases: Mapping[str, str], notes: Notes) -> Extract:
    """Read a file. Raises `Unreadable` if it holds no data or leaves its meaning in doubt."""
    sheets, extract = read_sheets(content, notes), Extract()
    blocks = list(statement_blocks(sheets, notes))
    for sheet in sheets:
        if period_row(sheet) is None:
            blocks += _read_sheet(sheet, extract, aliases, notes)
    extract.runs = parse_blocks(blocks, sheets[0].delimiter if sheets else "", notes)
    if not extract.layouts:
        if notes.problems:
            first = notes.problems[0]
            raise notes.refuse(f"it holds no usable data: {first.message}", first.sheet, first.row)
        raise notes.refuse(_why_empty(sheets))
    return extract


def _read_sheet(sheet: Sheet, extract: Extract, aliases: Mapping[str, str], notes: Notes) -> list[Block]:
    if (matrix := read_matrix(sheet, notes)) is not None:
        extract.lists["raw.migration"].append(matrix)
        return []
    records = find_records(sheet, notes)
    if records is None:
        return series_blocks(sheet, notes)
    if not len(records.rows):
        return []
    columns = records.columns.keys()
    if {"AGENCY", "LAST_RATING"} & columns or {"RATING", "RATING_TYPE"} <= columns:
        if len(records.rows) == EXPORT_CAP:
            notes.warn(
                f"it has exactly {EXPORT_CAP:,} rows, the terminal's export cap, so actions are probably "
                "missing. Export shorter date ranges."
            )
        extract.ratings.append(rating_rows(records, notes))
    elif kind := list_kind(records):
        extract.lists[kind.table].append(read_list(kind, records, aliases, notes))
    else:
        records.require(notes, "a table of values", SECURITY="ticker")
        return list(record_blocks(with_securities(records, notes), notes))
    return []


def _why_empty(sheets: list[Sheet]) -> str:
    words = [
        text(cell) for sheet in sheets for cell in sheet.cells[:200, :200].ravel() if isinstance(cell, str)
    ]
    if any(word.startswith(("#N/A", "#NAME")) for word in words) and any(map(find_security, words)):
        return (
            "it holds no data, only empty Bloomberg formulas: it was saved without the add-in, or before "
            "the values arrived. Refresh it on the terminal and save it again."
        )
    return (
        "it holds no data in a known layout: no date column with values beside it, "
        "and no rows under a header with a ticker column."
    )
