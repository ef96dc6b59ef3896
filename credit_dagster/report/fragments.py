"""The pieces of HTML that every issuer's page repeats. As Jinja macros they took half of the report's time."""

import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from datetime import date
from functools import cache
from html import escape
from math import log
from typing import Any

from markupsafe import Markup

from credit_dagster import system
from credit_dagster.statement_lines import RESULT_LINES
from credit_dagster.text.formats import (
    DASH,
    dollars,
    driver_value,
    factor,
    number,
    probability,
    rating,
    words,
)


@cache
def page_name(ticker: str, suffix: str = ".html") -> str:
    """A file name that no ticker can escape from, or share with another."""
    stem = re.sub(r"[^A-Z0-9-]", lambda match: f"_{ord(match[0]):x}_", ticker)[:200]
    return f"{stem}_{suffix}" if system.is_reserved_name(stem) else f"{stem}{suffix}"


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
    drivers: Sequence[tuple[str, float]],
    on_hazard: bool = False,
    values: Mapping[str, Sequence[float | None]] | None = None,
    estimated: Collection[str] = (),
) -> Markup:
    """Effects on a rating in notches, or on a log hazard. Positive is worse.

    `values` holds a driver's figure now, its figure a month ago, and its sector's median.
    """
    widest, rows = max(abs(effect) for _, effect in drivers), []
    for name, effect in drivers:
        colour, direction = ("down", "worse") if effect > 0 else ("up", "better")
        text = factor(effect) if on_hazard else f"{abs(effect):.2f} {direction}"
        figures = ""
        if values and name in values:
            now, earlier, median = (driver_value(name, value) for value in values[name])
            figures = f'<td><strong>{now}</strong></td><td class="muted">{earlier}</td><td class="muted">{median}</td>'
        elif values:
            figures = f'<td class="muted" colspan="3">{"estimated" * (name in estimated)}</td>'
        mark = ' <span class="muted">(estimated)</span>' * (name in estimated and not values)
        rows.append(
            f'<tr><td class="text wraps">{words(name)}{mark}</td>{figures}<td class="effect {colour}">{text}'
            f'<span style="width: {abs(effect) / widest:.0%}"></span></td></tr>'
        )
    titles = head(["Input", "Now", "21 days ago", "Sector median", "Effect"]) if values else ""
    return Markup(f'<table class="drivers">{titles}{"".join(rows)}</table>')


def peers(rows: Sequence[Mapping[str, Any]], own_ticker: str) -> Markup:
    """For an issuer's page, on which its own row stands out."""
    lines = []
    for row in rows:
        ticker, name = escape(row["ticker"]), escape(row["name"])
        link = (
            ticker
            if row["ticker"] == own_ticker
            else f'<a href="{page_name(row["ticker"])}" title="{name}">{ticker}</a>'
        )
        mark = '<span class="muted">non-US</span> ' * bool(row["is_outside_us"])
        figures = (
            dollars(row["size"]),
            mark + _chance(row["default_probability"]),
            pill(row["market_state"]),
            pill(row["state"]),
            number(row["cds_spread_bp"]),
        )
        style = ' class="own"' * (row["ticker"] == own_ticker)
        lines.append(f'<tr{style}><td class="text">{link}</td><td>{"</td><td>".join(figures)}</td></tr>')
    titles = head(["Ticker", "Asset value", "Bankruptcy 1y", "Market", "Agency-like", "CDS, bp"])
    return Markup(f'<div class="scroll"><table class="wrapping">{titles}{"".join(lines)}</table></div>')


def sparkline(chances: Sequence[float], low: float, high: float) -> Markup:
    """A small line on a logarithmic scale."""
    heights = [24 - 22 * log(chance / low) / (log(high / low) or 1) for chance in chances]
    points = " ".join(
        f"{120 * at / max(len(chances) - 1, 1):.0f},{height:.1f}" for at, height in enumerate(heights)
    )
    return Markup(f'<svg class="sparkline" viewBox="0 0 120 26"><polyline points="{points}"/></svg>')


def money(dollars: float | None, converted_at: float | None = None, rate_today: float = 1.0) -> Markup:
    """A dollar amount's cell. With the rate that it was converted at, two cells: local, and dollars today."""
    if not converted_at:
        return Markup(f"<td>{number(dollars)}</td>")
    local = None if dollars is None else dollars / converted_at
    return Markup(f'<td>{number(local)}</td><td class="muted">{number(local and local * rate_today)}</td>')


def _row(label: str, cells: Iterable[str], label_class: str = "text", cell: str = "<td>{}</td>") -> str:
    """The label and the cells are HTML."""
    return f'<tr><td class="{label_class}">{label}</td>{"".join(map(cell.format, cells))}</tr>'


def _scrolling(titles: Iterable[str], rows: Iterable[str]) -> Markup:
    return Markup(f'<div class="scroll"><table>{head(titles)}{"".join(rows)}</table></div>')


def _chance(value: float | None) -> str:
    return escape(probability(value))


def term_structure(
    risk: Mapping[str, Any], state: int | None, any_default: Callable[[float], float]
) -> Markup:
    """The chances of bankruptcy, of any default, and of default through the cycle at the issuer's rating."""
    of_any = (None if chance is None else any_default(chance) for chance in risk["curve"])
    cycle = f"Through the cycle, at {rating(state)}"
    return _scrolling(
        ["Chance within", "3 months", "6 months", "1 year", "2 years", "3 years", "4 years", "5 years"],
        [
            _row("Bankruptcy", map(_chance, risk["curve"]), "text wraps", "<td><strong>{}</strong></td>"),
            _row("Any default", map(_chance, of_any), "text wraps"),
            _row(cycle, map(_chance, risk["cycle_curve"]), "text wraps muted", '<td class="muted">{}</td>'),
        ],
    )


def scenarios(rows: Iterable[Mapping[str, Any]]) -> Markup:
    """An issuer's rows of `marts.stress_issuers`."""
    lines = []
    for row in rows:
        figures = (
            _chance(row["default_probability_1y"]),
            pill(row["market_state"]),
            pill(row["state"]),
            number(row["distance_to_default"], 1),
            number(row["credit_score"]),
        )
        lines.append(_row(escape(row["scenario"]), figures))
    return _scrolling(["Scenario", "Bankruptcy 1y", "Market", "Agency-like", "DD", "Score"], lines)


def statement_rows(
    statement: Mapping[str, Any], line_dates: Mapping[str, date], rate_today: float | None
) -> Markup:
    """With a rate, the statement is not in dollars, and each line is shown in both currencies."""
    carried, rows = (statement["carried_lines"] or "").split(", "), []
    rates = () if rate_today is None else (statement["usd_rate"], rate_today)
    for line in RESULT_LINES:
        is_assumed = line.column == "interest_mm" and statement["interest_is_assumed"]
        label = escape(line.label) + (", assumed" if is_assumed else ", 12 months" * (line.kind == "flow"))
        if line.column in carried and line.column in line_dates:
            label += f' <span class="muted">(of {line_dates[line.column]})</span>'
        rows.append(_row(label, [money(statement[line.column], *rates)], "text wraps", "{}"))
    return Markup("".join(rows))


def dated_lines(rows: Iterable[Mapping[str, Any]], day: str, text: str) -> Markup:
    """A table of the rows' columns `day` and `text`."""
    lines = [
        _row(row[day], [escape(str(row[text]))], "text muted", '<td class="prose">{}</td>') for row in rows
    ]
    return Markup(f"<table>{''.join(lines) or _row('None.', (), 'text muted')}</table>")


FRAGMENTS = {
    function.__name__: function
    for function in (
        *(pill, change, tile, head, effects, peers, sparkline, money),
        *(term_structure, scenarios, statement_rows, dated_lines),
    )
}
