"""Rating actions, from Bloomberg's RATC screen and from columns of ratings."""

import re
from collections.abc import Mapping
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from credit_dagster.models.scale import bare_symbol, state_of
from credit_dagster.sources.extracts.cells.dates import day_comes_first, parse_dates
from credit_dagster.sources.extracts.cells.names import is_ignored, whose
from credit_dagster.sources.extracts.cells.numbers import text
from credit_dagster.sources.extracts.cells.vocabulary import RATING_FIELDS
from credit_dagster.sources.extracts.layouts.columns import Run
from credit_dagster.sources.extracts.layouts.tables import Records, with_securities
from credit_dagster.sources.extracts.notes import Notes

EXPORT_CAP = 5000
_AGENCIES = {"S&P": r"s ?& ?p|standard|^sp$", "Moody's": "moody", "Fitch": "fitch"}
_SCOPES = {
    "issuer": r"|lt (local|foreign) issuer credit|lt ((lc|fc) )?issuer default( rating)?|lt corp family rating"
    r"|issuer rating|long[- ]term( issuer)?( rating)?|(lc|fc) curr issuer rating",
    "debt": r"senior unsecured( debt)?",
    "outlook": r"(lt )?outlook",
}
_WITHDRAWN = {"NR", "WR", "WD", "PIF"}
_OUTLOOKS = {"NEG": -1, "POS": 1}
_FULL_DEFAULT = {"D", "DD", "DDD"}


def rating_rows(records: Records, notes: Notes) -> pd.DataFrame:
    """Every row as written, with its date parsed."""
    records.require(
        notes,
        "a file of rating changes",
        SECURITY="Security Name",
        DATE="Date",
        AGENCY="Agency",
        RATING="Curr Rtg",
    )
    if "LAST_RATING" in records.columns:  # Without it, a short-term B would pass for a long-term one.
        records.require(notes, "a RATC export", RATING_TYPE="Rating Type")
    if len(records.rows) == EXPORT_CAP:
        notes.warn(
            f"it has exactly {EXPORT_CAP:,} rows, the terminal's export cap, so actions are probably "
            "missing. Export shorter date ranges."
        )
    records = with_securities(records, notes)
    records.leave_out_all_but(["SECURITY", "DATE", "RATING", "LAST_RATING"], notes)
    cells = records.columns["DATE"]
    return pd.DataFrame(
        {
            "sheet": records.sheet.name or None,
            "row": records.rows,
            "date": parse_dates(cells, day_comes_first([cells], notes)),
            "date_text": records.texts("DATE"),
            "security": records.texts("SECURITY"),
            "agency": records.texts("AGENCY"),
            "kind": records.texts("RATING_TYPE"),
            "rating": records.texts("RATING"),
            "last_rating": records.texts("LAST_RATING"),
            "is_named": True,
            "field": "",
        }
    )


def rating_field_rows(runs: list[Run], notes: Notes) -> list[pd.DataFrame]:
    """Ratings from BDP fields, in the shape of `rating_rows`."""
    frames = []
    for run in (run for run in runs if run.field in RATING_FIELDS):
        as_of = notes.hint_on(run.sheet).as_of
        if not run.security or run.column.origin == "doubtful_name":
            notes.withhold("nothing plainly names its security.", notes.key_on(run.sheet, "security"))
            continue
        if as_of is None and np.isnat(run.dates).any():
            notes.withhold(
                "these ratings have no date.", notes.key_on(run.sheet, "as_of"), name=run.column.header
            )
            run = run.where(~np.isnat(run.dates))
        agency, kind, _ = RATING_FIELDS[run.field]
        days = np.where(np.isnat(run.dates), np.datetime64(as_of or "NaT", "D"), run.dates)
        rows = {
            "row": run.rows,
            "date": days,
            "date_text": days.astype(str),
            "rating": list(map(text, run.cells)),
        }
        frames.append(
            pd.DataFrame(rows).assign(
                sheet=run.sheet or None,
                security=run.security,
                agency=agency,
                kind=kind,
                last_rating="",
                is_named=True,
            )
        )
    return frames


def _match(patterns: Mapping[str, str], word: str, how: Any) -> str | None:
    return next((name for name, pattern in patterns.items() if how(pattern, word.lower())), None)


def rating_actions(rows: pd.DataFrame, notes: Notes) -> pd.DataFrame:
    """The long-term ratings and outlooks of S&P, Moody's and Fitch, as rows of `raw.rating_actions`."""
    actions: dict[tuple[Any, ...], dict[str, Any]] = {}
    other_agencies = set()
    for row in rows[rows["is_named"].astype(bool)].itertuples():
        issuer = whose(row.security, row.sheet if isinstance(row.sheet, str) else "", notes)
        agency, scope = _match(_AGENCIES, row.agency, re.search), _match(_SCOPES, row.kind, re.fullmatch)
        symbol, state = bare_symbol(row.rating), state_of(row.rating)
        if agency is None:
            other_agencies.add(row.agency or "(blank)")
        if agency is None or scope is None or is_ignored(issuer):
            continue
        if pd.isna(row.date) or row.date.date() > date.today():
            notes.drop(f"the date {row.date_text!r} cannot be read or is in the future.", row.sheet, row.row)
            continue
        if scope != "outlook" and state is None and symbol not in _WITHDRAWN:
            notes.drop(f"{row.rating!r} is an unknown rating.", row.sheet, row.row)
            continue
        watch = re.search(r"\*\s*([-+])$", row.rating)
        action = {
            "ticker": issuer.ticker,
            "date": row.date,
            "agency": agency,
            "kind": row.kind.lower(),
            "scope": scope,
            "rating": row.rating,
            "state": None if scope == "outlook" else state,
            "direction": int(f"{watch[1]}1") if watch else _OUTLOOKS.get(row.rating[:3].upper(), 0),
            "is_full_default": symbol in _FULL_DEFAULT,
            "sheet": row.sheet,
            "row": row.row,
            "follows": row.last_rating,
        }
        identity = (action["ticker"], row.date, agency, action["kind"])
        actions[identity] = _later(actions[identity], action, notes) if identity in actions else action
    if other_agencies:
        notes.warn(
            f"only S&P, Moody's and Fitch count; rows of {', '.join(sorted(other_agencies))} were left out."
        )
    frame = pd.DataFrame(list(actions.values()))
    return (
        frame.drop(columns="follows").astype({"state": "Int64", "date": np.dtype("datetime64[s]")})
        if actions
        else frame
    )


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
