"""The rating histories that the agencies publish under SEC Rule 17g-7, with the columns of their usual CSV form."""

import re

import numpy as np
import pandas as pd

from credit_dagster.models.scale import state_of
from credit_dagster.securities import is_ticker
from credit_dagster.sources.extracts.cells.dates import day_comes_first, parse_dates
from credit_dagster.sources.extracts.cells.names import is_aliased
from credit_dagster.sources.extracts.layouts.tables import Records
from credit_dagster.sources.extracts.notes import Notes

_DESCRIPTIONS = ("RATING_TYPE", "RATING_SUB_TYPE", "RATING_SUBTYPE_SCHEME", "RATING_TYPE_TERM")
_INSTRUMENTS = ("INSTRUMENT_IDENTIFIER", "CUSIP_NUMBER", "INSTRUMENT_NAME", "MATURITY")
_OTHER_RATINGS = re.compile(
    r"short|\bst\b|paper|national|probability|recovery|liquidity|strength|deposit|counterparty|viability|support"
    r"|(?<!un)secured|subordinat|junior|preferred|shelf|program|backed|bank credit"
)
_WITHDRAWALS = ("WD", "WE", "WO")
_DEBT = "Senior Unsecured Debt"


def is_public_history(records: Records) -> bool:
    return {"RATING", "RATING_ACTION_DATE"} <= records.columns.keys()


def _kind(description: str, is_of_obligor: bool) -> str:
    """The rating type as RATC words it; blank if it is no long-term rating of the issuer or its senior debt."""
    if _OTHER_RATINGS.search(description):
        return ""
    if "family" in description:
        return "LT Corp Family Rating"
    if "issuer" in description or is_of_obligor or "organization" in description:
        return "LT Foreign Issuer Credit" if "foreign" in description else "Issuer Rating"
    return _DEBT if "senior unsecured" in description else ""


def _watch_flag(status: str) -> str:
    if re.search(r"neg|down", status, re.IGNORECASE):
        return " *-"
    return " *+" if re.search(r"pos|upgrade", status, re.IGNORECASE) else ""


def public_rating_rows(records: Records, notes: Notes) -> pd.DataFrame:
    """In the shape of `rating_rows`."""
    sheet = records.sheet.name
    records.require(notes, "a public rating history", RATING_AGENCY_NAME="rating_agency_name")
    records.leave_out_all_but(["RATING_ACTION_DATE"], notes)
    obligors, cells = records.texts("OBLIGOR_NAME"), records.columns["RATING_ACTION_DATE"]
    names = np.where(obligors != "", obligors, records.texts("ISSUER_NAME"))
    descriptions = sum(
        (records.texts(name) + " " for name in _DESCRIPTIONS), start=np.array("", dtype=object)
    )
    is_withdrawal = np.isin(records.texts("RATING_ACTION_CLASS"), _WITHDRAWALS)
    watched = records.texts("RATING") + [_watch_flag(status) for status in records.texts("WATCH_STATUS")]
    rows = pd.DataFrame(
        {
            "sheet": sheet or None,
            "row": records.rows,
            "date": parse_dates(cells, day_comes_first([cells], notes)),
            "date_text": records.texts("RATING_ACTION_DATE"),
            "security": np.where(records.texts("SECURITY") != "", records.texts("SECURITY"), names),
            "agency": records.texts("RATING_AGENCY_NAME"),
            "kind": [
                _kind(text.lower(), bool(name)) for text, name in zip(descriptions, obligors, strict=True)
            ],
            "rating": np.where(is_withdrawal, "NR", watched),
            "last_rating": "",
            "instrument": sum(
                (records.texts(name) for name in _INSTRUMENTS), start=np.array("", dtype=object)
            ),
        }
    )
    rows = rows[is_withdrawal | (records.texts("RATING") != "")]
    if others := (rows["kind"] == "").sum():
        notes.warn(
            f"{others:,} rows rate neither the issuer nor its senior unsecured debt, and were left out."
        )
    rows = rows[rows["kind"] != ""]
    is_debt = rows["kind"] == _DEBT
    rows = pd.concat([rows[~is_debt], _for_all_bonds(rows[is_debt])]).drop(columns="instrument")
    is_named = {name: _names_an_issuer(name, sheet, notes) for name in rows["security"].unique()}
    is_moodys = rows["agency"].str.contains("moody", case=False)
    return rows.assign(
        is_named=rows["security"].map(is_named), field=np.where(is_moodys, "RTG_MOODY_LONG_TERM", "")
    )


def _names_an_issuer(name: str, sheet: str, notes: Notes) -> bool:
    if is_aliased(name, sheet, notes) or is_ticker(name) or name.upper().endswith(" US EQUITY"):
        return True
    notes.withhold("a firm's name does not give its ticker.", ("securities", name), name=name)
    return False


def _for_all_bonds(rows: pd.DataFrame) -> pd.DataFrame:
    """One row a day for each issuer and agency: the worst rating given that day.

    A bond's rating is withdrawn when it is repaid, so a withdrawal counts only if it leaves no bond rated.
    """
    kept = list(rows.index[rows["date"].isna()])
    for _, history in rows.groupby(["security", "agency"]):
        rated: set[str] = set()
        for _, day in history.groupby("date"):
            states = day["rating"].map(state_of).astype(float)
            rated = (rated - set(day["instrument"])) | set(day["instrument"][states.notna()])
            if states.notna().any():
                kept.append(states.idxmax())
            elif not rated:
                kept.append(day.index[0])
    return rows.loc[kept]
