"""Bytes to sheets of cells. The format is told by content, never by the file's name."""

import csv
import io
import re
import zipfile
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from itertools import islice
from typing import Any

import chardet
import numpy as np
from python_calamine import CalamineWorkbook, SheetVisibleEnum

from credit_dagster.arrays import Array
from credit_dagster.sources.extracts.cells.vocabulary import role_of
from credit_dagster.sources.extracts.cells.workbooks import error_cells
from credit_dagster.sources.extracts.notes import Notes, Unreadable

MAX_FILE_BYTES = 256 * 2**20
MAX_UNPACKED_BYTES = 1024 * 2**20
MAX_CELLS = 30_000_000

_ENCODINGS = ("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
_SETTINGS = ("CURRENCY", "SCALE", "NAME", "SECURITY")
_SAMPLE_LINES = 30


@dataclass(frozen=True)
class Sheet:
    name: str
    """The tab's name; empty for a text file."""
    cells: Array
    """A grid of text, numbers and dates, with "" for blanks."""
    used: Array
    """The cells that a layout has taken. All others are named as left out."""
    delimiter: str = ""
    first_row: int = 1
    """The file's number for row 0."""
    owners: Mapping[int, str] = field(default_factory=dict)
    """The securities that hints give to columns."""
    is_turned: bool = False
    is_hidden: bool = False
    passed_over: set[int] = field(default_factory=set)
    """Rows that are left out, and that a message has named already."""

    @classmethod
    def of(cls, name: str, rows: Any, **more: Any) -> "Sheet":
        cells = np.array(rows, dtype=object)
        return cls(name, cells, np.zeros(cells.shape, dtype=bool), **more)

    def take(self, rows: Any, columns: Any) -> Any:
        self.used[rows, columns] = True
        return self.cells[rows, columns]

    def turned(self, top: int = 0, left: int = 0) -> "Sheet":
        """With its rows as columns, from a corner on."""
        cells, used = self.cells[top:, left:].T, self.used[top:, left:].T
        return Sheet(self.name, cells, used, self.delimiter, is_turned=True)

    def row_numbers(self, rows: Array) -> Array:
        """As the file counts them; 0 where they are really its columns."""
        return 0 * rows if self.is_turned else rows + self.first_row

    def column_name(self, column: int) -> str:
        from xlsxwriter.utility import xl_col_to_name

        return f"row {column + 1}" if self.is_turned else f"column {xl_col_to_name(column)}"


def check_size(size: int, notes: Notes) -> None:
    if size > MAX_FILE_BYTES:
        raise notes.refuse(f"it is over the limit of {MAX_FILE_BYTES >> 20} MB. Split it.")


def read_sheets(content: bytes, notes: Notes) -> list[Sheet]:
    """The sheets of an xlsx, xls or delimited text file."""
    check_size(len(content), notes)
    if not content.strip():
        raise notes.refuse("the file is empty.")
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return _workbook(content, notes)
    return [_delimited(_decode(content, notes), notes)]


def _check_cells(count: int, notes: Notes) -> None:
    if count > MAX_CELLS:
        raise notes.refuse(f"it spans over the limit of {MAX_CELLS:,} cells. Split it.")


def _workbook(content: bytes, notes: Notes) -> list[Sheet]:
    sheets, total, errors = [], 0, {}
    try:
        if content.startswith(b"PK"):
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
                    reason = f"it unpacks to over the limit of {MAX_UNPACKED_BYTES >> 20} MB. Split it."
                    raise notes.refuse(reason)
                if not {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
                    return read_sheets(_only_file(archive, notes), notes)
                errors = error_cells(archive, partial(_check_cells, notes=notes))
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(content))
        for tab in workbook.sheets_metadata:
            sheet = workbook.get_sheet_by_name(tab.name)
            total += (sheet.total_height + 1) * (sheet.total_width + 1)
            _check_cells(total, notes)
            if rows := sheet.to_python(skip_empty_area=False):
                for (row, column), error in errors.get(tab.name, {}).items():
                    rows[row][column] = error
                is_hidden = tab.visible != SheetVisibleEnum.Visible
                sheets.append(Sheet.of(tab.name.strip(), rows, is_hidden=is_hidden))
    except (Unreadable, KeyboardInterrupt):
        raise
    except BaseException as error:  # The parser is Rust, and its panics are not Exceptions.
        raise notes.refuse(
            f"it is not a whole workbook ({error}). It may be half copied, damaged or password-protected."
        ) from None
    return sheets


def _only_file(archive: zipfile.ZipFile, notes: Notes) -> bytes:
    files = [each for each in archive.infolist() if not (each.is_dir() or "__MACOSX" in each.filename)]
    if len(files) != 1 or not re.search(r"\.(csv|tsv|txt)$", files[0].filename, re.IGNORECASE):
        raise notes.refuse("it is a zip archive of more than one CSV file, or of another kind. Unzip it.")
    check_size(files[0].file_size, notes)
    if (content := archive.read(files[0])).startswith(b"PK"):
        raise notes.refuse("it is a zip archive of an archive. Unzip it.")
    return content


def _decode(content: bytes, notes: Notes) -> str:
    found = chardet.detect(content, max_bytes=len(content), include_encodings=_ENCODINGS)["encoding"]
    if found == "Windows-1252" and not notes.hint.encoding:
        reason = "it is not Unicode, so it was read as Windows-1252. If names look wrong, give its code page."
        notes.suggest(reason, ("encoding",))
    try:
        text = content.decode(notes.hint.encoding or found or "utf-8", errors="replace")
    except LookupError:
        raise notes.refuse(f"the hinted encoding {notes.hint.encoding!r} does not exist.") from None
    text = text.lstrip("\ufeff").rstrip("\x1a")
    if "\x00" in text:
        raise notes.refuse("it is neither a workbook nor delimited text, or is still being copied.")
    if re.match(r"\s*(<\?xml|<html|<!doctype|<table|%PDF)", text, re.IGNORECASE):
        raise notes.refuse("it is a web page, XML or PDF. Open it in Excel and save it as xlsx or CSV.")
    return text


def _delimiter(text: str) -> str:
    lines = filter(str.strip, io.StringIO(text[:100_000], newline=None))
    sample = "".join(islice(lines, _SAMPLE_LINES))
    if set(sample).isdisjoint(";\t|"):
        return ","
    import clevercsv  # It is slow to import, and most files leave no choice.

    dialect = clevercsv.Detector().detect(sample, delimiters=list(",;\t|"))
    return (dialect and dialect.delimiter) or ","


def _delimited(text: str, notes: Notes) -> Sheet:
    try:
        declared = re.match(r'"?sep=(.)"?[ \t]*(?=[\r\n])', text, re.IGNORECASE)
        delimiter = declared[1] if declared else _delimiter(text)
        body = text[declared.end() :] if declared else text
        _check_cells(body.count(delimiter) + body.count("\n"), notes)
        reader = csv.reader(io.StringIO(body, newline=""), delimiter=delimiter, skipinitialspace=True)
        rows = list(reader)
    except csv.Error as error:
        raise notes.refuse(f"it is not valid delimited text ({error}). Look for a stray quote.") from None
    if reader.line_num != len(rows):
        for number, row in enumerate(rows, 1):
            if any(cell.count("\n") > 0 and cell.count(delimiter) >= 2 for cell in row):
                raise notes.refuse("a quote is opened and swallows the rows after it.", row=number)
    widths = Counter(map(len, rows))
    if len(widths) > 1:
        width = max(widths)
        _check_cells(width * len(rows), notes)
        _check_ragged(rows, widths, body, notes)
        rows = [row + [""] * (width - len(row)) for row in rows]
    return Sheet.of("", rows, delimiter=delimiter)


def _check_ragged(rows: list[list[str]], widths: Counter[int], text: str, notes: Notes) -> None:
    """A row with more fields than its header has had its values shifted; a short last row was cut off."""
    usual = max((width for width in widths if width > 1), key=widths.__getitem__, default=1)
    if 0 < len(rows[-1]) < usual and not text.endswith(("\n", "\r")) and re.search(r"\d", rows[-1][0]):
        raise notes.refuse("the last row is cut short: the file looks half copied.", row=len(rows))
    headers = [row for row in rows[:50] if len(row) > 1 and not any(re.match(r"-?\d", c) for c in row)]
    # "Currency,EUR" is a setting, and no header.
    headers = [row for row in headers if len(row) > 2 or role_of(row[1]) or role_of(row[0]) not in _SETTINGS]
    of_lists = [row for row in headers if {"SECURITY"} < set(map(role_of, row)) - {None}]
    allowed = max(map(len, of_lists[:1] or headers), default=usual)
    for number, row in enumerate(rows, 1):
        if len(row) > allowed and any(cell.strip() for cell in row[allowed:]):
            raise notes.refuse(
                f"it has {len(row)} fields where the header has {allowed}. Quote values that hold the separator.",
                row=number,
            )
