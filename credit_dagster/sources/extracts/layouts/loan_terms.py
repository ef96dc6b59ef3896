"""The terms of a facility that a tape gives in words. A word that is not understood drops no facility."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from credit_dagster.arrays import Array
from credit_dagster.models.portfolio import ANNUITY, BULLET, LINEAR
from credit_dagster.sources.extracts.cells.numbers import is_blank
from credit_dagster.sources.extracts.cells.vocabulary import key
from credit_dagster.sources.extracts.layouts.tables import Table

_NO = "^(N|NO|F|FALSE|0|NONE|FALSCH|PERFORMING|PASS|NORMAL|STANDARD|CURRENT|NOT_.*)$"
_FLAG = {"no": _NO, "yes": ""}
_TERMS: dict[str, tuple[str, Mapping[str, str]]] = {
    # By column: its headers, and the pattern of each value. The first that matches counts.
    "REPAYMENT": (
        "REPAYMENT REPAYMENT_TYPE REPAYMENT_PROFILE REPAYMENT_SCHEDULE "
        "AMORTISATION AMORTIZATION AMORTISATION_TYPE AMORTIZATION_TYPE",
        {
            BULLET: "BULLET|BALLOON|INTEREST_ONLY|REVOLV|MATURITY|^NON|^N$|^NO$",
            ANNUITY: "ANNUIT|LEVEL|FRENCH|EQUAL_(INSTAL|PAYMENT)",
            LINEAR: "LINEAR|AMORT|STRAIGHT|PRINCIPAL|^Y$|^YES$",
        },
    ),
    "IS_SUBORDINATED": (
        "SENIORITY RANK RANKING LIEN TIER",
        {
            "no": "UNSUB|NON_SUB",
            "yes": "SUB|JUNIOR|MEZZ|SECOND|2ND",
            "false": "SENIOR|^SR|^SNR|FIRST|1ST|SECURED",
        },
    ),
    "IS_CANCELLABLE": (
        "CANCELLABLE CANCELABLE UNCONDITIONALLY_CANCELLABLE UNCOMMITTED",
        {"yes": "^(Y|YES|T|TRUE|1|X)$", "no": _NO},
    ),
    "IS_WATCHED": (
        "WATCH_LIST WATCHLIST WATCH WATCH_LIST_FLAG WATCHLIST_FLAG WATCH_FLAG ON_WATCH FLAG",
        _FLAG,
    ),
    "IS_FORBORNE": ("FORBORNE FORBEARANCE FORBORNE_FLAG FORBEARANCE_FLAG RESTRUCTURED", _FLAG),
}
_BAND = re.compile(r"(>)? ?(\d+) ?(?:\+|(?:-|to) ?(\d+))?(?: ?(?:days?|dpd))?", re.IGNORECASE)


def with_terms(table: Table) -> Table:
    table = table.renamed({name: headers for name, (headers, _) in _TERMS.items()})
    columns = {
        name: _understood(table, name, patterns) for name, (_, patterns) in _TERMS.items() if name in table
    }
    if "IS_WATCHED" in columns and "IS_FORBORNE" not in columns:  # One column may hold either flag.
        columns["IS_FORBORNE"] = np.where(
            pd.Series(table.texts("IS_WATCHED")).str.contains("(?i)forb"), "yes", ""
        ).astype(object)
    if "DAYS_PAST_DUE" in table:
        columns["DAYS_PAST_DUE"] = pd.Series(table["DAYS_PAST_DUE"], dtype=object).map(_days).to_numpy(object)
    table = _with_ids(table)
    return replace(table, columns=table.columns | columns)


def _understood(table: Table, name: str, patterns: Mapping[str, str]) -> Array:
    codes, words = pd.factorize(table.texts(name))
    values = [
        ""
        if is_blank(word)
        else next((value for value, pattern in patterns.items() if re.search(pattern, key(word))), None)
        for word in words
    ]
    for code, word in enumerate(words):
        if values[code] is None:
            reason = f"{table.headers[name]} {word!r} is not understood, and is taken as not given."
            table.notes.warn(reason, table.sheet.name, int(table.rows[(codes == code).argmax()]))
    return np.array([value or "" for value in values], dtype=object)[codes]


def _days(cell: object) -> object:
    """A band such as 31-60 counts as its upper end, short of the next threshold."""
    if not isinstance(cell, str):
        return cell
    if cell.strip().lower() == "current":
        return 0
    if not (band := _BAND.fullmatch(cell.strip())):
        return cell
    return min(int(band[3]), max(int(band[2]), 89)) if band[3] else int(band[2]) + bool(band[1])


def _with_ids(table: Table) -> Table:
    """A column that is only called Facility may hold their kinds."""
    name = table.first_of("LOAN_ID ID FACILITY LOAN REFERENCE REF")
    if not name:
        return table
    ids = pd.DataFrame({"id": table.texts(name), "day": table.texts("DATE")})
    repeated = np.flatnonzero(ids.duplicated() & (ids["id"] != ""))
    if len(repeated) and name != "LOAN_ID":
        return table
    for at in repeated[:1]:
        reason = f"the facility {ids['id'][at]!r} is on the tape twice. Every repeat counts: {len(repeated):,} in all."
        table.notes.warn(reason, table.sheet.name, int(table.rows[at]))
    return table.renamed({"LOAN_ID": name})
