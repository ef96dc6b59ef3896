"""Writes the report's files, and swaps them in whole."""

import re
import shutil
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import jinja2
from markupsafe import Markup

from credit_dagster.engine.runner import Runner
from credit_dagster.home import Home
from credit_dagster.models.default_rates import any_default
from credit_dagster.models.default_risk import shipped_model
from credit_dagster.models.scale import RATINGS
from credit_dagster.report import default_record, issuers, risk, strategies, today, validation
from credit_dagster.report.histories import histories
from credit_dagster.stages.catalog import all_stages
from credit_dagster.text import formats
from credit_dagster.warehouse.database import Warehouse, writer_lock
from credit_dagster.warehouse.published import open_published

_HERE = Path(__file__).parent
_FORMATS = ("factor", "number", "percent", "probability", "rating", "view", "words")


def page_name(ticker: str) -> str:
    """A file name that no ticker can escape from, or share with another."""
    return re.sub(r"[^A-Z0-9-]", lambda match: f"_{ord(match[0]):x}_", ticker)[:200] + ".html"


def build_report(home: Home) -> Path:
    """Write HOME/report from the published tables, and return its front page."""
    new, old = home.state / "report.new", home.state / "report.old"
    with open_published(home.published) as warehouse, writer_lock(home.state / "report"):
        for folder in (new, old):
            shutil.rmtree(folder, ignore_errors=True)
        (new / "issuers").mkdir(parents=True)
        shutil.copytree(_HERE / "static", new / "static", copy_function=shutil.copyfile)
        plotly = find_spec("plotly")
        assert plotly and plotly.origin
        shutil.copyfile(
            Path(plotly.origin).with_name("package_data") / "plotly.min.js", new / "static/plotly.min.js"
        )
        _write_pages(warehouse, home, new)
        if home.report.exists():
            home.report.rename(old)
        new.rename(home.report)
        shutil.rmtree(old, ignore_errors=True)
    return home.report / "index.html"


def _write_pages(warehouse: Warehouse, home: Home, folder: Path) -> None:
    settings, pictures = home.settings(), issuers.pictures(warehouse)
    by_ticker = {picture["ticker"]: picture for picture in pictures}
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_HERE / "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters |= {name: getattr(formats, name) for name in _FORMATS} | {"page_name": page_name}
    templates.globals |= {
        "simulated": settings.simulated,
        "known": by_ticker,
        "ratings": RATINGS,
        "cautions": issuers.cautions,
        "any_default": partial(any_default, bankruptcy_share=settings.default_risk.bankruptcy_share),
        "fitted_through": shipped_model(settings.default_risk.bankruptcy_share).fitted_through,
        "settings": settings,
        "settings_changed": any(
            stage.settings for stage, _ in Runner(warehouse, settings, all_stages()).changed_stages()
        ),
        "as_of": max((picture["as_of"] for picture in pictures), default=None),
        "ratings_stop": warehouse.scalar(
            "SELECT max(last_date) FROM marts.freshness WHERE feed = 'Agency ratings' AND is_stale"
        ),
    }
    for name, content in {
        "index": today.content(warehouse, pictures),
        "strategies": strategies.content(warehouse, settings),
        "validation": validation.content(warehouse) | default_record.content(warehouse),
        "risk": risk.content(warehouse, settings, pictures),
    }.items():
        text = templates.get_template(f"{name}.html").render(content, root="", page=name)
        (folder / f"{name}.html").write_text(text, encoding="utf-8")
    series, template = dict(histories(warehouse, len(pictures))), templates.get_template("issuer.html")
    for ticker, picture in by_ticker.items():
        text = template.render(
            issuer=picture, history=Markup(series.get(ticker, "null")), root="../", page="issuer"
        )
        (folder / "issuers" / page_name(ticker)).write_text(text, encoding="utf-8")
