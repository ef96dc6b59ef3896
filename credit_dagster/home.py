"""A home: the one folder that holds a user's settings, inbox, databases and Dagster state."""

import os
from dataclasses import dataclass
from pathlib import Path

from credit_dagster import system
from credit_dagster.errors import CreditError
from credit_dagster.settings import Settings, load_settings

HOME_VARIABLE = "CREDIT_HOME"
OFFLINE_VARIABLE = "CREDIT_OFFLINE"


def write_atomically(path: Path, content: str | bytes) -> None:
    """Write a file so that a reader, or a crash, finds the old content or the new."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.{os.getpid()}.tmp")
    try:
        if isinstance(content, bytes):
            partial.write_bytes(content)
        else:
            partial.write_text(content, encoding="utf-8")
        system.replace(partial, path)
    finally:
        partial.unlink(missing_ok=True)


@dataclass(unsafe_hash=True)
class Home:
    """The paths inside a home."""

    root: Path

    def __post_init__(self) -> None:
        self.settings_file = self.root / "credit.toml"
        self.sec_contact_file = self.root / "sec-contact.txt"
        self.published = self.root / "credit.duckdb"
        self.published_log = self.root / "credit.duckdb.wal"
        self.state = self.root / "state"
        self.working = self.state / "working.duckdb"
        self.dagster = self.root / "dagster"
        self.feeds = self.root / "feeds"
        self.kept_rows = self.root / "history/rows"
        self.arrivals = self.root / "history/arrivals.csv"
        self.trials = self.root / "history/trials.csv"
        self.closes = self.root / "closes"
        self.models = self.root / "models"
        self.report = self.root / "report"
        self.report_draft = self.state / "report.new"

    @classmethod
    def at(cls, root: str | Path | None = None) -> "Home":
        """The home at `root`, else at $CREDIT_HOME, else around $DAGSTER_HOME, else at ./credit-home."""
        around = Path(os.environ.get("DAGSTER_HOME", "")).parent
        if (
            not (root or HOME_VARIABLE in os.environ)
            and "DAGSTER_HOME" in os.environ
            and cls(around).working.exists()
        ):
            root = around
        return cls(Path(root or os.environ.get(HOME_VARIABLE) or "credit-home").expanduser().resolve())

    @property
    def inbox(self) -> Path:
        """The folder last given to `use_inbox`, else HOME/inbox."""
        pointer = self.state / "inbox.txt"
        return Path(pointer.read_text(encoding="utf-8")) if pointer.exists() else self.root / "inbox"

    def use_inbox(self, folder: Path) -> None:
        """Remember an inbox, so that the schedule and the UI read the same files as the CLI."""
        folder = folder.expanduser().resolve()
        if not folder.is_dir():
            raise CreditError(f"{folder}: the inbox is not a folder.")
        if self.root.is_relative_to(folder):
            raise CreditError(f"{folder}: the inbox must not contain the home, since runs write there.")
        if folder == self.root / "inbox":
            (self.state / "inbox.txt").unlink(missing_ok=True)
        else:
            write_atomically(self.state / "inbox.txt", str(folder))

    def settings(self) -> Settings:
        return load_settings(self.settings_file)
