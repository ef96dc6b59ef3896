"""`credit inspect`: what the reader understands of a file, before anything is loaded."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from credit_dagster.errors import CreditError
from credit_dagster.home import Home
from credit_dagster.sources.edgar.reading import FACTS
from credit_dagster.sources.extracts.assembly import raw_rows
from credit_dagster.sources.extracts.cells.numbers import text
from credit_dagster.sources.extracts.cells.sheets import check_size
from credit_dagster.sources.extracts.cells.vocabulary import IMPLIED_RATING, SPREAD, key
from credit_dagster.sources.extracts.notes import Notes, Unreadable
from credit_dagster.sources.extracts.understanding import Extract, understand
from credit_dagster.sources.inbox import Reader, list_files, refusing_on_any_error
from credit_dagster.sources.issuer_list import LISTED_ISSUERS, ListedIssuer
from credit_dagster.text.plain_text import aligned, spreadsheet_text
from credit_dagster.warehouse.published import open_published

HEADER = ("security", "date", "field", "value")
Line = tuple[str, ...]
_MOST_PROBLEMS = 50
_UNITS = {
    "PX_LAST": ("per share", "USD"),
    "ADJ_CLOSE": ("index", ""),
    "PX_VOLUME": ("shares", ""),
    SPREAD: ("bp", "USD"),
    "raw.cds_tenors": ("bp", "USD"),
    "raw.cds_sides": ("bp", "USD"),
    IMPLIED_RATING: ("notch", ""),
    "BB_1YR_DEFAULT_PROB": ("fraction", ""),
    "VIXCLS": ("points", ""),
    "CPIAUCSL": ("index", ""),
    "raw.macro": ("percent", ""),
    "raw.bond_quotes": ("percent", ""),
    "raw.exchange_rates": ("rate", ""),
    "ORDINARY_SHARES": ("millions", ""),
    "EQY_SH_OUT": ("millions", ""),
    "SPLIT": ("ratio", ""),
    "ITEM_1_03": ("", ""),
    FACTS: ("millions", "USD"),
    "raw.statements": ("millions", "USD"),
    "raw.market_caps": ("millions", "USD"),
    "raw.rating_actions": ("notch", ""),
}
"""The unit and currency of what is stored, by field, series or table."""


@dataclass
class Inspection:
    notes: Notes
    lines: Iterator[Line] = field(default_factory=lambda: iter(()))
    """The file's values as written."""
    remarks: list[str] = field(default_factory=list)
    """What loading it would do."""
    fault: Unreadable | None = None
    """Why a run would skip it."""


def inspect_file(file: Path, home: Home) -> Inspection:
    place = file.resolve()
    is_in_inbox = place.is_relative_to(home.inbox)
    path = place.relative_to(home.inbox).as_posix() if is_in_inbox else file.name
    notes = Reader(home.settings(), _issuers(home)).notes_for(path)
    notes.folders = () if is_in_inbox else (place.parent.name,)
    extract = None
    try:
        check_size(file.stat().st_size, notes)
        content = file.read_bytes()
        with refusing_on_any_error(notes):
            extract = understand(content, notes)
            tables = raw_rows(extract, notes)
        verdict, fault = list(_what_would_be_stored(tables)), None
    except Unreadable as error:
        if extract is None or notes.is_in_doubt:
            return Inspection(notes, fault=error)
        verdict, fault = ["A run would skip it."], error
        problems = [*notes.closing_problems(), *notes.problems]
        notes.problems = [problem for problem in problems if problem.message not in error.problem.message]
    remarks = [f"Layout: {', '.join(extract.layouts)}"]
    for scale, currency in {(run.units.scale, run.units.currency) for run in extract.runs} - {(None, None)}:
        remarks.append(f"Stated units: {' of '.join(filter(None, [scale, currency]))}")
    remarks += [
        f"{problem.severity}: {problem.describe(path)}" for problem in notes.problems[:_MOST_PROBLEMS]
    ]
    if len(notes.problems) > _MOST_PROBLEMS:
        remarks.append(f"... and {len(notes.problems) - _MOST_PROBLEMS:,} more problems")
    lines = ((spreadsheet_text(security), *rest) for security, *rest in _lines(extract, notes))
    return Inspection(notes, lines, remarks + verdict, fault)


def _issuers(home: Home) -> list[ListedIssuer]:
    """Those of issuers.csv as it is now, or else those that the last run found listed."""
    settings = home.settings()
    for file in list_files(home.inbox, settings):
        if file.location.stem.lower() == "issuers":
            rows = Reader(settings).read(file.path, file.location.read_bytes()).tables.get("raw.issuers")
            return (
                [ListedIssuer(**row) for row in rows.select(ListedIssuer._fields).to_pylist()] if rows else []
            )
    with suppress(CreditError), open_published(home.published) as warehouse:
        return [ListedIssuer(*row) for row in warehouse.execute(LISTED_ISSUERS).fetchall()]
    return []


def _what_would_be_stored(tables: dict[str, pa.Table]) -> Iterator[str]:
    yield "Would load: " + ", ".join(f"{len(rows):,} rows of {table}" for table, rows in tables.items())
    lines = [("issuer", "table", "field", "unit", "currency", "first day", "last day")]
    for table, rows in tables.items():
        frame = rows.to_pandas()
        if table == "raw.rating_actions":
            frame["field"] = frame["agency"] + " " + frame["kind"]
        key = ["ticker", "field", "currency"]
        frame = frame.reindex(columns=[*key, "date"]).astype(dict.fromkeys(key, object))
        frame = frame.fillna(dict.fromkeys(key, ""))
        for (ticker, name, stated), days in frame.groupby(key, sort=False)["date"]:
            known = [what for what in (name, ticker if table == "raw.macro" else "", table) if what in _UNITS]
            unit, currency = _UNITS[known[0]] if known and table != "raw.corrections" else ("", "")
            first, last = (str(day)[:10] if days.notna().any() else "" for day in (days.min(), days.max()))
            lines.append((ticker, table, name, unit, stated or currency, first, last))
    yield from aligned(lines, "l" * len(lines[0]), indent=0)


def _value(value: object) -> str:
    return f"{value:.15g}" if isinstance(value, float) else spreadsheet_text(text(value))


def _lines(extract: Extract, notes: Notes) -> Iterator[Line]:
    for run in extract.runs:
        undated = str(notes.hint_on(run.sheet).as_of or "")
        name = run.field if run.field or run.security else "VALUE"
        days = np.where(np.isnat(run.dates), undated, run.dates.astype(str)).tolist()
        for day, value, cell in zip(days, run.values.tolist(), run.cells, strict=True):
            yield run.security, day, name, _value(cell if value != value else value)
    for frame in extract.ratings:
        for row in frame.dropna(subset="day").itertuples():
            name = row.FIELD or key(f"{row.AGENCY} {row.RATING_TYPE}")
            yield row.SECURITY, str(row.day.date()), name, _value(row.RATING)
    for table, frames in extract.lists.items():
        if table == FACTS:
            for row in frames[0].itertuples():
                yield row.ticker, str(row.date), row.field, _value(row.value)
            continue
        for record in pd.concat(frames).to_dict("records"):
            is_a_move = "from_state" in record
            name = (
                f"{record.pop('from_state')}>{record.pop('to_state')}"
                if is_a_move
                else record.pop("bond" if "bond" in record else "ticker")
            )
            name, day = ("" if pd.isna(each) else str(each) for each in (name, record.pop("date", None)))
            for column, value in record.items():
                if column not in ("sheet", "row") and not pd.isna(value):
                    yield name, day, column.upper(), _value(value)
