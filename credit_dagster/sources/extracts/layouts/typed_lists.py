"""Reading the lists that an analyst types, such as the issuers."""

import datetime
import re
from typing import Any

import numpy as np
import pandas as pd
from pydantic import ValidationError

from credit_dagster.arrays import Array
from credit_dagster.sources.extracts.cells.dates import day_comes_first, parse_dates
from credit_dagster.sources.extracts.cells.names import whose
from credit_dagster.sources.extracts.cells.numbers import decimal_mark, is_blank, parse_numbers
from credit_dagster.sources.extracts.cells.vocabulary import LABELS, ROLES, field_of
from credit_dagster.sources.extracts.layouts.tables import Table, with_securities
from credit_dagster.sources.extracts.layouts.typed_rows import (
    Correction,
    CreditEvent,
    Exposure,
    Issuer,
    Override,
    Row,
)
from credit_dagster.warehouse.contracts import contracts

_AHEAD = ("maturity", "end")
_YEARS = re.compile(r"(?<=\d) ?y(rs?|ears?)?\s*$", re.IGNORECASE)


def list_kind(table: Table) -> type[Row] | None:
    """Which list a table is, by its columns."""
    columns = table.columns.keys()
    if "LGD" in columns or {"AMOUNT", "MATURITY"} <= columns:
        return Exposure
    if "NOTCHES" in columns:
        return Override
    if "ACTION" in columns or {"FIELD", "REASON"} <= columns:
        return Correction
    other_columns = columns - ROLES.keys()
    if "EVENT" in columns and not any(map(field_of, other_columns)):
        return CreditEvent
    has_fields = any("_" in name or name in LABELS for name in other_columns)
    holds_data = has_fields or {"DATE", "PERIOD_END"} & columns
    if not holds_data and (
        len(columns) == 1 or {"NAME", "SECTOR", "COUNTRY", "START", "END", "CIK"} & columns
    ):
        return Issuer
    return None


def read_list(kind: type[Row], table: Table) -> pd.DataFrame:
    """A list's good rows. Each bad or conflicting row is named."""
    roles = {name: ROLES.get(name.upper(), name.upper()) for name in kind.model_fields}
    needed = {roles[name]: name for name, spec in kind.model_fields.items() if spec.is_required()}
    table.require(f"a list of {kind.table.removeprefix('raw.').replace('_', ' ')}", **needed)
    table = with_securities(table)
    values = _typed_columns(kind, {n: role for n, role in roles.items() if role in table}, table)
    if kind is Exposure:
        _settle_units(values, table)
    key = [name for name in contracts()[kind.table].key if name != "file_id"]
    rows: dict[tuple[Any, ...], dict[str, Any]] = {}
    for i, number in enumerate(table.rows.tolist()):
        given = {name: column[i] for name, column in values.items() if column[i] is not None}
        given["ticker"] = whose(given["ticker"], table.sheet.name, table.notes).ticker
        try:
            row = kind(**given).stored() | {"sheet": table.sheet.name or None, "row": number}
        except ValidationError as error:
            table.notes.drop(_cause(error), table.sheet.name, number)
            continue
        earlier = rows.setdefault(tuple(row[name] for name in key), row)
        if earlier | {"row": number} != row:
            table.notes.drop(
                f"{row['ticker']} conflicts with row {earlier['row']}, which is kept.", row["sheet"], number
            )
    return pd.DataFrame(list(rows.values()))


def _cause(error: ValidationError) -> str:
    first = error.errors()[0]
    cause = first["msg"].removeprefix("Value error, ")
    if not first["loc"]:
        return f"{cause}."
    if first["type"] == "missing":
        return f"{first['loc'][0]} is blank."
    if first["loc"][0] == "maturity":
        cause = "It must be a date, or a number of years above 0 and up to 100"
    return f"{first['loc'][0]} {str(first['input']).strip()!r}: {cause}."


def _settle_units(values: dict[str, list[Any]], table: Table) -> None:
    """Exposures are added up, so they need one currency. LGDs that are all above 1 can only be percentages."""
    if len(currencies := sorted({word.upper() for word in table.texts("CURRENCY")} - {""})) > 1:
        raise table.notes.refuse(
            f"its exposures are in {' and '.join(currencies)}. Convert them to one currency.",
            table.sheet.name,
        )
    given = [lgd for lgd in values["lgd"] if isinstance(lgd, float) and lgd]
    if given and min(given) > 1 and not any("%" in word for word in table.texts("LGD")):
        table.notes.warn("every lgd is above 1, so they are read as percentages.", table.sheet.name)
        values["lgd"] = [lgd / 100 if isinstance(lgd, float) else lgd for lgd in values["lgd"]]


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
