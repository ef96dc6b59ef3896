"""When a rolling export replaces the last, the rows before its first dates are kept under HOME/history/rows.

They load like any other file, for as long as the inbox has a file at their path.
"""

import io
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from credit_dagster.home import Home, write_atomically
from credit_dagster.settings import Settings
from credit_dagster.sources.inbox import InboxFile, Reading, list_files
from credit_dagster.text.problems import Problem
from credit_dagster.warehouse.contracts import contracts
from credit_dagster.warehouse.database import Warehouse

PREFIX = "@history/"
_SERIES = "prices splits cds_quotes cds_sides cds_tenors market_caps statements macro exchange_rates drsk"
_TABLES = [
    f"raw.{name}"
    for name in (*_SERIES.split(), "bond_quotes", "implied_ratings", "rating_actions", "exposures")
]
"""With dated loan tapes, but not the lists that an analyst types, from which a line is deleted on purpose."""
_NUMBER = re.compile(r"\.\d+\.parquet$")
_FIRST_DATES = " UNION ALL ".join(
    f"SELECT file_id, '{table}' AS name, ticker, min(date) AS first "
    f"FROM {table} SEMI JOIN wanted USING (file_id) GROUP BY ALL"
    for table in _TABLES
)
# An issuer that the new version lacks is cut where the others usually begin.
_CUTS = f"""
WITH wanted AS (SELECT unnest([old_id, new_id]) AS file_id FROM replaced),
firsts AS MATERIALIZED ({_FIRST_DATES}),
files AS (SELECT file_id, min(first) AS earliest, quantile_disc(first, 0.5) AS usual FROM firsts GROUP BY ALL)
SELECT old_id AS file_id, was.name, was.ticker, coalesce(now.first, new.usual) AS cut
FROM replaced JOIN files old ON old.file_id = old_id JOIN files new ON new.file_id = new_id
JOIN firsts was ON was.file_id = old_id
LEFT JOIN firsts now ON (now.file_id, now.name, now.ticker) = (new_id, was.name, was.ticker)
WHERE (new.earliest > old.earliest OR new.usual > old.usual) AND was.first < cut
"""
FileRecord = Mapping[str, Any]


def kept_files(home: Home, inbox_files: Sequence[InboxFile]) -> list[InboxFile]:
    paths = {PREFIX + file.path for file in inbox_files}
    return [
        file for file in list_files(home.kept_rows, Settings(), PREFIX) if _NUMBER.sub("", file.path) in paths
    ]


def read_kept(content: bytes) -> Reading:
    try:
        rows = pq.read_table(pa.BufferReader(content))
        layout, basis = (rows.schema.metadata[name].decode() for name in (b"layout", b"last_price_on"))
        tables = {
            table: rows.filter(pc.field("table") == table).select(contracts()[table].read_columns)
            for table in rows["table"].unique().to_pylist()
        }
    except (pa.ArrowException, OSError, KeyError, TypeError):
        return Reading(
            problems=[Problem("skipped", "it is damaged. Restore it from a backup, or delete it.")]
        )
    return Reading(tables, layout, last_price_on=date.fromisoformat(basis) if basis else None)


def keep_earlier_rows(
    warehouse: Warehouse, home: Home, replaced: Sequence[tuple[FileRecord, FileRecord]]
) -> Iterator[tuple[FileRecord, str]]:
    """For pairs of an old and a new version. Yields each old one that had rows to keep, and the path that has them."""
    pairs = pa.Table.from_pylist(
        [{"old_id": old["file_id"], "new_id": new["file_id"]} for old, new in replaced]
    )
    with warehouse.using(replaced=pairs):
        cuts = warehouse.arrow(_CUTS)
    parts = defaultdict(list)
    with warehouse.using(cuts=cuts):
        for table in cuts["name"].unique().to_pylist():
            # A return is taken within one file, so the close of the new version's first day is kept too.
            last = "cut" if table == "raw.prices" else "cut - 1"
            rows = warehouse.arrow(
                f"""SELECT r.*, '{table}' AS "table" FROM {table} r JOIN cuts USING (file_id, ticker) """
                f"WHERE cuts.name = '{table}' AND date <= {last} ORDER BY file_id, ticker, date"
            )
            for file_id in rows["file_id"].unique().to_pylist():
                parts[file_id].append(rows.filter(pc.field("file_id") == file_id).drop_columns("file_id"))
    for old, new in replaced:
        if old["file_id"] in parts:
            rows = pa.concat_tables(parts[old["file_id"]], promote_options="permissive")
            # The closes are adjusted for the splits up to this day.
            basis = old["last_price_on"] and min(old["last_price_on"], new["last_price_on"] or date.max)
            about = {"layout": old["layout"], "last_price_on": str(basis or "")}
            file = _write(warehouse, home.kept_rows / old["path"], rows, about)
            yield old, PREFIX + file.relative_to(home.kept_rows).as_posix()


def _write(warehouse: Warehouse, stem: Path, rows: pa.Table, about: dict[str, str]) -> Path:
    """Add the rows to the path's last kept file. If they disagree with it, as after a split, begin another."""

    def numbered(number: int) -> Path:
        return stem.with_name(f"{stem.name}.{number:04}.parquet")

    count = next(number for number in range(10_000) if not numbered(number + 1).exists())
    if count and (joined := _joined(warehouse, numbered(count), rows)):
        rows, count = joined, count - 1
    pq.write_table(rows.replace_schema_metadata(about), content := io.BytesIO(), compression="zstd")
    write_atomically(numbered(count + 1), content.getvalue())
    return numbered(count + 1)


def _joined(warehouse: Warehouse, file: Path, rows: pa.Table) -> pa.Table | None:
    kept = read_kept(content := file.read_bytes()).tables
    if not kept or "raw.exposures" in kept:  # A tape's rows are told apart by their places alone.
        return None
    both = pa.concat_tables([pq.read_table(pa.BufferReader(content)), rows], promote_options="permissive")
    keys = sorted(
        {name for table in both["table"].unique().to_pylist() for name in contracts()[table].key[1:]}
    )
    with warehouse.using(both_versions=both):
        distinct = warehouse.arrow(
            "SELECT * EXCLUDE (sheet, row), min(sheet) AS sheet, min(row) AS row "
            "FROM both_versions GROUP BY ALL ORDER BY ALL"
        )
    return distinct if len(distinct.group_by(["table", *keys]).aggregate([])) == len(distinct) else None
