"""How many months each statement covers, where the file does not say."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from credit_dagster.arrays import Array
from credit_dagster.sources.extracts.cells.vocabulary import USES
from credit_dagster.sources.extracts.layouts.columns import Run
from credit_dagster.sources.extracts.notes import Notes
from credit_dagster.statement_lines import FLOWS

STATEMENT_LAYOUTS = ("statements", "financial_analysis", "accounts")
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
        runs = [run.where(np.isin(run.dates, ends)) for run in runs]
    if not len(ends):
        return []
    hint = notes.hint_on(runs[0].sheet)
    months = np.full(len(ends), hint.period_months) if hint.period_months else _spacing(ends)
    finished = []
    for run in runs:
        given = np.full(len(run.rows), 12.0) if USES[run.field].is_trailing_year else run.months
        is_first = np.isnan(given) & ~(run.dates > ends[0]) & (not hint.period_months)
        given = np.where(np.isnan(given), months[np.searchsorted(ends, run.dates)], given)
        is_valid = (given == 3) | (given == 6) | (given == 12)
        for row in run.rows[~is_valid]:
            notes.drop("a statement must cover 3, 6 or 12 months.", run.sheet, int(row))
        if hint.year_end_month:
            run = replace(run, ends_year=1.0 * (_month_ended(run.dates) == hint.year_end_month))
        run = replace(run, months=given)
        if is_first.any():
            finished.append(_as_first(run.where(is_first), notes, is_alone=len(ends) == 1))
        if not is_first.all():
            finished.append(run.where(is_valid & ~is_first))
    return finished


def _as_first(run: Run, notes: Notes, is_alone: bool) -> Run:
    """No earlier statement in this file shows its length. `staging.statement_lines` looks at the issuer's others."""
    is_assumed = run.layout in ("statements", "accounts")
    if is_alone and is_assumed:
        notes.warn(
            "an issuer's only statement here takes its length from the issuer's others, or else is taken as "
            "annual. To be sure, add a `months` column."
        )
    elif is_alone and USES[run.field].field in FLOWS and not np.isnat(run.dates).any():
        notes.suggest(
            "it has a single statement, whose income lines count only if the issuer's others show its length.",
            notes.key_on(run.sheet, "period_months"),
        )
    return replace(run, period_basis="assumed" if is_assumed else "unknown")


def _month_ended(days: Array) -> Array:
    """A year of 52 weeks may end a few days into the next month."""
    return (days - 10).astype("datetime64[M]").astype(int) % 12 + 1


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
        return np.full(len(ends), 12.0)
    gaps = np.diff(ends).astype(int)
    lengths = np.select([gaps < 135, gaps < 270], [3.0, 6.0], 12.0).tolist()
    recent = [lengths[0]] * 3 + lengths
    return np.array([3.0 if recent[i + 2] == 3 else sorted(recent[i : i + 3])[1] for i in range(len(ends))])
