"""Chart descriptions for plotly.js. Labels are escaped, since it reads some HTML in them."""

import html
import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from credit_dagster.models.scale import RATINGS
from credit_dagster.text.formats import amount

Chart = dict[str, Any]
PALETTE = (
    "#1f4e8c",
    "#2a9d8f",
    "#e08e0b",
    "#8e5ea2",
    "#c8553d",
    "#3aa0d8",
    "#6a994e",
    "#b5838d",
    "#5c4033",
    "#b8a400",
)
GREY = "#8a94a3"
_DASHES = ("dash", "dot", "dashdot", "longdash")


def label(text: object) -> str:
    return html.escape(str(text), quote=False)


def numbers(values: Iterable[Any], digits: int = 4) -> list[float | None]:
    return [
        None if value is None or not math.isfinite(value) else round(float(value), digits) for value in values
    ]


def percent_lines(days: list[str], series: dict[str, Iterable[float]], benchmarks: Iterable[str]) -> Chart:
    """Strategies in colour, and benchmarks in grey."""
    dashes = dict(zip(benchmarks, _DASHES, strict=False))
    traces = [
        {
            "x": days,
            "y": numbers(values),
            "name": label(name),
            "mode": "lines",
            "line": {"width": 1.3, "color": GREY, "dash": dashes[name]}
            if name in dashes
            else {"width": 1.8, "color": PALETTE[i % len(PALETTE)]},
        }
        for i, (name, values) in enumerate(series.items())
    ]
    return {
        "data": traces,
        "layout": {"yaxis": {"tickformat": ".0%", "hoverformat": ".1%"}, "hovermode": "x unified"},
    }


def bars(
    names: Iterable[object],
    values: Iterable[float],
    style: str = ".2~%",
    bounds: Iterable[tuple[float, float]] = (),
) -> Chart:
    """Horizontal bars, first on top, coloured by sign."""
    x, y = numbers(values), [label(name) for name in names]
    trace: Chart = {
        "type": "bar",
        "orientation": "h",
        "x": x,
        "y": y,
        "hovertemplate": f"%{{y}}: %{{x:{style}}}<extra></extra>",
    }
    trace["marker"] = {"color": [PALETTE[4] if (value or 0) < 0 else PALETTE[0] for value in x]}
    if limits := list(bounds):
        trace["error_x"] = _error_bars(x, limits)
        trace["marker"]["opacity"] = 0.45  # So that the interval shows through.
    axes = {
        "xaxis": {"tickformat": style, "zeroline": True, "showgrid": True},
        "yaxis": {"autorange": "reversed", "type": "category", "showgrid": False},
    }
    return {"data": [trace], "layout": axes | {"height": 60 + 24 * len(x), "showlegend": False}}


def _error_bars(values: list[float | None], limits: list[tuple[float, float]]) -> Chart:
    low, high = np.array(limits, dtype=float).T
    centre = np.array(values, dtype=float)
    return {
        "array": numbers(high - centre),
        "arrayminus": numbers(centre - low),
        "color": "#1c2430",
        "thickness": 1,
        "width": 2,
    }


def against_baseline(rows: list[dict[str, Any]]) -> Chart:
    """MAD by bucket, with its interval, beside the all-BBB baseline."""
    chart = bars(
        (f"{row['bucket']} ({row['issuer_count']})" for row in rows),
        (row["mad"] for row in rows),
        ".2f",
        ((r["mad_low"], r["mad_high"]) for r in rows),
    )
    model = chart["data"][0] | {"name": "Model"}
    marker = {"color": PALETTE[2], "symbol": "diamond", "size": 8}
    baseline = {
        "x": numbers(row["baseline_mad"] for row in rows),
        "y": model["y"],
        "mode": "markers",
        "marker": marker,
        "name": "All BBB",
    }
    return {
        "data": [model, baseline],
        "layout": chart["layout"] | {"showlegend": True, "height": 90 + 24 * len(rows)},
    }


def state_matrix(cells: Iterable[tuple[int, int, int]], down: str, across: str) -> Chart:
    """Counts between states, shaded by their share of the row."""
    counts = np.zeros((len(RATINGS),) * 2)
    for row, column, count in cells:
        counts[row - 1, column - 1] = count
    used = np.flatnonzero(counts.any(axis=0) | counts.any(axis=1))
    counts, names = counts[np.ix_(used, used)], [RATINGS[i] for i in used]
    shares = np.where(counts > 0, counts / np.maximum(counts.sum(axis=1, keepdims=True), 1), np.nan)
    trace = {
        "type": "heatmap",
        "x": names,
        "y": names,
        "z": [numbers(row) for row in shares],
        "text": counts.astype(int).tolist(),
        "colorscale": [[0, "#e8eff8"], [1, PALETTE[0]]],
        "showscale": False,
        "hoverongaps": False,
        "xgap": 1,
        "ygap": 1,
        "hovertemplate": "%{y} to %{x}: %{text}, %{z:.0%} of the row<extra></extra>",
    }
    axes = {
        "xaxis": {"title": {"text": across}, "dtick": 1},
        "yaxis": {"title": {"text": down}, "autorange": "reversed", "showgrid": False, "dtick": 1},
    }
    return {"data": [trace], "layout": axes | {"height": 420}}


def diagonal(ends: Iterable[float | None]) -> Chart:
    """The trace on which a forecast equals what was seen."""
    points = numbers(ends)
    line = {"color": GREY, "dash": "dot", "width": 1}
    return {"x": points, "y": points, "mode": "lines", "name": "Perfect", "line": line}


def lines_with_intervals(series: dict[str, list[dict[str, Any]]], x: str, y: str, axes: Chart) -> Chart:
    """A line for each list of rows, with their `low` and `high` as whiskers."""
    traces = []
    for (name, rows), colour in zip(series.items(), (PALETTE[4], PALETTE[0], PALETTE[1]), strict=False):
        values = numbers((row[y] for row in rows), 6)
        whiskers = _error_bars(values, [(row["low"], row["high"]) for row in rows])
        traces.append(
            {
                "x": numbers((row[x] for row in rows), 6),
                "y": values,
                "name": label(name),
                "mode": "lines+markers",
                "line": {"color": colour},
                "error_y": whiskers | {"color": colour},
            }
        )
    return {"data": traces, "layout": axes}


def calibration(rows: list[dict[str, Any]]) -> Chart:
    x, y = (numbers(row[name] for row in rows) for name in ("mean_probability", "observed_rate"))
    traces = [
        diagonal(x),
        {"x": x, "y": y, "mode": "lines+markers", "name": "Model", "line": {"color": PALETTE[0]}},
    ]
    axes = {
        f"{axis}axis": {"tickformat": ".0%", "title": {"text": text}}
        for axis, text in (("x", "Forecast"), ("y", "Downgraded"))
    }
    return {"data": traces, "layout": axes}


def spread_curve(tenors: list[dict[str, Any]], bonds: list[dict[str, Any]]) -> Chart:
    """From an issuer's rows of `marts.cds_curves` and `marts.latest_bonds`. The fair curve is its bonds', if any."""
    years, traces = [row["months"] / 12 for row in tenors], []
    if any(row["is_quoted"] for row in tenors):
        symbols = ["circle" if row["is_quoted"] else "circle-open" for row in tenors]
        market = {"x": years, "y": numbers((row["market_spread_bp"] for row in tenors), 1), "name": "CDS"}
        traces.append(market | {"line": {"color": PALETTE[2]}, "marker": {"symbol": symbols, "size": 8}})
    priced = sorted((row for row in bonds if row["spread_bp"] is not None), key=lambda row: row["years"])
    if fair := [row for row in priced if row["fair_curve_bp"]]:
        curve = {
            "x": numbers((row["years"] for row in fair), 2),
            "y": numbers((row["fair_curve_bp"] for row in fair), 1),
        }
        curve_name = "Fair, for bonds"
    else:
        curve, curve_name = {"x": years, "y": numbers((row["fair_spread_bp"] for row in tenors), 1)}, "Fair"
    traces.append(curve | {"name": curve_name, "line": {"color": PALETTE[0]}, "marker": {"size": 3}})
    traces = [trace | {"mode": "lines+markers", "connectgaps": True} for trace in traces]
    if priced:
        symbols = ["diamond" if row["status"] == "ok" else "diamond-open" for row in priced]
        points = {
            "x": numbers((row["years"] for row in priced), 2),
            "y": numbers((row["spread_bp"] for row in priced), 1),
        }
        marker = {"color": PALETTE[1], "size": 8, "symbol": symbols}
        traces.append(
            points
            | {
                "name": "Bonds",
                "mode": "markers",
                "marker": marker,
                "text": [label(row["bond"]) for row in priced],
            }
        )
    axes = {"xaxis": {"ticksuffix": "y", "type": "linear"}, "yaxis": {"rangemode": "tozero"}}
    return {"data": traces, "layout": axes | {"height": 250, "showlegend": True}}


def loss_curves(rows: pd.DataFrame, currency: str | None) -> Chart:
    """The chance of losing more than each amount, by scenario."""
    traces = [
        {
            "x": numbers(points["loss"], 3),
            "y": numbers(1 - points["confidence"], 6),
            "name": label(scenario),
            "mode": "lines",
            "line": {"color": PALETTE[i % len(PALETTE)], "width": 2},
        }
        for i, (scenario, points) in enumerate(rows.groupby("scenario", sort=False))
    ]
    chance = {
        "type": "log",
        "tickvals": [0.001, 0.01, 0.05, 0.2, 0.5],
        "tickformat": ".2~%",
        "title": {"text": "Chance of a greater loss"},
    }
    return {
        "data": traces,
        "layout": {
            "xaxis": {
                "title": {"text": f"Loss in a year, {label(currency or 'in the unit of the tape')}"},
                "type": "linear",
            },
            "yaxis": chance,
            "height": 340,
        },
    }


def waterfall(first: tuple[str, float], steps: dict[str, float], last: tuple[str, float]) -> Chart:
    """From one total to another, downwards. A rise is the bad direction."""
    names, values = zip(first, *steps.items(), last, strict=True)
    figures = [amount(first[1]), *(amount(step, "+") for step in steps.values()), amount(last[1])]
    trace = {
        "type": "waterfall",
        "orientation": "h",
        "measure": ["absolute", *["relative"] * len(steps), "total"],
        "y": [f"{label(name)}  <b>{figure}</b> " for name, figure in zip(names, figures, strict=True)],
        "x": numbers(values, 8),
        "hoverinfo": "y",
        "connector": {"line": {"color": GREY, "width": 1}},
    } | {
        kind: {"marker": {"color": PALETTE[at]}}
        for kind, at in (("totals", 0), ("decreasing", 1), ("increasing", 4))
    }
    layout = {
        "yaxis": {"autorange": "reversed", "showgrid": False},
        "height": 70 + 30 * len(names),
        "showlegend": False,
    }
    return {"data": [trace], "layout": layout}


def by_stage(rows: pd.DataFrame) -> Chart:
    """The allowance over time, stacked."""
    table = rows.pivot(index="date", columns="stage", values="allowance").fillna(0)
    traces = [
        {
            "x": table.index.strftime("%Y-%m-%d").tolist(),
            "y": numbers(table[stage], 8),
            "name": f"Stage {stage}",
            "stackgroup": "allowance",
            "line": {"color": PALETTE[(0, 2, 4)[stage - 1]], "shape": "hv"},
        }
        for stage in table.columns
    ]
    return {
        "data": traces,
        "layout": {
            "height": 260,
            "hovermode": "x unified",
            "showlegend": True,
            "yaxis": {"hoverformat": ".4~s"},
        },
    }
