"""Reading the lists that an analyst types, such as the issuers."""

import datetime
import re
from typing import Any

import numpy as np
import pandas as pd
from pydantic import ValidationError

from credit_dagster.arrays import Array
from credit_dagster.securities import canonical, find_security, is_ticker
from credit_dagster.sources.extracts.cells.dates import day_comes_first, parse_dates
from credit_dagster.sources.extracts.cells.names import as_listed, is_ignored, ticker_of, whose
from credit_dagster.sources.extracts.cells.numbers import decimal_mark, is_blank, parse_numbers
from credit_dagster.sources.extracts.cells.vocabulary import ROLES
from credit_dagster.sources.extracts.layouts.exposures import in_fractions, in_plain_numbers, with_its_balance
from credit_dagster.sources.extracts.layouts.kinds import OF_LOAN_OVERRIDES
from credit_dagster.sources.extracts.layouts.tables import Table, with_securities
from credit_dagster.sources.extracts.layouts.typed_rows import (
    Correction,
    CreditEvent,
    Exposure,
    Issuer,
    LoanOverride,
    Override,
    Row,
    says_unlisted,
)
from credit_dagster.warehouse.contracts import contracts

_AHEAD = ("maturity", "end", "call_date")
_OF_ISSUERS = {
    "BLOOMBERG": "BLOOMBERG BLOOMBERG_TICKER BBG_TICKER BBG",
    "SHARES_PER_RECEIPT": "SHARES_PER_RECEIPT ADR_RATIO ADS_RATIO",
}
_OF_OTHERS = {"SECURITY": "SECURITY NAME ISSUER_NAME OBLIGOR_NAME"}
_YEARS = re.compile(r"(?<=\d) ?y(rs?|ears?)?\s*$", re.IGNORECASE)


def read_list(kind: type[Row], table: Table) -> pd.DataFrame:
    """A list's good rows. Each bad or conflicting row is named."""
    roles = {name: ROLES.get(name.upper(), name.upper()) for name in kind.model_fields}
    needed = {roles[name]: name for name, spec in kind.model_fields.items() if spec.is_required()}
    table = table.renamed(_OF_ISSUERS if kind is Issuer else _OF_OTHERS)
    if kind is Issuer:
        table = table.renamed({"SECURITY": "SECURITY ID NAME" if "LISTED" in table else "SECURITY"})
    table = table.renamed({"MATURITY": "MATURITY TENOR TERM EXPIRY DUE_DATE"})
    if kind is Exposure:
        table = with_its_balance(table)
    elif kind is LoanOverride:
        table = table.renamed(
            OF_LOAN_OVERRIDES | {"LOAN_ID": "LOAN_ID FACILITY LOAN ID", "START": "START DATE"}
        )
    table.require(f"a list of {kind.table.removeprefix('raw.').replace('_', ' ')}", **needed)
    if kind is LoanOverride:
        table = in_fractions(table)
    elif kind.model_fields["ticker"].is_required():
        table = with_securities(table, may_stand_alone=kind is Issuer)
    table = in_plain_numbers(table) if kind is Exposure else table
    values = _typed_columns(kind, {name: role for name, role in roles.items() if role in table}, table)
    sheet, notes = table.sheet.name, table.notes
    key = [name for name in contracts()[kind.table].key if name != "file_id"]
    rows: dict[tuple[Any, ...], dict[str, Any]] = {}
    tickers: dict[str, str | None] = {}
    for number, *cells in zip(table.rows.tolist(), *values.values(), strict=True):
        given = {name: cell for name, cell in zip(values, cells, strict=True) if cell is not None}
        if written := given.get("ticker"):
            if kind is Issuer or written not in tickers:
                tickers[written] = _ticker(kind, given, table)
            given["ticker"] = tickers[written]
        if written and given["ticker"] is None:
            if not is_ignored(whose(written, sheet, notes)):
                notes.drop(
                    f"{written!r} is not a ticker, or the name of an issuer in the list.", sheet, number
                )
            continue
        try:
            row = kind(**given).stored() | {"sheet": sheet or None, "row": number}
        except ValidationError as error:
            notes.drop(_cause(error), sheet, number)
            continue
        earlier = rows.setdefault(
            tuple(canonical(given["ticker"]) if n == "ticker" else row[n] for n in key), row
        )
        if earlier | {"row": number} != row:
            reason = f"{row.get('bond') or row['ticker']} conflicts with row {earlier['row']}, which is kept."
            notes.drop(reason, row["sheet"], number)
    return pd.DataFrame(list(rows.values()))


def _ticker(kind: type[Row], given: dict[str, Any], table: Table) -> str | None:
    written, sheet, notes = given["ticker"], table.sheet.name, table.notes
    if kind is not Issuer:
        return ticker_of(
            written, sheet, notes, may_be_unknown=kind not in (Correction, CreditEvent, Override)
        )
    is_any_text = says_unlisted(given.get("listed")) and not (is_ticker(written) or find_security(written))
    return written if is_any_text else as_listed(written, sheet, notes).ticker


def _cause(error: ValidationError) -> str:
    first = error.errors()[0]
    cause = first["msg"].removeprefix("Value error, ")
    if not first["loc"]:
        return f"{cause}."
    if first["type"] == "missing":
        return f"{first['loc'][0]} is blank."
    if first["type"] == "float_parsing":
        cause = "It is not a number"
    if first["loc"][0] == "maturity" and error.title == Exposure.__name__:
        cause = "It must be a date, or a number of years above 0 and up to 100"
    return f"{first['loc'][0]} {str(first['input']).strip()!r}: {cause}."


def _looking_ahead(word: str, day: datetime.date) -> datetime.date:
    """Where a date may lie in the future, 06/30/45 is not in 1945."""
    is_long_past = day.year < datetime.date.today().year - 30 and str(day.year) not in word
    return day.replace(year=day.year + 100) if is_long_past and not word.isdigit() else day


def _without_years(cells: Array) -> Array:
    """5Y and 5 years, as 5."""
    return np.array([_YEARS.sub("", cell) if isinstance(cell, str) else cell for cell in cells], dtype=object)


def _typed_columns(kind: type[Row], roles: dict[str, str], table: Table) -> dict[str, list[Any]]:
    """Each column as dates, numbers or text. What does not parse stays text, for the model to refuse."""
    types = {name: str(kind.model_fields[name].annotation) for name in roles}
    dated = [name for name in roles if "date" in types[name]]
    numeric = [name for name in roles if "float" in types[name] or "int" in types[name]]
    day_first = day_comes_first((table[roles[name]] for name in dated), table.notes)
    mark = decimal_mark((table[roles[name]] for name in numeric), table.sheet.delimiter, table.notes)
    columns = {}
    for name, role in roles.items():
        cells, words = table[role], table.texts(role)
        if name not in dated + numeric:
            columns[name] = [word or None for word in words]
            continue
        # The space keeps the model from reading what is left by rules of its own.
        column: list[Any] = [None if is_blank(word) else f"{word} " for word in words]
        if name in numeric:
            numbers = parse_numbers(_without_years(cells) if name in dated else cells, mark).values
            for i in np.flatnonzero(~np.isnan(numbers)):
                column[i] = numbers[i].item()
        if name in dated:
            days = parse_dates(cells, day_first)
            for i in np.flatnonzero(~np.isnat(days)):
                column[i] = _looking_ahead(words[i], days[i].item()) if name in _AHEAD else days[i].item()
        columns[name] = column
    return columns
