"""Fills the templates. A second process can take a share of the issuers' pages, so nothing here reads the database."""

import math
import re
from collections.abc import Mapping, Sequence
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

import jinja2
from jinja2.utils import htmlsafe_json_dumps
from markupsafe import Markup

from credit_dagster import system
from credit_dagster.models.scale import RATINGS
from credit_dagster.report import charts
from credit_dagster.report.cautions import US_ONLY, cautions
from credit_dagster.statement_lines import RESULT_LINES
from credit_dagster.text import formats

_FORMATS = (
    *("dollars", "driver_value", "factor", "flag_effect", "notches", "number"),
    *("percent", "probability", "rating", "view", "words"),
)


@cache
def page_name(ticker: str, suffix: str = ".html") -> str:
    """A file name that no ticker can escape from, or share with another."""
    stem = re.sub(r"[^A-Z0-9-]", lambda match: f"_{ord(match[0]):x}_", ticker)[:200]
    return f"{stem}_{suffix}" if system.is_reserved_name(stem) else f"{stem}{suffix}"


class _Templates(jinja2.Environment):
    def getattr(self, obj: Any, attribute: str) -> Any:
        """Rows are dictionaries. Jinja would try an attribute first, and raise an exception for every figure."""
        return obj[attribute] if type(obj) is dict and attribute in obj else super().getattr(obj, attribute)


def templates_with(shared: Mapping[str, Any]) -> jinja2.Environment:
    """`shared` holds the figures that any page may show."""
    templates = _Templates(
        loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    templates.filters |= {name: getattr(formats, name) for name in _FORMATS} | {"page_name": page_name}
    templates.globals |= dict(shared) | {
        "log": math.log,
        "statement_lines": RESULT_LINES,
        "ratings": RATINGS,
        "cautions": cautions,
        "curve_chart": charts.spread_curve,
        "us_only": US_ONLY,
    }
    return templates


def write_issuer_pages(
    folder: Path, shared: Mapping[str, Any], pictures: Sequence[Mapping[str, Any]]
) -> None:
    """Each picture also has `past_file` and `recent`, the two parts of its charts' series."""
    template = templates_with(shared).get_template("issuer.html")
    columns, scale = map(htmlsafe_json_dumps, (shared["history_columns"], RATINGS))
    for picture in pictures:
        text = template.render(
            issuer=picture,
            past_file=picture["past_file"],
            recent=Markup(picture["recent"]),
            columns_json=columns,
            scale_json=scale,
            root="../",
            page="issuer",
        )
        (folder / page_name(picture["ticker"])).write_text(text, encoding="utf-8")


def load_page_code() -> None:
    """Calling it makes a process import all that `write_issuer_pages` and its arguments need."""
    for module in ("settings", "models.default_rates"):
        import_module(f"credit_dagster.{module}")
