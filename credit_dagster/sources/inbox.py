"""The files in an inbox, and what each of them holds."""

import hashlib
import os
import re
from dataclasses import dataclass, field
from pathlib import Path

import pyarrow as pa

from credit_dagster.settings import Settings
from credit_dagster.sources.extracts.layouts import understand
from credit_dagster.sources.extracts.notes import Notes, Problem, Unreadable
from credit_dagster.sources.extracts.routing import raw_rows
from credit_dagster.sources.extracts.securities import canonical
from credit_dagster.system import change_stamp

MOST_PROBLEMS = 500
READER_VERSION = 3
"""Raise it when a file would now be read differently, so that stored files are read again."""
_NOT_DATA = re.compile(
    r"(~\$|\.|~).*|thumbs\.db|desktop\.ini|readme.*|.*(\.(tmp|temp|part|partial|crdownload|download|filepart|swp|md)|~)",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class InboxFile:
    path: str
    """Relative to the inbox."""
    location: Path
    size_bytes: int
    modified_ns: int
    seen_ns: int
    """Moves whenever the file is written."""


@dataclass
class Reading:
    """What one file holds. With no tables, it is skipped."""

    tables: dict[str, pa.Table] = field(default_factory=dict)
    layout: str = ""
    problems: list[Problem] = field(default_factory=list)


def list_files(folder: Path, settings: Settings, prefix: str = "") -> list[InboxFile]:
    """A folder's files, less lock files, unfinished downloads, hidden files and those hinted to ignore."""
    found = []
    for parent, folders, names in os.walk(folder, followlinks=True):
        real = Path(parent).resolve()
        folders[:] = [
            name
            for name in folders
            if name[0] != "." and not real.is_relative_to(Path(parent, name).resolve())
        ]
        for name in names:
            location = Path(parent, name)
            path = prefix + location.relative_to(folder).as_posix()
            if (
                _NOT_DATA.fullmatch(name)
                or not location.is_file()
                or (settings.files and settings.hint(path).ignore)
            ):
                continue
            stat = location.stat()
            printable = path.encode("utf-8", "replace").decode()
            found.append(InboxFile(printable, location, stat.st_size, stat.st_mtime_ns, change_stamp(stat)))
    return sorted(found, key=lambda file: file.path)


def aliases_of(settings: Settings) -> dict[str, str]:
    return {canonical(name): target for name, target in settings.aliases.items()}


def reading_key(path: str, settings: Settings) -> str:
    """A hash of the reader and the settings that decide how a file is read."""
    hint = settings.hint(path).model_dump(exclude_defaults=True) if settings.files else {}
    return hashlib.sha256(
        repr((READER_VERSION, hint, sorted(settings.aliases.items()))).encode()
    ).hexdigest()[:16]


def read_file(path: str, content: bytes, settings: Settings) -> Reading:
    """A file's rows for the raw tables. A bad file gives its problem, not an exception."""
    notes, aliases, layout = Notes(path, settings.hint(path)), aliases_of(settings), ""
    try:
        extract = understand(content, aliases, notes)
        layout = ", ".join(extract.layouts)
        tables = raw_rows(extract, aliases, notes)
    except Unreadable as error:
        return Reading(layout=layout, problems=[error.problem])
    except Exception as error:  # Whatever one file does to the reader, the others must still load.
        return Reading(problems=[Problem("skipped", f"the reader failed on it: {error!r}")])
    problems = notes.problems[:MOST_PROBLEMS]
    if more := len(notes.problems) - len(problems):
        problems.append(Problem("dropped", f"and {more:,} more problems."))
    return Reading(tables, layout, problems)
