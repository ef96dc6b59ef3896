"""Writes the report's files, and swaps them in whole."""

import hashlib
import os
import shutil
from collections.abc import Iterable
from contextlib import suppress
from datetime import date
from functools import partial
from importlib.resources import files
from pathlib import Path
from typing import Any

from markupsafe import Markup

from credit_dagster import system
from credit_dagster.home import Home
from credit_dagster.models.default_rates import any_default
from credit_dagster.models.default_risk import shipped_model
from credit_dagster.report import default_record, issuers, risk, strategies, today, validation
from credit_dagster.report.histories import COLUMNS, Histories
from credit_dagster.report.pages import page_name, templates_with
from credit_dagster.report.track_record import track_record, views_of
from credit_dagster.settings import Settings
from credit_dagster.warehouse.database import Warehouse, writer_lock
from credit_dagster.warehouse.published import open_published

REPORT_VERSION = 8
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


def build_report(home: Home) -> Path:
    """Write HOME/report from the published tables, and return its front page."""
    with writer_lock(home.report_draft):
        return swap_in_report(home, draft_report(home, home.published))


def draft_report(home: Home, database: Path) -> str:
    """Write the pages aside. Returns the subfolder in which the issuers' pages look for their past."""
    draft, plotly = home.report_draft, files("plotly") / "package_data/plotly.min.js"
    with open_published(database) as warehouse:
        # A run may hold the working database too.
        warehouse.limit_memory(home.settings().operation.database_memory_gb / 2, home.state / "report.spill")
        shutil.rmtree(draft, ignore_errors=True)
        (draft / "issuers").mkdir(parents=True)
        shutil.copytree(_HERE / "static", draft / "static", copy_function=shutil.copyfile)
        (draft / "static/plotly.min.js").write_bytes(plotly.read_bytes())
        return _write_pages(warehouse, home, draft)


def swap_in_report(home: Home, past_folder: str) -> Path:
    """Put the draft in the report's place, once its tables are published. Returns the front page."""
    draft, old = home.report_draft, home.state / "report.old"
    (draft / _SOURCE_FILE).write_text(_source(home), encoding="utf-8")
    shutil.rmtree(old, ignore_errors=True)
    if not (draft / past_folder).exists():
        system.replace(home.report / past_folder, draft / past_folder)
    if home.report.exists():
        system.replace(home.report, old)
    system.replace(draft, home.report)
    return home.report / "index.html"


def _settings_changed(warehouse: Warehouse, settings: Settings) -> bool:
    recorded = warehouse.execute("FROM meta.settings").fetchall()
    return any(repr(settings.value(name)) != value for name, value in recorded)


def _write_past(histories: Histories, tickers: Iterable[str], earlier_report: Path, folder: Path) -> str:
    """Write each issuer's settled past, unless the earlier report's still holds. Returns the subfolder's name."""
    version = histories.past_version()
    subfolder, names = f"past-{version}", {ticker: page_name(ticker, ".js") for ticker in tickers}
    with suppress(OSError):
        if set(os.listdir(earlier_report / subfolder)) == set(names.values()):
            return subfolder
    (folder / subfolder).mkdir()
    past = histories.past()
    for ticker, name in names.items():
        (folder / subfolder / name).write_text(
            f"var settledPast = {past.get(ticker, '[]')};", encoding="utf-8"
        )
    return subfolder


def _shared_figures(warehouse: Warehouse, settings: Settings) -> dict[str, Any]:
    bankruptcy_share = settings.default_risk.bankruptcy_share
    return {
        "views": views_of(warehouse, settings.report),
        "track_record": track_record(warehouse, settings.report.strategy),
        "simulated": settings.simulated,
        "any_default": partial(any_default, bankruptcy_share=bankruptcy_share),
        "fitted_through": shipped_model(bankruptcy_share).fitted_through,
        "settings": settings,
        "settings_changed": _settings_changed(warehouse, settings),
        "history_columns": list(COLUMNS),
        "as_of": warehouse.scalar("SELECT max(as_of) FROM marts.latest"),
        "ratings_stop": warehouse.scalar(
            "SELECT max(last_date) FROM marts.freshness WHERE feed = 'Agency ratings' AND is_stale"
        ),
    }


def _write_pages(warehouse: Warehouse, home: Home, folder: Path) -> str:
    settings = home.settings()
    shared, pictures = _shared_figures(warehouse, settings), issuers.pictures(warehouse)
    histories = Histories(warehouse, len(pictures), shared["as_of"] or date.today())
    by_ticker = {picture["ticker"]: picture for picture in pictures}
    past_folder, recent = _write_past(histories, by_ticker, home.report, folder), histories.recent()
    templates = templates_with(shared | {"known": by_ticker})
    for name, content in {
        "index": today.content(warehouse, pictures),
        "strategies": strategies.content(warehouse, settings),
        "validation": validation.content(warehouse) | default_record.content(warehouse),
        "risk": risk.content(warehouse, settings, pictures),
    }.items():
        text = templates.get_template(f"{name}.html").render(content, root="", page=name)
        (folder / f"{name}.html").write_text(text, encoding="utf-8")
    issuer_page = templates.get_template("issuer.html")
    for ticker, picture in by_ticker.items():
        text = issuer_page.render(
            issuer=picture,
            past_file=f"{past_folder}/{page_name(ticker, '.js')}",
            recent=Markup(recent.get(ticker, "[]")),
            root="../",
            page="issuer",
        )
        (folder / "issuers" / page_name(ticker)).write_text(text, encoding="utf-8")
    return past_folder
