"""The templates, with what they may call."""

import math
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

import jinja2

from credit_dagster.models.scale import RATINGS
from credit_dagster.report import charts
from credit_dagster.report.cautions import MARKS, OUTSIDE_TRAINING, cautions, column_of_latest, hindsight
from credit_dagster.statement_lines import RESULT_LINES
from credit_dagster.text import formats
from credit_dagster.text.bonds import STATUSES

_FORMATS = (
    *("amount", "dollars", "driver_value", "factor", "flag_effect", "notches", "number"),
    *("percent", "probability", "rating", "spelled_out", "view", "words"),
)


def page_name(ticker: str) -> str:
    return formats.file_name(ticker, ".html")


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
        bytecode_cache=jinja2.FileSystemBytecodeCache(),
    )
    templates.filters |= {name: getattr(formats, name) for name in _FORMATS} | {"page_name": page_name}
    templates.globals |= dict(shared) | {
        "log": math.log,
        "remembered": cache,
        "largest_effect": lambda drivers: max(abs(effect) for _, effect in drivers),
        "statement_lines": RESULT_LINES,
        "ratings": RATINGS,
        "cautions": cautions,
        "curve_chart": charts.spread_curve,
        "marks": MARKS,
        "outside_training": OUTSIDE_TRAINING,
        "hindsight": hindsight,
        "column_of_latest": column_of_latest,
        "bond_statuses": STATUSES,
    }
    return templates
