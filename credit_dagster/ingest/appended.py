"""A short cut for plain files of prices or CDS quotes that have only grown: just their new lines are parsed.

It applies only where the result is sure to equal a full reading. The old bytes are still hashed, since
nothing else can show that they are untouched.
"""

import hashlib
import re
from collections import defaultdict
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
import pyarrow as pa

from credit_dagster.engine.runner import Runner
from credit_dagster.ingest.raw_rows import add_rows
from credit_dagster.settings import FileHint, Settings
from credit_dagster.sources.extracts.cells.sheets import MAX_FILE_BYTES
from credit_dagster.sources.inbox import InboxFile, Reader
from credit_dagster.sources.issuer_list import ListedIssuer

_DAY = rb"\d{4}-\d\d-\d\d"
_FORMS = {
    "raw.prices": (rb"Date(,[A-Za-z ]+)+", rb"(,[\d.]+)+"),
    "raw.cds_quotes": (rb"date,ticker,cds_spread_bp", rb",[A-Z][A-Z0-9 .-]*,[\d.]+"),
}
"""Each table's header, and what follows the date on a line."""
_HEADERS = {table: re.compile(header + rb"(?=\r?\n" + _DAY + b",)") for table, (header, _) in _FORMS.items()}
_LINES = {table: re.compile(_DAY + rest) for table, (_, rest) in _FORMS.items()}


@dataclass(frozen=True)
class _Grown:
    file: InboxFile
    record: dict[str, Any]
    table: str
    ticker: str | None
    """The one share of a price file, whose lines do not name it."""
    last_day: date


@dataclass(frozen=True)
class _Tail:
    grown: _Grown
    header: bytes
    lines: list[bytes]
    first_row: int
    sha256: str


def load_appended(
    runner: Runner, reader: Reader, files: list[InboxFile], records: dict[str, dict[str, Any]]
) -> list[str]:
    """Load what was appended, and update those files' records in place. Returns the paths of those that grew."""
    with ThreadPoolExecutor(4) as pool:
        tails = [tail for tail in pool.map(_tail_of, _candidates(runner, reader, files, records)) if tail]
    by_header = defaultdict(list)
    for tail in tails:
        by_header[tail.header].append(tail)
    for group in by_header.values():
        _load(runner, reader.issuers, group)
    return [tail.grown.file.path for tail in tails]


def _candidates(
    runner: Runner, reader: Reader, files: list[InboxFile], records: dict[str, dict[str, Any]]
) -> list[_Grown]:
    """The files that are longer than they were, fill one table, and have no hint and no problem in any row."""
    settings = runner.settings
    longer = [
        (file, record)
        for file in files
        if (record := records.get(file.path))
        and record["in_use"]
        and record["size_bytes"] < file.size_bytes <= MAX_FILE_BYTES
        and record["read_with"] == reader.key(file.path, record["names_sought"])
        and not (settings.files and settings.hint(file.path).model_fields_set)
    ]
    if not longer:
        return []
    contents = runner.warehouse.execute(
        """
        SELECT file_id, min(name), CASE WHEN min(name) = 'raw.prices' THEN min(ticker) END, max(last_day)
        FROM meta.coverage ANTI JOIN (FROM raw.problems WHERE row IS NOT NULL OR severity != 'warning') USING (file_id)
        GROUP BY file_id HAVING max(name) = 'raw.cds_quotes' AND min(name) = max(name)
            OR max(name) = 'raw.prices' AND count(*) = 1
        """
    )
    by_id = {file_id: rest for file_id, *rest in contents.fetchall()}
    return [
        _Grown(file, record, *by_id[record["file_id"]])
        for file, record in longer
        if record["file_id"] in by_id and record["layout"] in ("yahoo", "cds_spreads")
    ]


def _tail_of(grown: _Grown) -> _Tail | None:
    """The new lines, if the old bytes are untouched and each line is plain and for a later day."""
    try:
        content = grown.file.location.read_bytes()
    except OSError:
        return None
    size, header = grown.record["size_bytes"], _HEADERS[grown.table].match(content)
    has_whole_lines = content[size - 1 : size] == content[-1:] == b"\n"
    if not (header and has_whole_lines and len(content) == grown.file.size_bytes):
        return None
    digest = hashlib.sha256(memoryview(content)[:size])
    if digest.hexdigest() != grown.record["sha256"]:
        return None
    lines, last_day, commas = content[size:].splitlines(), str(grown.last_day).encode(), header[0].count(b",")
    if not all(
        _LINES[grown.table].fullmatch(line) and line[:10] > last_day and line.count(b",") == commas
        for line in lines
    ):
        return None
    digest.update(content[size:])
    return _Tail(grown, header[0], lines, content.count(b"\n", 0, size) + 1, digest.hexdigest())


def _load(runner: Runner, issuers: Sequence[ListedIssuer], tails: list[_Tail]) -> None:
    """Read the tails of files with one header as a single file, through the ordinary reader.

    At any doubt nothing is stored, which leaves the files to be read whole.
    """
    table = tails[0].grown.table
    if table == "raw.prices":
        text = [b"Ticker," + tails[0].header]
        text += [f"{tail.grown.ticker},".encode() + line for tail in tails for line in tail.lines]
        # The tickers are known to be shares, and have been through the aliases already.
        shares = [ListedIssuer(str(tail.grown.ticker)) for tail in tails]
        reader = Reader(Settings(files={"*": FileHint(kind="equity")}), [*shares, *issuers])
    else:
        text = [tails[0].header, *(line for tail in tails for line in tail.lines)]
        reader = Reader(Settings(aliases=runner.settings.aliases), issuers)
    reading = reader.read("appended.csv", b"\n".join([*text, b""]))
    is_as_before = all(tail.grown.record["warning_count"] == len(reading.problems) for tail in tails)
    if (
        list(reading.tables) != [table]
        or not is_as_before
        or any(p.severity != "warning" for p in reading.problems)
    ):
        return
    rows = reading.tables[table]
    if not _is_in_the_same_currency(runner, table, rows, tails):
        return
    line_of_row = rows["row"].to_numpy() - 2
    owner = np.repeat(np.arange(len(tails)), [len(tail.lines) for tail in tails])[line_of_row]
    if table == "raw.prices" and rows["ticker"].to_pylist() != [tails[n].grown.ticker for n in owner]:
        return
    if len(np.unique(line_of_row)) < len(text) - 1:  # Lines of two files have merged into one value.
        return
    row_in_file = np.concatenate([tail.first_row + np.arange(len(tail.lines)) for tail in tails])[line_of_row]
    file_ids = np.array([tail.grown.record["file_id"] for tail in tails])[owner]
    rows = rows.drop_columns("row").append_column("row", pa.array(row_in_file))
    add_rows(runner.warehouse, table, rows.append_column("file_id", pa.array(file_ids)))
    runner.record.invalidate(table, rows["date"].to_numpy().min().item())
    runner.written.add(table)
    for tail, count in zip(tails, np.bincount(owner).tolist(), strict=True):
        _update_record(tail, count)


def _is_in_the_same_currency(runner: Runner, table: str, rows: pa.Table, tails: list[_Tail]) -> bool:
    """A price file's name may have given a listing that its issuer's ticker does not show."""
    if table != "raw.prices":
        return True
    stored = runner.warehouse.execute(
        "SELECT DISTINCT ticker, currency FROM raw.prices "
        "WHERE currency IS NOT NULL AND list_contains($files, file_id)",
        files=[tail.grown.record["file_id"] for tail in tails],
    )
    new = zip(rows["ticker"].to_pylist(), rows["currency"].to_pylist(), strict=True)
    return set(stored.fetchall()) == {(ticker, currency) for ticker, currency in new if currency}


def _update_record(tail: _Tail, new_rows: int) -> None:
    file, record = tail.grown.file, tail.grown.record
    record.update(
        size_bytes=file.size_bytes, modified_ns=file.modified_ns, seen_ns=file.seen_ns, sha256=tail.sha256
    )
    record["row_count"] += new_rows
    if tail.grown.table == "raw.prices":
        record["last_price_on"] = date.fromisoformat(max(tail.lines)[:10].decode())
