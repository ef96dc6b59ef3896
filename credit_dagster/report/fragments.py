"""The pieces of HTML that every issuer's page repeats. As Jinja macros they took half of the report's time."""

from collections.abc import Collection, Iterable, Sequence
from functools import cache
from html import escape

from markupsafe import Markup

from credit_dagster.text.formats import DASH, factor, number, rating, words


@cache
def pill(state: int | None) -> Markup:
    if not state:
        return Markup(DASH)
    grade = "high" if state <= 7 else "middle" if state <= 10 else "low" if state <= 16 else "distressed"
    return Markup(f'<span class="pill {grade}">{rating(state)}</span>')


def change(value: float | None, text: str) -> Markup:
    """A figure coloured by its sign, unless it shows as zero."""
    colour = ("up" if value > 0 else "down") if value and text.strip("+-0.%") else ""
    return Markup(f'<span class="{colour}">{escape(text)}</span>')


def tile(label: str, value: object, note: str = "") -> Markup:
    label, value, note = (escape(str(part)) for part in (label, value, note))
    return Markup(
        f'<div class="tile"><span>{label}</span><strong>{value}</strong><small>{note}</small></div>'
    )


def head(names: Iterable[object], left: int = 1) -> Markup:
    """A table's head. The first `left` columns hold text."""
    return _head(tuple(map(str, names)), left)


@cache
def _head(names: tuple[str, ...], left: int) -> Markup:
    cells = [f'<th class="text">{escape(name)}</th>' for name in names[:left]]
    cells += [f"<th>{escape(name)}</th>" for name in names[left:]]
    return Markup(f"<thead><tr>{''.join(cells)}</tr></thead>")


def effects(
    drivers: Sequence[tuple[str, float]], on_hazard: bool = False, estimated: Collection[str] = ()
) -> Markup:
    """Effects on a rating in notches, or on a log hazard. Positive is worse."""
    widest, rows = max(abs(effect) for _, effect in drivers), []
    for name, effect in drivers:
        colour, direction = ("down", "worse") if effect > 0 else ("up", "better")
        text = factor(effect) if on_hazard else f"{number(abs(effect), 2)} {direction}"
        mark = ' <span class="muted">(estimated)</span>' * (name in estimated)
        rows.append(
            f'<tr><td class="text wraps">{words(name)}{mark}</td>'
            f'<td class="meter"><span class="{colour}" style="width: {abs(effect) / widest:.0%}"></span></td>'
            f'<td><span class="{colour}">{text}</span></td></tr>'
        )
    return Markup(f"<table>{''.join(rows)}</table>")


def money(dollars: float | None, converted_at: float | None = None, rate_today: float = 1.0) -> Markup:
    """A dollar amount's cell. With the rate that it was converted at, two cells: local, and dollars today."""
    if not converted_at:
        return Markup(f"<td>{number(dollars)}</td>")
    local = None if dollars is None else dollars / converted_at
    return Markup(f'<td>{number(local)}</td><td class="muted">{number(local and local * rate_today)}</td>')


FRAGMENTS = {function.__name__: function for function in (pill, change, tile, head, effects, money)}
