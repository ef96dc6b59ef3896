"""What a file says, to rows of the raw tables: by issuer, in USD millions and basis points."""

import json
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import pandas as pd
import pyarrow as pa

from credit_dagster.arrays import Array
from credit_dagster.sources.extracts.blocks import Run
from credit_dagster.sources.extracts.layouts import Extract
from credit_dagster.sources.extracts.list_rows import out_of_range
from credit_dagster.sources.extracts.notes import Notes
from credit_dagster.sources.extracts.numbers import text
from credit_dagster.sources.extracts.periods import with_periods
from credit_dagster.sources.extracts.rating_changes import rating_actions, rating_field_rows
from credit_dagster.sources.extracts.securities import Security, identify
from credit_dagster.sources.extracts.vocabulary import SPREAD, USES, Use
from credit_dagster.warehouse.contracts import contracts

_TO_MILLIONS = {"units": 1e-6, "thousands": 1e-3, "millions": 1.0, "billions": 1e3}
_LARGEST_MM = 2e7
_QUOTES = (SPREAD, "PX_LAST", "PX_MID", "")
_MACRO_RANGE = {"VIXCLS": (3, 200), "CPIAUCSL": (5, 5000)}
_RATE_RANGE = (-5, 40)


@dataclass(frozen=True)
class Routed:
    run: Run
    ticker: str
    use: Use


def raw_rows(extract: Extract, aliases: Mapping[str, str], notes: Notes) -> dict[str, pa.Table]:
    """A file's rows for each raw table, without `file_id`. Raises `Unreadable` if there are none."""
    frames = {table: pd.concat(parts) for table, parts in extract.lists.items()}
    if ratings := extract.ratings + rating_field_rows(extract.runs, notes):
        frames["raw.rating_actions"] = rating_actions(pd.concat(ratings), aliases, notes)
    tables = {
        table: pa.Table.from_pandas(
            frame.drop_duplicates(list(contracts()[table].key[1:])), preserve_index=False
        )
        for table, frame in frames.items()
        if len(frame)
    }
    _check_yahoo_columns(extract.runs, notes)
    by_table = defaultdict(list)
    for routed in _route(with_periods(extract.runs, notes), aliases, notes):
        by_table[routed.use.table].append(routed)
    for table, runs in by_table.items():
        if len(rows := _assemble(table, runs, notes)):
            tables[table] = rows
    if not tables:
        first = next((p for p in notes.problems if p.severity == "dropped"), None)
        if first:
            raise notes.refuse(first.message, first.sheet, first.row)
        fields = sorted({run.field or "(no field)" for run in extract.runs})
        raise notes.refuse(
            "it has no column that the pipeline reads, such as Close or cds_spread_bp; "
            f"it has {', '.join(fields[:8]) or 'none'}."
        )
    return tables


def _check_yahoo_columns(runs: list[Run], notes: Notes) -> None:
    fields = {run.field for run in runs if run.layout == "yahoo"}
    if fields and "PX_LAST" not in fields:
        raise notes.refuse("it needs the column Close. Adj Close alone cannot give market values.", row=1)
    if fields and "ADJ_CLOSE" not in fields:
        notes.warn(
            "it has no column Adj Close, so returns leave out dividends. Download with auto_adjust=False."
        )


def _route(runs: list[Run], aliases: Mapping[str, str], notes: Notes) -> Iterator[Routed]:
    known = {name: identify(name, aliases) for name in {run.security for run in runs}}
    left_out: dict[str, list[str]] = defaultdict(list)
    for run in runs:
        security = known[run.security]
        if security.kind == "bare" and notes.hint.kind and run.layout != "yahoo" and run.field in _QUOTES:
            security = replace(security, kind=notes.hint.kind)
        use = _use(run, security)
        if use is None:
            continue
        if reason := _objection(run, security, use, notes):
            left_out[reason].append(run.security)
        else:
            yield Routed(run, security.ticker, use)
    for reason, names in left_out.items():
        distinct = [name for name in dict.fromkeys(names) if name]
        listed = ", ".join(distinct[:4]) + (f" and {len(distinct) - 4} more" if len(distinct) > 4 else "")
        notes.drop(f"{listed}: {reason}" if listed else reason)


def _use(run: Run, security: Security) -> Use | None:
    if security.kind == "macro":
        return Use("raw.macro", "VALUE", 0, False) if run.field in ("", "VALUE", "PX_LAST") else None
    if security.kind.endswith("cds") or run.field == SPREAD:
        return (
            Use("raw.cds_quotes", SPREAD, _QUOTES.index(run.field), False) if run.field in _QUOTES else None
        )
    return USES.get(run.field or "PX_LAST")


def _objection(run: Run, security: Security, use: Use, notes: Notes) -> str | None:
    """Why a run cannot be loaded as it stands, and what would mend that."""
    hint = notes.hint
    if not run.security:
        return "the file names no security. " + notes.hint_lines(
            'security = "HAL US Equity"  # or such as "HAL CDS USD SR 5Y D14 Corp", or "CDX IG"'
        )
    if security.other_contract:
        return "not the senior 5-year dollar contract, so left out."
    if security.kind == "legacy_cds":
        line = f'{json.dumps(security.ticker)} = "TICKER"'
        return f"a CDS code does not name its issuer. Add to credit.toml:\n[aliases]\n{line}"
    if security.kind == "other":
        return "neither a share nor a CDS, so left out. If it is one, give its full name under [aliases]."
    if use.table == "raw.prices" and run.layout != "yahoo":
        if security.kind == "bare" and run.field in _QUOTES:
            return "nothing says whether these are share prices or CDS spreads. " + notes.hint_lines(
                'kind = "cds"  # senior 5-year spreads in bp; or "equity"'
            )
        if not run.field and hint.kind != "equity":
            return "no field stands above the values. If they are closes: " + notes.hint_lines(
                'kind = "equity"'
            )
    is_money = use.table in ("raw.statements", "raw.market_caps", "raw.prices")
    currency = run.units.currency or ("its own currency" if security.is_foreign else "USD")
    if is_money and currency.upper() != "USD" and hint.usd_rate is None:
        return f"in {currency}, not USD. Export it in USD, or give a rate. " + notes.hint_lines(
            "usd_rate = 0.0  # replace with dollars per unit of the file's currency"
        )
    if hint.as_of is None and np.isnat(run.dates).any():
        return "the file has no date column. For a snapshot, give its date. " + notes.hint_lines(
            f"as_of = {date.today()}"
        )
    return None


def _factor(routed: Routed, notes: Notes) -> float:
    """What turns a run's values into the raw table's units."""
    hint, units, use = notes.hint, routed.run.units, routed.use
    rate = 1.0 if units.currency == "USD" else hint.usd_rate or 1.0
    if use.table in ("raw.statements", "raw.market_caps"):
        own = hint.market_cap_scale if use.table == "raw.market_caps" else None
        return rate * _TO_MILLIONS[own or hint.scale or units.scale or "millions"]
    if use.field == SPREAD and routed.run.field != SPREAD:
        return {"bp": 1.0, "percent": 100.0, "fraction": 1e4}[hint.spread_unit or "bp"]
    return rate if use.field == "PX_LAST" else 1.0


def _checked(routed: Routed, notes: Notes) -> tuple[Array, Array, Array]:
    """A run's dates and values, and which of them are sound. Each unsound one is named."""
    run, field = routed.run, routed.use.field
    dates = np.where(np.isnat(run.dates), np.datetime64(notes.hint.as_of or "NaT", "D"), run.dates)
    values = run.values * _factor(routed, notes)
    faults = [
        (np.isnan(values), "is not a number"),
        out_of_range(field, values),
        (dates > np.datetime64(date.today()) + 1, "is dated in the future"),
        (run.published < dates, "is published before its period ends"),
    ]
    if routed.use.table == "raw.macro":
        low, high = _MACRO_RANGE.get(routed.ticker, _RATE_RANGE)
        faults.append(((values < low) | (values > high), f"is outside {low} to {high}"))
    sound = np.ones(len(values), dtype=bool)
    for wrong, cause in faults:
        for i in np.flatnonzero(wrong & sound):
            notes.drop(
                f"{run.security} {run.field or field} {text(run.cells[i])!r} {cause}.",
                run.sheet,
                int(run.rows[i]),
            )
        sound &= ~wrong
    return dates, values, sound


def _assemble(table: str, runs: list[Routed], notes: Notes) -> pa.Table:
    dates, values, sound = (
        np.concatenate(part) for part in zip(*(_checked(r, notes) for r in runs), strict=True)
    )
    owner = np.repeat(np.arange(len(runs)), [len(r.run.rows) for r in runs])
    arrays = {
        name: np.concatenate([getattr(r.run, name) for r in runs]) for name in ("rows", "published", "months")
    }
    if (
        table in ("raw.statements", "raw.market_caps")
        and (largest := np.abs(values[sound]).max(initial=0)) > _LARGEST_MM
    ):
        line = 'scale = "units"  # or "thousands"'
        raise notes.ask(
            f"it holds {largest:,.0f}, too large to be USD millions.",
            line if table == "raw.statements" else f"market_cap_{line}",
        )
    contract = contracts()[table]
    series = pd.factorize(np.array([f"{r.ticker}\n{r.use.field}" for r in runs], dtype=object))[0][owner]
    key = [series, dates.view(np.int64)]
    key += [arrays["published"].view(np.int64)] if "published" in contract.key else []
    key += [np.nan_to_num(arrays["months"]).astype(np.int64)] if "months" in contract.key else []
    choice = np.array([r.use.choice for r in runs])[owner]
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
    columns = {
        "ticker": pa.array([r.ticker for r in runs]).take(owner[at]),
        "field": pa.array([r.use.field for r in runs]).take(owner[at]),
        "sheet": pa.array([r.run.sheet or None for r in runs], pa.string()).take(owner[at]),
        "date": dates[at],
        "value": values[at],
        "row": arrays["rows"][at],
        "published": pa.array(arrays["published"][at], from_pandas=True),
        "months": pa.array(arrays["months"][at], from_pandas=True),
    }
    return pa.table({name: columns[name] for name in contract.column_names if name != "file_id"})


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
    return kept[~np.isin(kept, leader[clash])], list(
        zip(leader[clash].tolist(), at[clash].tolist(), strict=True)
    )
