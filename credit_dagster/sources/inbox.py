"""The files in an inbox, and what each of them holds."""

import hashlib
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from pathlib import Path

import pyarrow as pa

from credit_dagster.securities import alias_keys
from credit_dagster.settings import Settings
from credit_dagster.settings.hints import matches
from credit_dagster.sources.extracts.assembly import raw_rows
from credit_dagster.sources.extracts.notes import FEEDS_PREFIX, Notes, Unreadable
from credit_dagster.sources.extracts.understanding import understand
from credit_dagster.sources.issuer_list import ListedIssuer, lookup_table
from credit_dagster.system import change_stamp
from credit_dagster.text.problems import Problem

MOST_PROBLEMS = 500
READER_VERSION = 9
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
    names_sought: str | None = None
    """As in `raw.files`."""
    last_price_on: date | None = None
    """If the prices were cut from a file that went on to a later day."""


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
        within = prefix + "".join(f"{part}/" for part in Path(parent).relative_to(folder).parts)
        for name in names:
            path = within + name
            if _NOT_DATA.fullmatch(name) or (settings.files and settings.hint(path).ignore):
                continue
            location = Path(parent, name)
            if location.is_file():
                stat = location.stat()
                printable = path.encode("utf-8", "replace").decode()
                found.append(
                    InboxFile(printable, location, stat.st_size, stat.st_mtime_ns, change_stamp(stat))
                )
    return sorted(found, key=lambda file: file.path)


def unmatched_patterns(inbox: Path, feeds: Path, settings: Settings) -> list[str]:
    """The headings under `files` that no file answers to."""
    files = (
        list_files(inbox, Settings()) + list_files(feeds, Settings(), FEEDS_PREFIX) if settings.files else []
    )
    return [pattern for pattern in settings.files if not any(matches(pattern, file.path) for file in files)]


@contextmanager
def refusing_on_any_error(notes: Notes) -> Iterator[None]:
    """Whatever one file does to the reader, the others must still load."""
    try:
        yield
    except Unreadable:
        raise
    except Exception as error:
        raise notes.refuse(f"the reader failed on it: {error!r}") from None


def aliases_of(settings: Settings) -> dict[str, str]:
    return {key: target for name, target in settings.aliases.items() for key in alias_keys(name)}


@dataclass(frozen=True)
class Reader:
    """Reads files under some settings and an issuer list."""

    settings: Settings
    issuers: Sequence[ListedIssuer] = ()

    @cached_property
    def _aliases(self) -> dict[str, str]:
        return aliases_of(self.settings)

    @cached_property
    def _listed(self) -> dict[str, str]:
        return lookup_table([*self.issuers, ListedIssuer(self.settings.data.market_ticker, country="US")])

    def notes_for(self, path: str) -> Notes:
        return Notes(path, self.settings.hint(path), self._aliases, self._listed)

    def key(self, path: str, names_sought: str | None) -> str:
        """A hash of all that decides how a file is read, apart from its name and content."""
        settings = self.settings
        hint = settings.hint(path).model_dump(exclude_defaults=True) if settings.files else {}
        listed = [
            (name, self._listed[name]) for name in (names_sought or "").split("\n") if name in self._listed
        ]
        parts = (READER_VERSION, hint, sorted(settings.aliases.items()), listed)
        return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]

    def read(self, path: str, content: bytes) -> Reading:
        """A file's rows for the raw tables. A bad file gives its problem, not an exception."""
        notes, reading = self.notes_for(path), Reading()
        try:
            with refusing_on_any_error(notes):
                extract = understand(content, notes)
                reading.layout = ", ".join(extract.layouts)
                reading.tables = raw_rows(extract, notes)
            reading.problems = notes.problems[:MOST_PROBLEMS]
            if more := len(notes.problems) - len(reading.problems):
                reading.problems.append(Problem("dropped", f"and {more:,} more problems."))
        except Unreadable as error:
            reading.problems = [error.problem]
        reading.names_sought = "\n".join(sorted(notes.names_sought)) or None
        return reading
