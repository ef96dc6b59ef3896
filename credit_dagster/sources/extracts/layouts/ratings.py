"""Rating actions, from Bloomberg's RATC screen and from columns of ratings."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from credit_dagster.models.scale import bare_symbol, state_of
from credit_dagster.sources.extracts.cells.names import Named, in_sheet, ticker_of
from credit_dagster.sources.extracts.cells.numbers import text
from credit_dagster.sources.extracts.cells.vocabulary import RATING_FIELDS
from credit_dagster.sources.extracts.layouts.columns import Run
from credit_dagster.sources.extracts.layouts.tables import Table, with_securities
from credit_dagster.sources.extracts.notes import Notes

EXPORT_CAP = 5000
_WORDS = ("SECURITY", "DATE", "AGENCY", "RATING_TYPE", "RATING", "LAST_RATING", "FIELD", "INDUSTRY_TYPE")
_AGENCIES = {"S&P": r"s ?& ?p|standard|^sp$", "Moody's": "moody", "Fitch": "fitch"}
OTHER_RATINGS = re.compile(
    r"short|\bst\b|paper|national|\bnatl|probability|recovery|liquidity|strength|deposit|counterparty|viability"
    r"|support|(?<!un)secured|subordinat|junior|preferred|shelf|program|backed|bank credit|stand.?alone|baseline"
)
_SCOPES = {
    "outlook": "outlook",
    "debt": r"\b(senior|sr|snr|sen)\W*unsec",
    "issuer": r"issuer|family|corporate credit|\b(cfr|idr|icr)\b"
    r"|^((local|foreign)( currency)?\W*)?(long\W?term|lt)?( ?(credit )?rating)?(\W*(local|foreign)( currency)?\W*)?$",
}
_WITHDRAWN = {"NR", "WR", "WD", "PIF"}
_OUTLOOKS = {"NEG": -1, "POS": 1}
_FULL_DEFAULT = {"D", "DD", "DDD"}


def rating_rows(table: Table) -> pd.DataFrame:
    """Every row as written, with its date parsed."""
    table = table.renamed({"SECURITY": "SECURITY NAME"})
    table.require("a file of rating changes", DATE="Date", RATING="Curr Rtg")
    table = _with_firm_and_agency(table)
    if "LAST_RATING" in table:  # Without it, a short-term B would pass for a long-term one.
        table.require("a RATC export", RATING_TYPE="Rating Type")
    if len(table.at) == EXPORT_CAP:
        table.notes.warn(
            f"it has exactly {EXPORT_CAP:,} rows, the terminal's export cap, so actions are probably "
            "missing. Export shorter date ranges."
        )
    table = with_securities(table)
    words = {name: table.texts(name) for name in _WORDS}
    return pd.DataFrame(words).assign(sheet=table.sheet.name or None, row=table.rows, day=table.dates("DATE"))


def _with_firm_and_agency(table: Table) -> Table:
    """One firm's history may have no column for either. Only Moody's writes Baa2."""
    notes, sheet = table.notes, table.sheet
    is_moodys = any(re.match(r"[ABC]a*[123]|Aaa", rating) for rating in table.texts("RATING"))
    for role, hint in (("SECURITY", "security"), ("AGENCY", "agency")):
        if role not in table:
            named = in_sheet(sheet, notes) if role == "SECURITY" else Named("Moody's", is_plain=is_moodys)
            if not (value := getattr(notes.hint_on(sheet.name), hint) or (named.is_plain and named.security)):
                notes.withhold(f"it names no {hint}.", notes.key_on(sheet.name, hint))
                table = table.passing_over(np.ones(len(table.at), dtype=bool))
            table = table.with_columns(**{role: np.full(len(table.at), value, dtype=object)})
    return table


def rating_field_rows(runs: list[Run], notes: Notes) -> Iterator[pd.DataFrame]:
    """Ratings from BDP fields, in the shape of `rating_rows`."""
    for run in (run for run in runs if run.field in RATING_FIELDS):
        if not run.security or run.column.origin == "doubtful_name":
            notes.withhold("nothing plainly names its security.", notes.key_on(run.sheet, "security"))
            continue
        as_of = np.datetime64(notes.hint_on(run.sheet).as_of or "NaT", "D")
        run = replace(run, dates=np.where(np.isnat(run.dates), as_of, run.dates))
        if np.isnat(run.dates).any():
            reason = "these ratings have no date."
            notes.withhold(reason, notes.key_on(run.sheet, "as_of"), name=run.column.header)
            run = run.where(~np.isnat(run.dates))
        agency, kind, _ = RATING_FIELDS[run.field]
        rows = pd.DataFrame({"row": run.rows, "day": run.dates, "sheet": run.sheet or None})
        rows = rows.assign(DATE=run.dates.astype(str), RATING=list(map(text, run.cells)))
        yield rows.assign(
            SECURITY=run.security, AGENCY=agency, RATING_TYPE=kind, LAST_RATING="", INDUSTRY_TYPE=""
        )


def _first_found(patterns: Mapping[str, str], words: str) -> str | None:
    return next((name for name, pattern in patterns.items() if re.search(pattern, words.lower())), None)


def rating_actions(rows: pd.DataFrame, notes: Notes) -> pd.DataFrame:
    """The long-term ratings and outlooks of S&P, Moody's and Fitch, as rows of `raw.rating_actions`."""
    actions: dict[tuple[Any, ...], dict[str, Any]] = {}
    for row in rows.itertuples():
        sheet, agency = row.sheet if isinstance(row.sheet, str) else "", _first_found(_AGENCIES, row.AGENCY)
        is_other_kind = OTHER_RATINGS.search(row.RATING_TYPE.lower())
        scope = None if is_other_kind else _first_found(_SCOPES, row.RATING_TYPE)
        if not row.AGENCY:
            notes.drop("the row names no agency.", row.sheet, row.row)
        elif agency is None or scope is None:
            notes.leave_out(sheet, f"{row.RATING_TYPE if agency else row.AGENCY!r} ratings")
        if agency is None or scope is None or (ticker := ticker_of(row.SECURITY, sheet, notes)) is None:
            continue
        symbol, state = bare_symbol(row.RATING), state_of(row.RATING)
        if pd.isna(row.day) or row.day.date() > date.today():
            notes.drop(f"the date {row.DATE!r} cannot be read or is in the future.", row.sheet, row.row)
            continue
        if scope != "outlook" and state is None and symbol not in _WITHDRAWN:
            notes.drop(f"{row.RATING!r} is an unknown rating.", row.sheet, row.row)
            continue
        watch = re.search(r"\*\s*([-+])$", row.RATING)
        action = {
            "ticker": ticker,
            "date": row.day,
            "agency": agency,
            "kind": row.RATING_TYPE.lower(),
            "scope": scope,
            "rating": row.RATING,
            "state": None if scope == "outlook" else state,
            "direction": int(f"{watch[1]}1") if watch else _OUTLOOKS.get(row.RATING[:3].upper(), 0),
            "industry": row.INDUSTRY_TYPE or None,
            "is_full_default": symbol in _FULL_DEFAULT,
            "sheet": row.sheet,
            "row": row.row,
            "follows": row.LAST_RATING,
        }
        identity = (action["ticker"], row.day, agency, action["kind"])
        actions[identity] = _later(actions[identity], action, notes) if identity in actions else action
    frame = pd.DataFrame(list(actions.values()))
    types = {"state": "Int64", "date": "datetime64[s]"}
    return frame.drop(columns="follows").astype(types) if actions else frame


def _later(one: dict[str, Any], other: dict[str, Any], notes: Notes) -> dict[str, Any]:
    """Of two actions on one day, the one whose last rating is the other's; else the worse."""
    one_follows, other_follows = one["follows"] == other["rating"], other["follows"] == one["rating"]
    if one_follows != other_follows:
        return one if one_follows else other
    worse = max(one, other, key=lambda action: (action["state"] or 0, -action["direction"], action["rating"]))
    if one["state"] != other["state"]:
        notes.drop(
            f"{other['rating']} conflicts with {one['rating']} in row {one['row']} for {one['ticker']} "
            f"on the same day; {worse['rating']} is kept.",
            other["sheet"],
            other["row"],
        )
    return worse
