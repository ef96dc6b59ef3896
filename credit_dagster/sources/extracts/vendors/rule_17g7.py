"""The rating histories that the agencies publish under SEC Rule 17g-7, with the columns of their usual CSV form."""

import re

import numpy as np
import pandas as pd

from credit_dagster.models.scale import state_of
from credit_dagster.sources.extracts.layouts.ratings import OTHER_RATINGS
from credit_dagster.sources.extracts.layouts.tables import Table

_DESCRIPTIONS = ("RATING_TYPE", "RATING_SUB_TYPE", "RATING_SUBTYPE_SCHEME", "RATING_TYPE_TERM")
_INSTRUMENTS = ("INSTRUMENT_IDENTIFIER", "CUSIP_NUMBER", "INSTRUMENT_NAME", "MATURITY")
_WITHDRAWALS = ("WD", "WE", "WO")
_DEBT = "Senior Unsecured Debt"


def _kind(description: str, is_of_obligor: bool) -> str:
    """The rating type as RATC words it; blank if it is no long-term rating of the issuer or its senior debt."""
    if OTHER_RATINGS.search(description):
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


def plain_table(table: Table) -> Table:
    if "RATING" not in table or "RATING_ACTION_DATE" not in table:
        return table
    table.require("a public rating history", RATING_AGENCY_NAME="rating_agency_name")
    table = table.renamed({"DATE": "RATING_ACTION_DATE", "AGENCY": "RATING_AGENCY_NAME"})
    obligors, tickers, symbols = (table.texts(name) for name in ("OBLIGOR_NAME", "SECURITY", "RATING"))
    is_withdrawal = np.isin(table.texts("RATING_ACTION_CLASS"), _WITHDRAWALS)
    descriptions = (" ".join(words).lower() for words in zip(*map(table.texts, _DESCRIPTIONS), strict=True))
    rows = pd.DataFrame(
        {
            "date": table.dates("DATE"),
            "SECURITY": np.select(
                [tickers != "", obligors != ""], [tickers, obligors], table.texts("ISSUER_NAME")
            ),
            "AGENCY": table.texts("AGENCY"),
            "RATING_TYPE": list(map(_kind, descriptions, obligors != "")),
            "RATING": np.where(
                is_withdrawal, "NR", symbols + list(map(_watch_flag, table.texts("WATCH_STATUS")))
            ),
            "instrument": list(zip(*map(table.texts, _INSTRUMENTS), strict=True)),
        }
    )
    rows["FIELD"] = np.where(rows["AGENCY"].str.contains("moody", case=False), "RTG_MOODY_LONG_TERM", "")
    table = table.with_columns(**{name: rows[name].to_numpy(object) for name in rows if name.isupper()})
    rows = rows[is_withdrawal | (symbols != "")]
    if others := (rows["RATING_TYPE"] == "").sum():
        reason = f"{others:,} rows rate neither the issuer nor its senior unsecured debt, and were left out."
        table.notes.warn(reason)
    of_issuers = rows.index[~rows["RATING_TYPE"].isin(["", _DEBT])]
    kept = [*of_issuers, *_for_all_bonds(rows[rows["RATING_TYPE"] == _DEBT])]
    return table.passing_over(~np.isin(np.arange(len(table.at)), kept))


def _for_all_bonds(rows: pd.DataFrame) -> list[int]:
    """One row a day for each issuer and agency: the worst rating given that day.

    A bond's rating is withdrawn when it is repaid, so a withdrawal counts only if it leaves no bond rated.
    """
    kept = list(rows.index[rows["date"].isna()])
    for _, history in rows.groupby(["SECURITY", "AGENCY"]):
        rated: set[str] = set()
        for _, day in history.groupby("date"):
            states = day["RATING"].map(state_of).astype(float)
            rated = (rated - set(day["instrument"])) | set(day["instrument"][states.notna()])
            if states.notna().any():
                kept.append(states.idxmax())
            elif not rated:
                kept.append(day.index[0])
    return kept
