"""A loan tape as people type it, in plain numbers: dated, with amounts in full and LGDs as fractions."""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from credit_dagster.arrays import Array
from credit_dagster.currencies import is_currency
from credit_dagster.sources.extracts.cells.dates import (
    day_comes_first,
    looks_like_date,
    note_date_style,
    parse_dates,
)
from credit_dagster.sources.extracts.cells.numbers import decimal_mark, is_blank, parse_numbers, text
from credit_dagster.sources.extracts.cells.units import SIZES, UNCLEAR, UNSTATED, Units, currency_of, scale_of
from credit_dagster.sources.extracts.cells.vocabulary import key
from credit_dagster.sources.extracts.layouts.leftovers import stated_units
from credit_dagster.sources.extracts.layouts.loan_terms import with_terms
from credit_dagster.sources.extracts.layouts.tables import Table
from credit_dagster.text.formats import some

_AMOUNT = re.compile(r"(\D*?) ?([-(]?\.?\d(?:[\d.,' ]*\d)?\)?) ?(\D*)")
_SNAPSHOT_HEADER = re.compile(
    r"AS_?(OF|AT)|REPORT|SNAPSHOT|VALUATION|POSITION_DATE|^(PERIOD|QUARTER|STICHTAG)"
)
_RATE_HEADER = re.compile(
    r"((EFFECTIVE_|LOAN_|ALL_IN_)?(INTEREST_)?RATE|COUPON(_RATE)?|EIR)(_IN)?(_PCT|_PERCENT)?"
)
_HIGHEST_BARE_FRACTION, _RATE_RANGE = 0.3, (-0.05, 1.0)
_MONEY = ("AMOUNT", "UNDRAWN", "LIMIT", "COLLATERAL")
T = TypeVar("T")
_A_YEAR = {"MONTHS": 12, "DAYS": 365.25}


def with_its_balance(table: Table) -> Table:
    """Beside what is undrawn, an amount is the whole facility, and the balance is what is drawn."""
    has_a_rest = table.first_of("UNDRAWN LIMIT")
    if "DRAWN" in table and (has_a_rest or "AMOUNT" not in table):
        table = table.without("AMOUNT")
        return replace(
            table.renamed({"AMOUNT": "DRAWN"}), units=table.units | {"AMOUNT": table.units["DRAWN"]}
        )
    if "AMOUNT" not in table and "UNDRAWN" in table:
        return table.with_columns(AMOUNT=np.zeros(len(table.at)))
    if has_a_rest and key(table.headers.get("AMOUNT", "")).startswith(("EAD", "EXPOSURE_AT")):
        return table.without("UNDRAWN", "LIMIT")
    return table


def in_plain_numbers(table: Table) -> Table:
    if "MATURITY" in table:
        note_date_style(table["MATURITY"], table.notes)
    table = with_terms(_dated(table))
    split = {name: _by_distinct(_split_amount, table[name]) for name in _MONEY if name in table}
    cells = {name: np.array([cell for cell, _ in pairs], dtype=object) for name, pairs in split.items()}
    others = [table[name] for name in ("LGD", "MATURITY") if name in table]
    mark = decimal_mark([*cells.values(), *others], table.sheet.delimiter, table.notes)
    of_titles = stated_units(table.sheet, table.notes)
    stated = {
        name: _units_of_rows(table, name, [units for _, units in pairs], of_titles)
        for name, pairs in split.items()
    }
    amounts = {name: parse_numbers(cells[name], mark).values for name in cells}
    amounts = {name: values * _sizes(table, values, stated[name]) for name, values in amounts.items()}
    if (limit := amounts.pop("LIMIT", None)) is not None and "UNDRAWN" not in amounts:
        amounts["UNDRAWN"] = (limit - np.nan_to_num(amounts["AMOUNT"])).clip(0)
    if "UNDRAWN" in amounts:  # Beside a commitment, a blank balance is none.
        is_undrawn = np.array(_by_distinct(is_blank, table["AMOUNT"]), dtype=bool) & (amounts["UNDRAWN"] > 0)
        amounts["AMOUNT"][is_undrawn] = 0
    if "COLLATERAL" in amounts:  # It may be only a description.
        table = table.without("COLLATERAL")
    table = table.with_columns(**amounts, CURRENCY=_currencies(table, stated["AMOUNT"]))
    if "LGD" in table:
        table = table.with_columns(LGD=_fractions(table, mark))
    if name := next(filter(_RATE_HEADER.fullmatch, table.columns), None):
        table = _with_rates(table.renamed({"RATE": name}), mark)
    if length := _A_YEAR.get(key(table.headers.get("MATURITY", "")).rpartition("_")[2]):
        table = table.with_columns(MATURITY=parse_numbers(table["MATURITY"], mark).values / length)
    return table


def in_fractions(table: Table) -> Table:
    """For overrides: under a header such as "PD %", a bare probability is a percentage."""
    if "PROBABILITY" not in table or "PCT" not in key(table.headers["PROBABILITY"]):
        return table
    given = parse_numbers(
        table["PROBABILITY"], decimal_mark([table["PROBABILITY"]], table.sheet.delimiter, table.notes)
    )
    return table.with_columns(PROBABILITY=np.where(given.is_percent, given.values, given.values / 100))


def _by_distinct(read: Callable[[Any], T], cells: Array) -> list[T]:
    codes, distinct = pd.factorize(cells)
    results = list(map(read, distinct))
    return [results[code] for code in codes]


def _dated(table: Table) -> Table:
    """With the tape's date in `DATE`, if a column, a hint or a title gives one.

    A column that is only called Date dates the tape if all rows have the same, and else each loan or each tape.
    """
    notes, sheet = table.notes, table.sheet
    name = next((name for name, header in table.headers.items() if _SNAPSHOT_HEADER.search(key(header))), "")
    if not name and isinstance(column := table.columns.get("DATE"), int):
        dates = pd.Series(sheet.cells[table.at, column])
        if len(dates) > 1 and dates.nunique() == 1:
            name = "DATE"
        elif dates.groupby(table.texts("SECURITY")).nunique().max() > 1:
            reason = (
                "an issuer is under several dates. Say whether they are a list's `as_of` or a loan's `start`."
            )
            notes.doubt(reason, notes.key_on(sheet.name, "fields", table.headers["DATE"]))
    others = table.without("DATE", name).columns
    cells = (
        table[name]
        if name
        else np.full(len(table.at), notes.hint_on(sheet.name).as_of or _date_in_titles(table), dtype=object)
    )
    days = parse_dates(
        cells,
        day_comes_first([cells, *(table[each] for each in ("MATURITY", "START") if each in table)], notes),
    )
    if np.isnat(days).any() and len(set(map(text, cells))) > 1:
        raise notes.refuse(f"not all of its column {table.headers[name]} is dates.", sheet.name)
    return replace(
        table, columns=others if np.isnat(days).any() else others | {"DATE": days.astype(str).astype(object)}
    )


def _date_in_titles(table: Table) -> Any:
    """As in "Loans as of 30 June 2024", in one cell or in two."""
    for number, row in enumerate(table.sheet.cells[: table.header_row]):
        for at in np.flatnonzero(row != ""):
            if found := re.search(r"(?i)\b(?:as (?:of|at)|reporting date):? ?([^()]*)", text(row[at])):
                day = found[1].strip() or next(iter(row[at + 1 :]), "")
                if looks_like_date(day):
                    table.sheet.used[number, at : at + 2] = Units.stated_in([row[at]]) == UNSTATED
                    return day
    return ""


def _split_amount(cell: object) -> tuple[object, Units]:
    """Its number, and the units typed around it, as in 2.5m or EUR 750."""
    match = _AMOUNT.fullmatch(text(cell)) if isinstance(cell, str) else None
    words = f"{match[1]} {match[3]}".strip() if match else ""
    if not (match and words) or re.search(r"[-(%]", words) or (units := Units.named_by(words)) is None:
        return cell, UNSTATED
    return match[2], units | Units(currency="$" if "$" in words else None)


def _units_of_rows(table: Table, name: str, own: list[Units], of_titles: Units) -> list[Units]:
    """A cell's own come first. Then come a hint, a column of units, its header, the balance's and the titles."""
    hint = table.notes.hint_on(table.sheet.name)
    stated = table.units.get(name, UNSTATED) | table.units.get("AMOUNT", UNSTATED) | of_titles

    @cache
    def of_a_row(each: Units, scale: str, currency: str) -> Units:
        each = each._replace(currency=None) if currency and each.currency == "$" else each
        each |= Units(hint.scale, None if currency else hint.currency) | (
            scale_of(scale) if scale else UNSTATED
        )
        return each | Units(currency=currency_of(currency) or None) | stated

    return list(map(of_a_row, own, table.texts("SCALE"), table.texts("CURRENCY")))


def _currencies(table: Table, rows: list[Units]) -> Array:
    """A row that states none is in the list's one currency. Where there are several, it must be asked for."""
    currencies = list(map(cache(currency_of), (each.currency or "" for each in rows)))
    stated = sorted(set(currencies) - {""})
    if stated and not any(map(is_currency, stated)):
        reason = f"its amounts are in {stated[0]}."
        table.notes.doubt(reason, table.notes.key_on(table.sheet.name, "currency"))
    elif len(stated) > 1 and "" in currencies:
        reason = (
            f"row {table.rows[currencies.index('')]} names no currency, and others are in {some(stated)}."
        )
        table.notes.doubt(reason, table.notes.key_on(table.sheet.name, "currency"))
    return np.array([currency or min(stated, default="") for currency in currencies], dtype=object)


def _sizes(table: Table, amounts: Array, rows: list[Units]) -> Array:
    notes, sheet = table.notes, table.sheet.name
    is_bare = np.array([each.scale is None for each in rows], dtype=bool)
    is_unclear = np.array([each.scale == UNCLEAR for each in rows], dtype=bool)
    if len(
        in_doubt := table.rows[is_unclear | (is_bare & ~is_bare.all() & (amounts > 0) & (amounts < 1000))]
    ):
        reason = f"the scale of the amount in row {in_doubt[0]} is in doubt."
        notes.doubt(reason, notes.key_on(sheet, "scale"))
    return np.array([SIZES.get(each.scale or "", 1.0) for each in rows])


def _fractions(table: Table, mark: str) -> Array:
    """With no percent sign, LGDs are percentages if some are above 1 and none is below."""
    lgds = parse_numbers(table["LGD"], mark)
    bare = lgds.values[~lgds.is_percent & (lgds.values > 0)]
    is_headed_so = bool(re.search("PCT|PERCENT", key(table.headers["LGD"])))
    if not (bare > 1).any() or not (is_headed_so or (bare >= 1).all()):
        if (bare > 1).any() and (bare == 1).any():
            reason = "its lgd mixes fractions and percentages, so 1 could be either."
            raise table.notes.refuse(reason, table.sheet.name)
        return lgds.values
    if not is_headed_so:
        table.notes.warn("no lgd is below 1, so they are read as percentages.", table.sheet.name)
    return np.where(lgds.is_percent, lgds.values, lgds.values / 100)


def _with_rates(table: Table, mark: str) -> Table:
    """Bare rates are percentages if the header says so or any is above 0.3. A bad rate drops no loan."""
    cells, rates = table["RATE"], parse_numbers(table["RATE"], mark)
    is_headed_so = bool(re.search("PCT|PERCENT", key(table.headers["RATE"])))
    are_percentages = is_headed_so or (rates.values[~rates.is_percent] > _HIGHEST_BARE_FRACTION).any()
    values = np.where(rates.is_percent | (not are_percentages), rates.values, rates.values / 100)
    is_usable = (values > _RATE_RANGE[0]) & (values < _RATE_RANGE[1])
    for at in np.flatnonzero(~is_usable & (rates.bad | ~np.isnan(values)))[:1]:
        message = (
            f"its rate {text(cells[at])!r}, and any like it, is no yearly rate. The Treasury yield serves."
        )
        table.notes.warn(message, table.sheet.name, int(table.rows[at]))
    return replace(table, columns=table.columns | {"RATE": np.where(is_usable, values.astype(object), "")})
