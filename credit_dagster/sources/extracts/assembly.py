"""What a file says, to rows of the raw tables: by issuer, in millions and basis points."""

from collections import defaultdict
from datetime import date

import numpy as np
import pandas as pd
import pyarrow as pa

from credit_dagster.arrays import Array
from credit_dagster.currencies import USD
from credit_dagster.models.scale import state_of
from credit_dagster.sources.extracts.cells.numbers import text
from credit_dagster.sources.extracts.cells.vocabulary import IMPLIED_RATING, SPREAD
from credit_dagster.sources.extracts.layouts.ratings import rating_actions, rating_field_rows
from credit_dagster.sources.extracts.layouts.typed_rows import out_of_range
from credit_dagster.sources.extracts.notes import Notes, Unreadable
from credit_dagster.sources.extracts.routing import Routed, route
from credit_dagster.sources.extracts.statement_lengths import with_periods
from credit_dagster.sources.extracts.statement_parts import with_whole_lines
from credit_dagster.sources.extracts.understanding import Extract
from credit_dagster.text.formats import some
from credit_dagster.warehouse.contracts import contracts

_MACRO_RANGE = {"VIXCLS": (3, 200), "CPIAUCSL": (5, 5000)}
_RATE_RANGE = (-5, 40)
_PER_UNIT = {"raw.cds_quotes": 1e4, "raw.cds_sides": 1e4, "raw.cds_tenors": 1e4, "raw.drsk": 1.0}
_PER_UNIT |= {"raw.bond_quotes": 100.0}
"""What 100% is in each table that can hold a percentage."""


def raw_rows(extract: Extract, notes: Notes) -> dict[str, pa.Table]:
    """A file's rows for each raw table, without `file_id`. Raises `Unreadable` if there are none."""
    frames = {table: pd.concat(parts) for table, parts in extract.lists.items()}
    if ratings := [*extract.ratings, *rating_field_rows(extract.runs, notes)]:
        frames["raw.rating_actions"] = rating_actions(pd.concat(ratings), notes)
    tables = {}
    for table, frame in frames.items():
        if len(frame):
            distinct = frame.drop_duplicates(list(contracts()[table].key[1:]))
            tables[table] = pa.Table.from_pandas(distinct, preserve_index=False)
    by_table = defaultdict(list)
    for routed in route(with_periods(with_whole_lines(extract.runs, notes), notes), notes):
        by_table[routed.use.table].append(routed)
    for table, runs in by_table.items():
        if len(rows := _assemble(table, runs, notes)):
            tables[table] = rows
    if notes.is_in_doubt or not tables:
        raise _refusal(extract, notes)
    downloaded = {routed.use.field for routed in by_table["raw.prices"] if routed.run.layout == "yahoo"}
    if downloaded and "ADJ_CLOSE" not in downloaded:
        notes.warn(
            "it has no column Adj Close, so returns leave out dividends. Download with auto_adjust=False."
        )
    notes.problems[:0] = notes.closing_problems()
    return tables


def _refusal(extract: Extract, notes: Notes) -> Unreadable:
    """Why nothing loads: first of all, the hints that would change that."""
    fields = {run.field for run in extract.runs}
    dropped = [problem for problem in notes.problems if problem.severity == "dropped"]
    if "ADJ_CLOSE" in fields and "PX_LAST" not in fields:
        return notes.refuse("it needs the column Close. Adj Close alone cannot give market values.", row=1)
    headers = dict.fromkeys((run.sheet, run.column.header) for run in extract.runs)
    if not notes.has_withheld and dropped and not (headers and headers.keys() <= notes.left_out.keys()):
        return notes.refuse(dropped[0].message, dropped[0].sheet, dropped[0].row)
    if not notes.has_withheld:
        unknown = [header for header in headers if header in notes.left_out] or list(headers)
        if not unknown:
            others = [name for _, name in notes.left_out]
            reason = f"it holds nothing that the pipeline reads{f'; it has {some(others)}' * bool(others)}."
            return notes.refuse(reason)
        reason = f"it has no column or line that the pipeline reads; it has {some([header for _, header in unknown])}."
        notes.withhold(reason, *(notes.key_on(sheet, "fields", header) for sheet, header in unknown))
        if unnamed := next((run for run in extract.runs if not run.security), None):
            notes.withhold("it names no security.", notes.key_on(unnamed.sheet, "security"))
    for problem in dropped:
        if not problem.row:
            notes.suggest(problem.message)
    return notes.refuse(notes.advice.message(notes.path))


def _is_rounded_away(rates: Array) -> bool:
    """Whether the last decimal of a small rate is over 3% of it, as in 0.0001 dollars for a rupiah."""
    rates = rates[rates > 0]
    decimals = int(-np.log10(0.03 * np.median(rates))) if len(rates) else 0
    return decimals > 2 and bool(np.median(rates) < 0.1 and (rates == rates.round(decimals)).all())


def _checked(routed: Routed, notes: Notes) -> tuple[Array, Array, Array]:
    """A run's dates and values, and which of them are sound. Each unsound one is named."""
    run, field = routed.run, routed.use.field
    dates, table = run.dates, routed.use.table
    if np.isnat(dates).any():
        dates = np.where(np.isnat(dates), np.datetime64(notes.hint_on(run.sheet).as_of or "NaT", "D"), dates)
    is_a_rate = table == "raw.macro" and routed.ticker not in _MACRO_RANGE
    per_unit = 100.0 if is_a_rate else _PER_UNIT.get(table, np.nan)
    values, kind = run.values * routed.factor, "a number"
    if run.is_percent.any():
        values = np.where(run.is_percent, np.round(run.values * per_unit, 10), values)
    if field == IMPLIED_RATING:
        values, kind = np.array([state_of(text(cell)) for cell in run.cells], dtype=float), "a rating"
    faults = [
        (np.isnan(values) & run.is_percent, "is a percentage, and no amount"),
        (np.isnan(values), f"is not {kind}"),
        out_of_range(field, values),
        ((values < 1) & (field == SPREAD), "is under 1 bp. If it is a fraction, give it a percent sign"),
        ((values <= 0) & (table == "raw.cds_tenors"), "must be positive"),
        (dates > np.datetime64(date.today()) + 1, "is dated in the future"),
        (run.published < dates, "is published before its period ends"),
    ]
    if routed.use.table == "raw.macro":
        low, high = _MACRO_RANGE.get(routed.ticker, _RATE_RANGE)
        faults.append(((values < low) | (values > high), f"is outside {low} to {high}"))
    if table == "raw.exchange_rates" and _is_rounded_away(values):
        reason = f"{run.security} has too few digits to use. Give its inverse, as in {routed.ticker[:3]}=X."
        notes.drop(reason, run.sheet)
        return dates, values, np.zeros(len(values), dtype=bool)
    sound = np.ones(len(values), dtype=bool)
    for wrong, cause in faults if np.any([wrong for wrong, _ in faults]) else ():
        for i in np.flatnonzero(wrong & sound):
            reason = f"{run.security} {run.field or field} {text(run.cells[i])!r} {cause}."
            notes.drop(reason, run.sheet, int(run.rows[i]))
        sound &= ~wrong
    return dates, values, sound


def _assemble(table: str, runs: list[Routed], notes: Notes) -> pa.Table:
    dates, values, sound = map(np.concatenate, zip(*(_checked(r, notes) for r in runs), strict=True))
    owner = np.repeat(np.arange(len(runs)), [len(r.run.rows) for r in runs])
    arrays = {
        name: np.concatenate([getattr(r.run, name) for r in runs])
        for name in ("rows", "published", "months", "ends_year")
    }
    contract = contracts()[table]
    series = pd.factorize(np.array([f"{r.ticker}\n{r.use.field}" for r in runs], dtype=object))[0][owner]
    key = [series, dates.view(np.int64)]
    key += [arrays["published"].view(np.int64)] if "published" in contract.key else []
    key += [np.nan_to_num(arrays["months"]).astype(np.int64)] if "months" in contract.key else []
    # Total Revenue comes before Revenue.
    choice = np.array([2 * r.use.choice + ("total" not in r.run.column.header.lower()) for r in runs])[owner]
    at, clashes = _one_for_each_key(np.column_stack(key), choice, values, np.flatnonzero(sound))
    for first, other in clashes:
        routed = runs[owner[other]]
        notes.drop(
            f"{routed.ticker} {routed.use.field} on {dates[other]} is {values[other]:g}, which conflicts with "
            f"{values[first]:g} in duplicate row {arrays['rows'][first]}. Neither is used.",
            routed.run.sheet,
            int(arrays["rows"][other]),
        )
    if table == "raw.statements":
        # A blank debt line counts as zero, so one that was dropped must take its sibling with it.
        is_debt = np.array([r.use.field.endswith("_BORROW") for r in runs])[owner]
        period = pd.factorize(np.array([r.ticker for r in runs]))[0][owner] * 10**6 + dates.view(np.int64)
        lost = ~sound & ~(np.abs(values) < 1)
        lost[[other for _, other in clashes]] = True
        at = at[~(is_debt[at] & np.isin(period[at], period[lost & is_debt]))]
    of_each_run = {
        "ticker": [r.ticker for r in runs],
        "field": [r.use.field for r in runs],
        "sheet": [r.run.sheet or None for r in runs],
        "currency": [None if r.currency == USD else r.currency for r in runs],
        "period_basis": [r.run.period_basis for r in runs],
    }
    columns = {name: pa.array(texts, pa.string()).take(owner[at]) for name, texts in of_each_run.items()}
    columns |= {
        "date": dates[at],
        "value": values[at],
        "row": arrays["rows"][at],
        "published": pa.array(arrays["published"][at], from_pandas=True),
        "months": pa.array(arrays["months"][at], from_pandas=True),
        "ends_year": pa.array(arrays["ends_year"][at], from_pandas=True).cast(pa.bool_()),
    }
    return pa.table({name: columns[name] for name in contract.read_columns})


def _one_for_each_key(
    key: Array, choice: Array, values: Array, at: Array
) -> tuple[Array, list[tuple[int, int]]]:
    """Of rows `at`, the preferred one for each key. Equally preferred rows that disagree cancel their key."""
    if key.shape[1] == 2 and (np.diff(key[at, 0] * 10**6 + key[at, 1]) > 0).all():
        return at, []  # Already in order, with no key twice.
    at = at[np.lexsort((choice[at], *key[at].T[::-1]))]
    leads = np.ones(len(at), dtype=bool)
    leads[1:] = (key[at[1:]] != key[at[:-1]]).any(axis=1)
    leader = at[leads][np.cumsum(leads) - 1]
    clash = (choice[at] == choice[leader]) & (values[at] != values[leader])
    kept = at[leads]
    clashes = list(zip(leader[clash].tolist(), at[clash].tolist(), strict=True))
    return kept[~np.isin(kept, leader[clash])], clashes
