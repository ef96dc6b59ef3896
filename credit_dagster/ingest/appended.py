"""A short cut for price files that have only grown: just their new lines are read, all in one go.

It applies only where the result is sure to equal a full reading. Anything else gets one.
"""

import hashlib
import re
from collections import defaultdict
from typing import Any

import numpy as np
import pyarrow as pa

from credit_dagster.engine.runner import Runner
from credit_dagster.settings import Settings
from credit_dagster.sources.extracts.cells import MAX_FILE_BYTES
from credit_dagster.sources.inbox import InboxFile, read_file, reading_key

_HEADER = re.compile(rb"Date(,[A-Za-z ]+)+(?=\r?\n\d{4}-\d\d-\d\d,)")
_LINE = re.compile(rb"\d{4}-\d\d-\d\d(,[\d.]+)+")
_LEAST_FILES = 10


def load_appended(
    runner: Runner, files: list[InboxFile], records: dict[str, dict[str, Any]]
) -> list[InboxFile]:
    """Load what was appended and update those files' records in place. Returns the other files."""
    grown = [
        file
        for file in files
        if (record := records.get(file.path))
        and (record["layout"], record["in_use"], record["warning_count"]) == ("yahoo", True, 0)
        and record["size_bytes"] < file.size_bytes <= MAX_FILE_BYTES
        and record["read_with"] == reading_key(file.path, runner.settings)
        and not runner.settings.hint(file.path).model_fields_set
    ]
    if len(grown) < _LEAST_FILES:
        return files
    # A file's new modification time must not change its rank against another with the same share.
    sole = runner.warehouse.execute(
        """
        SELECT file_id, ticker FROM (SELECT DISTINCT file_id, ticker FROM raw.prices)
        JOIN raw.files USING (file_id) WHERE in_use AND vendor = 'yahoo'
        QUALIFY count(*) OVER (PARTITION BY ticker) = 1 AND count(*) OVER (PARTITION BY file_id) = 1
        """
    )
    tickers, by_header = dict(sole.fetchall()), defaultdict(list)
    for file in grown:
        record = records[file.path]
        if record["file_id"] in tickers and (tail := _new_lines(file, record)):
            by_header[tail[0]].append((file, record, *tail[1:]))
    done = {
        file.path
        for header, group in by_header.items()
        if _load(runner, header, group, tickers)
        for file, *_ in group
    }
    return [file for file in files if file.path not in done]


def _new_lines(file: InboxFile, record: dict[str, Any]) -> tuple[bytes, list[bytes], int, str] | None:
    """The header, the new lines, the row of the first and the new hash, if the old bytes are untouched."""
    try:
        content = file.location.read_bytes()
    except OSError:
        return None
    old, new = content[: record["size_bytes"]], content[record["size_bytes"] :]
    digest, header, lines = hashlib.sha256(old), _HEADER.match(content), new.splitlines()
    if not (
        header and old.endswith(b"\n") and new.endswith(b"\n") and digest.hexdigest() == record["sha256"]
    ):
        return None
    last, commas = str(record["last_price_on"]).encode(), header[0].count(b",")
    if len(content) != file.size_bytes or not all(
        _LINE.fullmatch(x) and x[:10] > last and x.count(b",") == commas for x in lines
    ):
        return None
    digest.update(new)
    return header[0], lines, old.count(b"\n") + 1, digest.hexdigest()


def _load(runner: Runner, header: bytes, group: list[Any], tickers: dict[int, str]) -> bool:
    text, origin = [b"Ticker," + header], []
    for _, record, lines, first_row, _ in group:
        text += [tickers[record["file_id"]].encode() + b"," + line for line in lines]
        origin += [(record["file_id"], first_row + offset) for offset in range(len(lines))]
    reading = read_file("appended.csv", b"\n".join([*text, b""]), Settings())
    if reading.problems or list(reading.tables) != ["raw.prices"]:
        return False
    rows = reading.tables["raw.prices"]
    file_id, row = np.array(origin)[rows["row"].to_numpy() - 2].T
    if rows["ticker"].to_pylist() != [tickers[number] for number in file_id.tolist()]:
        return False
    rows = (
        rows.drop_columns("row")
        .append_column("row", pa.array(row))
        .append_column("file_id", pa.array(file_id))
    )
    runner.warehouse.append("raw.prices", rows)
    days = (
        rows.select(["file_id", "date"])
        .to_pandas()
        .groupby("file_id")["date"]
        .agg(["min", "max", "size"])
        .to_dict("index")
    )
    runner.invalidate("raw.prices", min(found["min"] for found in days.values()))
    for file, record, _, _, digest in group:
        found = days[record["file_id"]]
        record |= {name: getattr(file, name) for name in ("size_bytes", "modified_ns", "seen_ns")}
        record |= {
            "sha256": digest,
            "last_price_on": found["max"],
            "row_count": record["row_count"] + found["size"],
            "is_present": True,
        }
    return True
