"""Figures as people read them, for the report and the terminal alike. Unknown is a dash."""

from collections.abc import Callable
from typing import Any

from credit_dagster.models.scale import RATINGS

DASH = "\u2013"


def _or_dash(write: Callable[..., str]) -> Callable[..., str]:
    return lambda value, *options: DASH if value is None or value != value else write(value, *options)


def _probability(value: float) -> str:
    return "<0.01%" if value < 1e-4 else f"{value:.2%}" if value < 0.1 else f"{value:.0%}"


number = _or_dash(lambda value, digits=0, sign="": f"{value:{sign}z,.{digits}f}")
percent = _or_dash(lambda value, digits=1, sign="": f"{value:{sign}z.{digits}%}")
probability = _or_dash(_probability)
rating = _or_dash(lambda state: RATINGS[int(state) - 1])
view = _or_dash(lambda position: {1: "Long", -1: "Short", 0: "Flat"}[position])


def words(name: str) -> str:
    """A column's name as a label."""
    text = " ".join(word.upper() if word in ("cds", "vix") else word for word in name.split("_"))
    return text[:1].upper() + text[1:]


FILTERS: dict[str, Any] = {
    "number": number,
    "percent": percent,
    "probability": probability,
    "rating": rating,
    "view": view,
    "words": words,
}
