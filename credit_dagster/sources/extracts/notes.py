"""What the reader has to say about a file: refusals, dropped values and warnings."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import PurePosixPath
from typing import Any, cast

from credit_dagster.errors import CreditError
from credit_dagster.settings.hints import FileHint, TabHint
from credit_dagster.sources.extracts.advice import Advice, Key, dotted
from credit_dagster.text.problems import Problem

FEEDS_PREFIX = "@feeds/"
"""Starts the path of a downloaded file, as against one in the inbox."""
OWN_NAME = "its own name"
_MOST_COLUMNS_NAMED = 80


class Unreadable(CreditError):
    """The file is skipped whole."""

    def __init__(self, path: str, problem: Problem) -> None:
        super().__init__(problem.describe(path))
        self.problem = problem


class MissingColumn(Unreadable):
    """In a workbook, only its tab is skipped."""


@dataclass
class _Watched:
    """A hint that notes which of its keys the reader asks for."""

    hint: TabHint
    used: set[Key]

    def __getattr__(self, name: str) -> Any:
        self.used.add((name,))
        return getattr(self.hint, name)


@dataclass
class Notes:
    """What is known around one file, and what was found while reading it."""

    path: str
    hint: FileHint = field(default_factory=FileHint)
    aliases: Mapping[str, str] = field(default_factory=dict)
    listed: Mapping[str, str] = field(default_factory=dict)
    """The issuer list's lookup table."""
    folders: tuple[str, ...] = ()
    """Those around a file that is outside the inbox."""
    has_tabs: bool = False
    """Whether several tabs hold something, so that a hint must say which it is for."""
    problems: list[Problem] = field(default_factory=list)
    advice: Advice = field(default_factory=Advice)
    is_in_doubt: bool = False
    """Whether a value may have been misread for want of a hint. Nothing is then loaded or shown."""
    has_withheld: bool = False
    left_out: dict[tuple[str, str], None] = field(default_factory=dict)
    """The tab and name of each column, row, title or kind of rating that feeds no table."""
    names_sought: set[str] = field(default_factory=set)
    """What was looked for in the issuer list, and `OWN_NAME` if the file's name mattered."""
    date_style: str = ""
    """`american` or `dotted` where its dates show it, as a clue to its decimal mark."""
    hints_used: set[Key] = field(default_factory=set)
    _tab_hints: dict[str, TabHint] = field(default_factory=dict)

    @property
    def is_download(self) -> bool:
        return self.path.startswith(FEEDS_PREFIX)

    @property
    def is_in_yahoo_folder(self) -> bool:
        self.note_name_matters()
        return "yahoo" in [name.lower() for name in (*self.folders, *PurePosixPath(self.path).parts[:-1])]

    def note_name_matters(self) -> None:
        self.names_sought.add(OWN_NAME)

    def look_up(self, spelling: str) -> str | None:
        self.names_sought.add(spelling)
        return self.listed.get(spelling)

    def is_listed(self, ticker: str) -> bool:
        return self.look_up(ticker) is not None

    def hint_on(self, sheet: str) -> TabHint:
        if not self.hint.model_fields_set:
            return self.hint
        if sheet not in self._tab_hints:
            self._tab_hints[sheet] = cast(TabHint, _Watched(self.hint.on_tab(sheet), self.hints_used))
        return self._tab_hints[sheet]

    def key_on(self, sheet: str, *key: str) -> Key:
        """A hint's key, for one tab if the file has several."""
        return ("tabs", sheet, *key) if self.has_tabs else key

    def refuse(self, message: str, sheet: str | None = None, row: int | None = None) -> Unreadable:
        return Unreadable(self.path, Problem("skipped", message, sheet or None, row))

    def suggest(self, reason: str, *keys: Key, name: str = "") -> None:
        """Ask for hints that would improve what loads anyway."""
        self.advice.add(reason, name, list(keys))

    def withhold(self, reason: str, *keys: Key, name: str = "") -> None:
        """Ask for the hints that some values wait for."""
        self.has_withheld = True
        self.suggest(reason, *keys, name=name)

    def doubt(self, reason: str, *keys: Key) -> None:
        """Ask for hints that the whole file waits for. Reading goes on, to find what else it needs."""
        self.is_in_doubt = True
        self.withhold(reason, *keys)

    def leave_out(self, sheet: str, header: str) -> None:
        self.left_out[sheet, header] = None

    def drop(self, message: str, sheet: str | None = None, row: int | None = None) -> None:
        self.problems.append(Problem("dropped", message, sheet or None, row))

    def warn(self, message: str, sheet: str | None = None, row: int | None = None) -> None:
        problem = Problem("warning", message, sheet or None, row)
        if problem not in self.problems:
            self.problems.append(problem)

    def closing_problems(self) -> list[Problem]:
        """One message each: the hints that are needed, what was left out, and the hints that did nothing."""
        found = []
        if self.advice.keys:
            severity = "dropped" if self.has_withheld else "warning"
            found.append(Problem(severity, self.advice.message(self.path)))
        if headers := list(dict.fromkeys(header for _, header in self.left_out)):
            names = ", ".join(headers[:_MOST_COLUMNS_NAMED])
            if len(headers) > _MOST_COLUMNS_NAMED:
                names += f" and {len(headers) - _MOST_COLUMNS_NAMED:,} more"
            found.append(Problem("warning", f"left out, since the pipeline does not read them: {names}."))
        if unused := [dotted(key) for key in self._given_hints() if key not in self.hints_used]:
            found.append(Problem("warning", f"these hints match nothing in it: {', '.join(unused)}."))
        return found

    def _given_hints(self) -> Iterator[Key]:
        yield from (("tabs", tab) for tab in self.hint.tabs)
        for hint in (self.hint, *self.hint.tabs.values()):
            given = hint.model_dump(exclude_defaults=True, include=set(TabHint.model_fields))
            for name, value in given.items():
                yield from ((name, key) for key in value) if isinstance(value, dict) else [(name,)]
