"""Writes the report's files, and swaps them in whole."""

import hashlib
import os
import shutil
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import date
from functools import partial
from importlib.resources import files
from pathlib import Path
from typing import Any

from markupsafe import Markup

from credit_dagster import system
from credit_dagster.home import Home
from credit_dagster.models.default_rates import any_default
from credit_dagster.models.hindsight import fitted_through
from credit_dagster.report import bonds, default_record, issuers, risk, strategies, today, validation
from credit_dagster.report.histories import COLUMNS, Histories
from credit_dagster.report.pages import page_name, templates_with
from credit_dagster.report.track_record import track_record, views_of
from credit_dagster.report.verdicts import verdicts
from credit_dagster.settings import Settings
from credit_dagster.text.formats import file_name
from credit_dagster.warehouse.database import Warehouse, writer_lock
from credit_dagster.warehouse.published import open_published

REPORT_VERSION = 10
"""Raise it when the pages change, so that the next run writes them again."""
_HERE = Path(__file__).parent
_SOURCE_FILE = ".built_from"


def _source(home: Home) -> str:
    """A hash of all that a report is made from."""
    status, settings = home.published.stat(), home.settings()
    parts = (REPORT_VERSION, status.st_size, status.st_mtime_ns, settings, settings.report.model_fields_set)
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def report_is_current(home: Home) -> bool:
    with suppress(OSError):
        return (home.report / _SOURCE_FILE).read_text(encoding="utf-8") == _source(home)
    return False


@dataclass(frozen=True)
class Contents:
    """All that the pages show, so that they can be written with no database."""

    shared: dict[str, Any]
    pages: dict[str, dict[str, Any]]
    recent: dict[str, str]
    past_folder: str
    past: dict[str, str] | None
    """Each issuer's settled past, unless the last report's still holds."""


def build_report(home: Home) -> Path:
    """Write HOME/report from the published tables, and return its front page."""
    with writer_lock(home.report_draft), open_published(home.published) as warehouse:
        # A run may hold the working database too.
        warehouse.limit_memory(home.settings().operation.database_memory_gb / 2, home.state / "report.spill")
        contents = read_contents(warehouse, home)
        return swap_in_report(home, partial(write_draft, contents, home.report_draft))


@contextmanager
def drafting_report(warehouse: Warehouse, home: Home) -> Iterator[Callable[[], str]]:
    """Read the tables that are about to be published, and write the pages while the disk is busy with that.

    It yields what `swap_in_report` waits for. A fault shows only there, so that it holds up no publication.
    """
    with writer_lock(home.report_draft), ThreadPoolExecutor(1) as pool:
        wait([contents := pool.submit(read_contents, warehouse, home)])
        yield pool.submit(lambda: write_draft(contents.result(), home.report_draft)).result


def swap_in_report(home: Home, finish_draft: Callable[[], str]) -> Path:
    """Put the draft in the report's place, and return its front page."""
    draft, old = home.report_draft, home.state / "report.old"
    shutil.rmtree(old, ignore_errors=True)
    past_folder = finish_draft()
    (draft / _SOURCE_FILE).write_text(_source(home), encoding="utf-8")
    if not (draft / past_folder).exists():
        system.replace(home.report / past_folder, draft / past_folder)
    if home.report.exists():
        system.replace(home.report, old)
    system.replace(draft, home.report)
    return home.report / "index.html"


def _settings_changed(warehouse: Warehouse, settings: Settings) -> bool:
    recorded = warehouse.execute("FROM meta.settings").fetchall()
    return any(repr(settings.value(name)) != value for name, value in recorded)


def _holds_the_past(folder: Path, tickers: Iterable[str]) -> bool:
    return folder.is_dir() and set(os.listdir(folder)) == {file_name(ticker, ".js") for ticker in tickers}


def _shared_figures(warehouse: Warehouse, settings: Settings) -> dict[str, Any]:
    bankruptcy_share = settings.default_risk.bankruptcy_share
    return {
        "views": views_of(warehouse, settings.report),
        "track_record": track_record(warehouse, settings.report.strategy),
        "simulated": settings.simulated,
        "any_default": partial(any_default, bankruptcy_share=bankruptcy_share),
        "fitted_through": fitted_through(),
        "settings": settings,
        "settings_changed": _settings_changed(warehouse, settings),
        "money": warehouse.scalar("SELECT min(reporting_currency) FROM marts.portfolio_risk")
        or "the tape's own unit",
        "has_bonds": warehouse.scalar("SELECT EXISTS (FROM marts.latest_bonds)"),
        "history_columns": list(COLUMNS),
        "as_of": warehouse.scalar("SELECT max(as_of) FROM marts.latest"),
        "ratings_stop": warehouse.scalar(
            "SELECT max(last_date) FROM marts.freshness WHERE feed = 'Agency ratings' AND is_stale"
        ),
    }


def read_contents(warehouse: Warehouse, home: Home) -> Contents:
    settings = home.settings()
    shared, pictures = _shared_figures(warehouse, settings), issuers.pictures(warehouse)
    shared["known"] = {picture["ticker"]: picture for picture in pictures}
    pages = {
        "index": today.content(warehouse, pictures),
        "strategies": strategies.content(warehouse, settings),
        "validation": validation.content(warehouse)
        | default_record.content(warehouse)
        | {"verdicts": list(verdicts(warehouse))},
        "risk": risk.content(warehouse, settings, pictures),
    }
    if shared["has_bonds"]:
        pages["bonds"] = bonds.content(warehouse)
    histories = Histories(warehouse, len(pictures), shared["as_of"] or date.today())
    past_folder = f"past-{histories.past_version()}"
    past = None if _holds_the_past(home.report / past_folder, shared["known"]) else histories.past()
    return Contents(shared, pages, histories.recent(), past_folder, past)


def write_draft(contents: Contents, folder: Path) -> str:
    """Returns the subfolder in which the issuers' pages look for their past."""
    shutil.rmtree(folder, ignore_errors=True)
    (folder / "issuers").mkdir(parents=True)
    shutil.copytree(_HERE / "static", folder / "static", copy_function=shutil.copyfile)
    (folder / "static/plotly.min.js").write_bytes(
        (files("plotly") / "package_data/plotly.min.js").read_bytes()
    )
    templates = templates_with(contents.shared)
    for name, content in contents.pages.items():
        text = templates.get_template(f"{name}.html").render(content, root="", page=name)
        (folder / f"{name}.html").write_text(text, encoding="utf-8")
    if contents.past is not None:
        (folder / contents.past_folder).mkdir()
    issuer_page = templates.get_template("issuer.html")
    for ticker, picture in contents.shared["known"].items():
        past_file = f"{contents.past_folder}/{file_name(ticker, '.js')}"
        if contents.past is not None:
            (folder / past_file).write_text(
                f"var settledPast = {contents.past.get(ticker, '[]')};", encoding="utf-8"
            )
        recent = Markup(contents.recent.get(ticker, "[]"))
        text = issuer_page.render(
            issuer=picture, past_file=past_file, recent=recent, root="../", page="issuer"
        )
        (folder / "issuers" / page_name(ticker)).write_text(text, encoding="utf-8")
    return contents.past_folder
