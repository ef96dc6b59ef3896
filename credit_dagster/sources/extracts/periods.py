"""How many months each statement covers, where the file does not say."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from credit_dagster.arrays import Array
from credit_dagster.sources.extracts.blocks import Run
from credit_dagster.sources.extracts.notes import Notes
from credit_dagster.sources.extracts.vocabulary import SUPPLEMENTARY_LINES, USES

STATEMENT_LAYOUTS = ("statements", "financial_analysis")
"""Layouts in which every value, a market cap too, comes out with its statement."""


def _is_statement_line(run: Run) -> bool:
    return run.field in USES and USES[run.field].table == "raw.statements"


def with_periods(runs: list[Run], notes: Notes) -> list[Run]:
    """The runs, with `months` set on all that come from statements."""
    by_security, others = defaultdict(list), []
    for run in runs:
        if _is_statement_line(run) or (run.field in USES and run.layout in STATEMENT_LAYOUTS):
            by_security[run.sheet, run.security].append(run)
        else:
            others.append(replace(run, months=np.full(len(run.rows), np.nan)))
    return others + [run for group in by_security.values() for run in _one_security(group, notes)]


def _one_security(runs: list[Run], notes: Notes) -> list[Run]:
    ends = np.unique(np.concatenate([run.dates for run in runs]))
    if len(ends) > 3 and np.median(np.diff(ends).astype(int)) < 45:
        ends = _period_ends(runs)
        notes.warn("statement lines are filled forward; only the dates on which they change are used.")
        runs = [_only(run, np.isin(run.dates, ends)) for run in runs]
    if not len(ends):
        return []
    months = np.full(len(ends), notes.hint.period_months) if notes.hint.period_months else _spacing(ends)
    finished = []
    for run in runs:
        given = np.where(np.isnan(run.months), months[np.searchsorted(ends, run.dates)], run.months)
        if USES[run.field].is_trailing_year:
            given[:] = 12
        if np.isnan(given).any():
            if run.layout != "statements" and USES[run.field].field in SUPPLEMENTARY_LINES:
                notes.drop(
                    f"{run.field} is left out, since nothing says how long its period is. "
                    + notes.hint_lines("period_months = 12  # or 3, or 6")
                )
                continue
            if run.layout != "statements":
                raise notes.ask(
                    f"{run.security} has a single statement, and nothing says how long its period is.",
                    "period_months = 12  # or 3, or 6",
                )
            notes.warn("an issuer's only statement is taken as annual. If it is not, add a `months` column.")
        given = np.nan_to_num(given, nan=12)
        for row in run.rows[~np.isin(given, (3, 6, 12))]:
            notes.drop("a statement must cover 3, 6 or 12 months.", run.sheet, int(row))
        finished.append(_only(replace(run, months=given), np.isin(given, (3, 6, 12))))
    return finished


def _only(run: Run, keep: Array) -> Run:
    arrays = ("rows", "dates", "published", "months", "values", "cells")
    return run if keep.all() else replace(run, **{name: getattr(run, name)[keep] for name in arrays})


def _period_ends(runs: list[Run]) -> Array:
    """The dates on which some filled-forward line takes a new value."""
    changes = []
    for run in runs:
        order = np.argsort(run.dates)
        changes.append(run.dates[order][np.diff(run.values[order], prepend=np.inf) != 0])
    return np.unique(np.concatenate(changes))


def _spacing(ends: Array) -> Array:
    """Each period's length, from the gaps up to it. One missing or shifted period does not change it."""
    if len(ends) < 2:
        return np.full(len(ends), np.nan)
    gaps = np.diff(ends).astype(int)
    lengths = np.select([gaps < 135, gaps < 270], [3.0, 6.0], 12.0).tolist()
    opening = sorted(lengths[:3])[(len(lengths[:3]) - 1) // 2]
    recent = [opening] * 3 + lengths
    return np.array([3.0 if recent[i + 2] == 3 else sorted(recent[i : i + 3])[1] for i in range(len(ends))])
