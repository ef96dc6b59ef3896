"""An exposures list as people type it, in plain numbers: one day's, with amounts in full and LGDs as fractions."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from credit_dagster.arrays import Array
from credit_dagster.currencies import is_currency
from credit_dagster.sources.extracts.cells.dates import note_date_style
from credit_dagster.sources.extracts.cells.numbers import decimal_mark, parse_numbers, text
from credit_dagster.sources.extracts.cells.units import SIZES, UNCLEAR, UNSTATED, Units, currency_of, scale_of
from credit_dagster.sources.extracts.cells.vocabulary import key
from credit_dagster.sources.extracts.layouts.leftovers import stated_units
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
_A_YEAR = {"MONTHS": 12, "DAYS": 365.25}


def in_plain_numbers(table: Table) -> Table:
    note_date_style(table["MATURITY"], table.notes)
    table = _of_the_latest_day(table)
    cells, units = zip(*map(_split_amount, table["AMOUNT"]), strict=True) if len(table.at) else ((), ())
    columns = np.array(cells, dtype=object), table["LGD"], table["MATURITY"]
    mark = decimal_mark(columns, table.sheet.delimiter, table.notes)
    amounts = parse_numbers(columns[0], mark).values
    stated = _units_of_rows(table, units)
    table = table.with_columns(
        AMOUNT=amounts * _sizes(table, amounts, stated),
        LGD=_fractions(table, mark),
        CURRENCY=_currencies(table, stated),
    )
    if name := next(filter(_RATE_HEADER.fullmatch, table.columns), None):
        table = _with_rates(table.renamed({"RATE": name}), mark)
    if length := _A_YEAR.get(key(table.headers["MATURITY"]).rpartition("_")[2]):
        table = table.with_columns(MATURITY=parse_numbers(columns[2], mark).values / length)
    return table


def _of_the_latest_day(table: Table) -> Table:
    """A column that is only called Date may date the list or each loan, which matters if an issuer is under two."""
    name = next((name for name, header in table.headers.items() if _SNAPSHOT_HEADER.search(key(header))), "")
    if not name and isinstance(column := table.columns.get("DATE"), int):
        dates = pd.Series(table.sheet.cells[table.at, column]).groupby(table.texts("SECURITY"))
        if dates.nunique().max() > 1:
            reason = (
                "an issuer is under several dates. Say whether they are a list's `as_of` or a loan's `start`."
            )
            table.notes.doubt(reason, table.notes.key_on(table.sheet.name, "fields", table.headers["DATE"]))
    if not name or len(set(table.texts(name))) < 2:
        return table
    if np.isnat(days := table.dates(name)).any():
        message = f"not all of its column {table.headers[name]} is dates. Keep only the latest list."
        raise table.notes.refuse(message, table.sheet.name)
    table.notes.warn(f"only the rows as of {days.max()} count. Those of earlier days are left out.")
    return table.passing_over(days < days.max())


def _split_amount(cell: object) -> tuple[object, Units]:
    """Its number, and the units typed around it, as in 2.5m or EUR 750."""
    match = _AMOUNT.fullmatch(text(cell)) if isinstance(cell, str) else None
    words = f"{match[1]} {match[3]}".strip() if match else ""
    if not (match and words) or re.search(r"[-(%]", words) or (units := Units.named_by(words)) is None:
        return cell, UNSTATED
    return match[2], units | Units(currency="$" if "$" in words else None)


def _units_of_rows(table: Table, own: tuple[Units, ...]) -> list[Units]:
    """A cell's own come first. Then come a hint, a column of units, the header and the titles."""
    notes, sheet = table.notes, table.sheet.name
    rows = [
        (each._replace(currency=None) if currency and each.currency == "$" else each)
        | Units(notes.hint_on(sheet).scale, notes.hint_on(sheet).currency if not currency else None)
        | (scale_of(scale) if scale else UNSTATED)
        | Units(currency=currency_of(currency) or None)
        for each, scale, currency in zip(own, table.texts("SCALE"), table.texts("CURRENCY"), strict=True)
    ]
    stated = table.units.get("AMOUNT", UNSTATED) | stated_units(table.sheet, notes)
    return [each | stated for each in rows]


def _currencies(table: Table, rows: list[Units]) -> Array:
    """A row that states none is in the list's one currency. Where there are several, it must be asked for."""
    currencies = [currency_of(each.currency or "") for each in rows]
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
    if len(in_doubt := table.rows[is_unclear | (is_bare & ~is_bare.all() & (amounts < 1000))]):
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
