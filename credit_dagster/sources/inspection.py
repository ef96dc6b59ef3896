"""`credit inspect`: what the reader understands of a file, before anything is loaded."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from credit_dagster.home import Home
from credit_dagster.sources.extracts.cells import check_size
from credit_dagster.sources.extracts.layouts import Extract, understand
from credit_dagster.sources.extracts.notes import Notes, Unreadable
from credit_dagster.sources.extracts.numbers import text
from credit_dagster.sources.extracts.routing import raw_rows
from credit_dagster.sources.extracts.vocabulary import key
from credit_dagster.sources.inbox import aliases_of
from credit_dagster.text.plain_text import spreadsheet_text

HEADER = ("security", "date", "field", "value")
Line = tuple[str, str, str, str]


def inspect_file(file: Path, home: Home) -> tuple[Iterator[Line], list[str]]:
    """The file's values as written, and remarks on what loading it would do."""
    settings, place = home.settings(), file.resolve()
    path = place.relative_to(home.inbox).as_posix() if place.is_relative_to(home.inbox) else file.name
    notes, aliases = Notes(path, settings.hint(path)), aliases_of(settings)
    check_size(file.stat().st_size, notes)
    extract = understand(file.read_bytes(), aliases, notes)
    remarks = [f"Layout: {', '.join(extract.layouts)}"]
    for scale, currency in {(run.units.scale, run.units.currency) for run in extract.runs} - {(None, None)}:
        remarks.append(f"Stated units: {' of '.join(filter(None, [scale, currency]))}")
    try:
        tables = raw_rows(extract, aliases, notes)
        verdict = "Would load: " + ", ".join(
            f"{len(rows):,} rows of {table}" for table, rows in tables.items()
        )
    except Unreadable as error:
        verdict = f"Would be skipped: {error}"
        notes.problems = [problem for problem in notes.problems if problem.message != error.problem.message]
    remarks += [f"{problem.severity}: {problem.describe(path)}" for problem in notes.problems[:50]]
    if len(notes.problems) > 50:
        remarks.append(f"... and {len(notes.problems) - 50:,} more problems")
    lines = ((spreadsheet_text(security), *rest) for security, *rest in _lines(extract, notes))
    return lines, [*remarks, verdict]  # type: ignore[return-value]


def _value(value: object) -> str:
    return f"{value:.15g}" if isinstance(value, float) else spreadsheet_text(text(value))


def _lines(extract: Extract, notes: Notes) -> Iterator[Line]:
    undated = str(notes.hint.as_of or "")
    for run in extract.runs:
        days = np.where(np.isnat(run.dates), undated, run.dates.astype(str)).tolist()
        for day, value, cell in zip(days, run.values.tolist(), run.cells, strict=True):
            yield run.security, day, run.field, _value(cell if value != value else value)
    for frame in extract.ratings:
        for row in frame.dropna(subset="date").itertuples():
            yield row.security, str(row.date.date()), key(f"{row.agency} {row.kind}"), _value(row.rating)
    for frames in extract.lists.values():
        for record in pd.concat(frames).to_dict("records"):
            name = record.pop("ticker", None) or f"{record.pop('from_state')}>{record.pop('to_state')}"
            day = str(record.pop("date", ""))
            for column, value in record.items():
                if column not in ("sheet", "row") and not pd.isna(value):
                    yield name, day, column.upper(), _value(value)
