"""Lines of a statement that a file gives in parts, or with the other sign."""

from collections import ChainMap
from dataclasses import replace

import numpy as np

from credit_dagster.arrays import Array
from credit_dagster.sources.extracts.cells.vocabulary import CURRENT_PORTION
from credit_dagster.sources.extracts.layouts.columns import Run
from credit_dagster.sources.extracts.notes import Notes
from credit_dagster.statement_lines import INTEREST, LONG_DEBT, SHORT_DEBT, TOTAL_DEBT


def with_whole_lines(runs: list[Run], notes: Notes) -> list[Run]:
    interest = [run.values for run in runs if run.field == INTEREST.mnemonic]
    if interest and ((every := np.concatenate(interest)) < 0).any() and not (every > 0).any():
        notes.warn("its interest expense is negative throughout, so the sign is dropped.")
        runs = [replace(r, values=np.abs(r.values)) if r.field == INTEREST.mnemonic else r for r in runs]
    for portion in [run for run in runs if run.field == CURRENT_PORTION]:
        runs = _with_the_portion_added(portion, [run for run in runs if run is not portion], notes)
    return runs


def _on(days: Array, runs: list[Run]) -> Array:
    """The first of the runs' values for each day."""
    known = ChainMap(*(dict(zip(run.dates.tolist(), run.values, strict=True)) for run in runs))
    return np.array([known.get(day, np.nan) for day in days.tolist()])


def _with_the_portion_added(portion: Run, runs: list[Run], notes: Notes) -> list[Run]:
    """Short-term debt has the long-term debt that falls due in it. Short-term borrowings may not."""
    own = [run for run in runs if (run.sheet, run.security) == (portion.sheet, portion.security)]
    short, long, total = (
        _on(portion.dates, [run for run in own if run.field == line.mnemonic])
        for line in (SHORT_DEBT, LONG_DEBT, TOTAL_DEBT)
    )
    headers = " ".join(run.column.header.lower() for run in own if run.field == SHORT_DEBT.mnemonic)
    rest = total - np.nan_to_num(long) - np.nan_to_num(short)
    is_apart = np.where(np.isnan(rest), "borrowings" in headers, rest > portion.values / 2)
    is_apart |= ~(short >= portion.values)
    if not is_apart.any():
        notes.leave_out(portion.sheet, portion.column.header)
        return runs
    whole = portion.values + np.nan_to_num(short)
    added = replace(portion, field=SHORT_DEBT.mnemonic, values=whole).where(is_apart)
    replaced = [id(run) for run in own if run.field == SHORT_DEBT.mnemonic]
    others = [run.where(~np.isin(run.dates, added.dates)) if id(run) in replaced else run for run in runs]
    return [added, *others]
