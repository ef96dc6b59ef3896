"""What the reader has to say about a file: refusals, dropped values and warnings."""

import json
from dataclasses import dataclass, field

from credit_dagster.errors import CreditError
from credit_dagster.settings import FileHint

FEEDS_PREFIX = "@feeds/"
"""Starts the path of a downloaded file, as against one in the inbox."""


@dataclass(frozen=True)
class Problem:
    severity: str
    message: str
    sheet: str | None = None
    row: int | None = None

    def describe(self, path: str) -> str:
        place = [path, f"sheet {self.sheet}" if self.sheet else "", f"row {self.row}" if self.row else ""]
        return f"{', '.join(filter(None, place))}: {self.message}"


class Unreadable(CreditError):
    """The file is skipped whole."""

    def __init__(self, path: str, problem: Problem) -> None:
        super().__init__(problem.describe(path))
        self.problem = problem


@dataclass
class Notes:
    """One file's name and hints, and the problems found while reading it."""

    path: str
    hint: FileHint = field(default_factory=FileHint)
    problems: list[Problem] = field(default_factory=list)

    def refuse(self, message: str, sheet: str | None = None, row: int | None = None) -> Unreadable:
        return Unreadable(self.path, Problem("skipped", message, sheet or None, row))

    def hint_lines(self, line: str) -> str:
        """The exact text to add to the settings."""
        return f"Add to credit.toml:\n[files.{json.dumps(self.path, ensure_ascii=False)}]\n{line}"

    def ask(self, message: str, line: str, sheet: str | None = None, row: int | None = None) -> Unreadable:
        """Refuse the file until a hint settles what it does not say."""
        return self.refuse(f"{message} {self.hint_lines(line)}", sheet, row)

    def drop(self, message: str, sheet: str | None = None, row: int | None = None) -> None:
        self.problems.append(Problem("dropped", message, sheet or None, row))

    def warn(self, message: str, sheet: str | None = None, row: int | None = None) -> None:
        problem = Problem("warning", message, sheet or None, row)
        if problem not in self.problems:
            self.problems.append(problem)
