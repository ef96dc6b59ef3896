"""A close's file under HOME/closes. It is written once, and loads like any other file.

It is Parquet, with the rows of several tables told apart by the column `table`. Later releases must go on reading it.
"""

import io
from collections.abc import Mapping
from datetime import date
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from credit_dagster.home import Home, write_atomically
from credit_dagster.settings import Settings
from credit_dagster.sources.inbox import InboxFile, Reading, list_files
from credit_dagster.text.problems import Problem
from credit_dagster.warehouse.contracts import contracts

PREFIX = "@closes/"
RAW_TABLES = ("raw.closes", "raw.closed_facilities")


def close_file(home: Home, day: date) -> Path:
    return home.closes / f"{day}.parquet"


def close_files(home: Home) -> list[InboxFile]:
    return [file for file in list_files(home.closes, Settings(), PREFIX) if file.path.endswith(".parquet")]


def write_close(file: Path, tables: Mapping[str, pa.Table]) -> None:
    named = [rows.append_column("table", pa.repeat(name, len(rows))) for name, rows in tables.items()]
    content = io.BytesIO()
    pq.write_table(
        pa.concat_tables(named, promote_options="permissive"),
        content,
        compression="zstd",
        write_page_checksum=True,
    )
    write_atomically(file, content.getvalue())


def tables_in(content: bytes) -> dict[str, pa.Table]:
    """Each with the columns that it has values in. Raises if the file is damaged."""
    rows = pq.read_table(pa.BufferReader(content), page_checksum_verification=True)
    tables = {name: rows.filter(pc.field("table") == name) for name in rows["table"].unique().to_pylist()}
    return {
        name: own.select(
            [column for column in own.column_names if own[column].null_count < len(own) and column != "table"]
        )
        for name, own in tables.items()
    }


def read_close(content: bytes) -> Reading:
    try:
        stored = tables_in(content)
        return Reading({table: _as_its_contract(table, stored[table]) for table in RAW_TABLES}, "close")
    except (pa.ArrowException, OSError, KeyError):
        return Reading(problems=[Problem("skipped", "this close is damaged. Restore it from a backup.")])


def _as_its_contract(table: str, rows: pa.Table) -> pa.Table:
    names = contracts()[table].read_columns
    return pa.table(
        {name: rows[name] if name in rows.column_names else pa.nulls(len(rows)) for name in names}
    )
