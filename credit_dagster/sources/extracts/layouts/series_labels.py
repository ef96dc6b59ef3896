"""The labels above a time series: which field and which security each column holds."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from credit_dagster.arrays import Array
from credit_dagster.currencies import SHORT_RATES
from credit_dagster.securities import (
    BOND_SERIES,
    CDS_INDICES,
    FRED_SERIES,
    described_cds,
    find_security,
    identify,
    is_ticker,
)
from credit_dagster.sources.extracts.cells.dates import looks_like_date
from credit_dagster.sources.extracts.cells.names import Named, in_name, in_sheet, is_aliased
from credit_dagster.sources.extracts.cells.numbers import holds_numbers, is_blank, looks_numeric, text
from credit_dagster.sources.extracts.cells.sheets import Sheet
from credit_dagster.sources.extracts.cells.units import UNSTATED, Units, currency_of
from credit_dagster.sources.extracts.cells.vocabulary import SPREAD, field_of, key, role_of, split_header
from credit_dagster.sources.extracts.layouts.columns import Column, Origin
from credit_dagster.sources.extracts.notes import Notes

BARE_NAME = re.compile(r"\^?[A-Z][A-Z0-9./-]{0,9}( [A-Z]{2})?|[A-Z0-9&-]{1,12}\.[A-Z]{1,3}")
_CHART_AXIS = re.compile(r" ?\([RL]\d\)$")
_TICKER_AND_FIELD = re.compile(r"(\S+?)[ ._]([A-Z][a-z][\w ]*)|([A-Z][a-z][A-Za-z ]*)_(\S+)")
_SPREAD_LABEL = re.compile(r"(5Y_)?(CDS(_5Y)?(_SPREAD|_MID)?|(PAR|MID)_?SPREAD|PAR_MID1)(_5Y)?")
_PARAMETERS = {"FREQUENCY", "PERIOD", "PERIODICITY", "INTERVAL", "START", "END", "PRICING_SOURCE", "CODE"}
_ALSO_TICKERS = ("LOW", "OPEN", "BID")


def is_label(cell: Any) -> bool:
    is_text = isinstance(cell, str) and not (is_blank(cell) or cell.startswith("#"))
    return is_text and not (looks_numeric(cell) or looks_like_date(cell))


@dataclass(frozen=True)
class _Label:
    level: int
    """Rows above the data, from 0."""
    column: int
    text: str
    security: str = ""
    field: str = ""
    is_near: bool = True
    """False beyond a blank row or another table, where a label may be a title but names no column."""


def _parts(written: str) -> tuple[str, str]:
    """The security and the field that one label names. Either may be blank."""
    label = _CHART_AXIS.sub("", written)
    if field := field_of(split_header(label)[0]):
        return "", field
    if _SPREAD_LABEL.fullmatch(key(label)):
        return "", SPREAD
    head, _, tail = label.partition(" - ")
    if security := find_security(head) or find_security(label.replace("_PX_", " PX_")):
        rest = label.replace(security, "")
        is_charted = label != written
        if is_charted and tail:
            return security, field_of(tail) or key(tail)
        return security, field_of(rest) or ("PX_LAST" if is_charted else "")
    named = identify(label, {})
    if described_cds(label) or named.ticker in CDS_INDICES or named.kind == "exchange_rate":
        ending = label.upper().partition("PREM")[2] or label.partition("(")[2]
        side = re.search(r"(?<![A-Z])(BID|ASK|OFFER)", ending)
        return label, str(field_of(side[1])) if side else ""
    if match := _TICKER_AND_FIELD.fullmatch(label):
        ticker, field = match[1] or match[4], field_of(match[2] or match[3])
        if field and is_ticker(ticker):
            return ticker, field
    return "", field_of(label, True) or ""


@dataclass
class Header:
    sheet: Sheet
    rows: Array
    """Upwards from the data."""
    axis: int
    """The column of dates."""
    beside: list[int]
    notes: Notes

    def __post_init__(self) -> None:
        self.cells = self.sheet.cells[self.rows]
        self.labels = {c: self._labels(c) for c in (self.axis, *self.beside)}
        every = [label for c in self.beside for label in self.labels[c] if label.is_near]
        self.field_levels = {
            label.level
            for label in every
            if field_of(label.text) not in (None, "PX_VOLUME") and label.text not in _ALSO_TICKERS
        }
        """The rows that name fields. A word in capitals there is an unknown field, and no ticker."""

    def _labels(self, column: int) -> list[_Label]:
        found: list[_Label] = []
        is_near = True
        for level, row in enumerate(self.cells):
            cell = row[column]
            if found and is_near:
                beside = row[[self.axis, *self.beside]]
                is_near = (beside != "").any() and not any(map(looks_numeric, beside))
            is_parameter = key(row[self.axis]) in _PARAMETERS or role_of(row[self.axis]) == "CURRENCY"
            if not (is_label(cell) or cell == "NA") or text(cell).startswith("Unnamed:"):
                continue
            security, field = _parts(text(cell))
            if security or not is_parameter:
                found.append(_Label(level, column, _CHART_AXIS.sub("", text(cell)), security, field, is_near))
        return found

    def _is_field(self, label: _Label) -> bool:
        if not (label.field and label.is_near):
            return False
        is_only_like_one = not (field_of(label.text) or label.security)
        if is_only_like_one and is_aliased(label.text, self.sheet.name, self.notes):
            return False
        if label.text not in _ALSO_TICKERS or label.level in self.field_levels:
            return True
        row = [other for labels in self.labels.values() for other in labels if other.level == label.level]
        return not (self.field_levels or any(is_ticker(other.text) and not other.field for other in row[1:]))

    def _bare_name(self, plain: list[_Label]) -> _Label | None:
        for label in plain:
            is_a_series = key(label.text) in (*FRED_SERIES, *BOND_SERIES, *SHORT_RATES)
            if is_aliased(label.text, self.sheet.name, self.notes) or is_a_series:
                return label
        candidates = (label for label in plain if label.level < 4 and label.level not in self.field_levels)
        return next((label for label in candidates if BARE_NAME.fullmatch(label.text)), None)

    def _currency(self, column: int) -> str | None:
        """From a row that gives each column's."""
        for at, row in zip(self.rows, self.cells, strict=True):
            if role_of(row[self.axis]) == "CURRENCY" and is_label(row[column]):
                return currency_of(self.sheet.take(at, column))
        return None

    def _units(self, labels: list[_Label], owner: _Label | None) -> Units:
        """Those in a column's header, in a label of nothing but units, or in the title that names its security."""
        units = UNSTATED
        for label in (label for label in labels if label.is_near and label is not owner):
            is_all_units = Units.named_by(label.text) is not None
            units |= Units.stated_in([label.text]) if is_all_units else split_header(label.text)[1]
        rest_of_the_title = owner.text.replace(owner.security or owner.text, "") if owner else ""
        return units | Units.stated_in([rest_of_the_title])

    def columns(self, rows: Array) -> list[Column]:
        """Each column of values. A security that stands over a row of fields reaches right until the next one."""
        over_the_dates = _full_name(self.labels[self.axis])
        reaching, columns = over_the_dates, []
        for c in self.beside:
            labels, cells = self.labels[c], self.sheet.cells[rows, c]
            field = next((label.field for label in labels if self._is_field(label)), "")
            plain = [label for label in labels if not self._is_field(label)]
            owner = _full_name(labels)
            if not owner and reaching:
                owner = next((label for label in plain if label.level == reaching.level), None)
            if owner or (
                (owner := self._bare_name(plain) if field or not over_the_dates else None) and field
            ):
                reaching = owner
            owner = owner or reaching
            is_under_a_bare_name = owner and labels and labels[0] is owner and not owner.security
            named = list(filter(self._is_field, labels)) if is_under_a_bare_name else []
            header = (named or labels)[0].text if labels else self.sheet.column_name(c)
            if not labels and (cells == "").all():
                reaching = None  # A blank column ends the reach of the name before it.
            elif c < self.axis and not labels and c not in self.sheet.owners:
                continue
            elif field or holds_numbers(cells) or role_of(header) == "SCALE":
                security = (owner.security or owner.text) if owner else ""
                if not field and labels and not labels[0].security and key(header) != key(security):
                    field = "" if c in self.sheet.owners else key(header)
                security = self.sheet.owners.get(c, security)
                naming = [label for label in labels if label.is_near and (label.field or label is labels[0])]
                self.sheet.used[np.append(rows, self.rows[[label.level for label in naming]]), c] = True
                if owner:
                    self.sheet.take(self.rows[owner.level], owner.column)
                units = Units(currency=self._currency(c)) | self._units(labels, owner)
                columns.append(_with_spread_unit(Column(field, cells, security, header=header, units=units)))
        return columns


def _full_name(labels: list[_Label]) -> _Label | None:
    """Bloomberg's name comes before a description of a CDS."""
    named = [label for label in labels if label.security]
    return next((label for label in named if find_security(label.security)), named[0] if named else None)


def _with_spread_unit(column: Column) -> Column:
    """Vendors quote in basis points. People's own columns may not."""
    is_described = not find_security(column.security) and described_cds(column.security)
    if is_described and column.field in ("", "PX_LAST", "PX_MID", SPREAD):
        is_vendors = bool(re.search(r"=|CDS PREM", column.security.upper()))
        return replace(column, field=SPREAD, spread_unit="bp" if is_vendors else "unstated")
    if column.field == SPREAD:
        return replace(column, spread_unit="bp" if field_of(column.header) == SPREAD else "unstated")
    return column


def with_securities_named(columns: list[Column], sheet: Sheet, notes: Notes) -> list[Column]:
    """Columns with no security take the hinted one, or one that a title or a name plainly gives."""
    hint, on_tab = notes.hint_on(sheet.name), in_name(sheet.name, sheet.name, notes)
    columns = _with_the_lone_code_named(columns, on_tab, sheet.name, notes)
    columns = [_kind_from(column, on_tab) for column in columns]
    if all(column.security for column in columns):
        return columns
    if hint.security:
        return [column if column.security else replace(column, security=hint.security) for column in columns]
    named = in_sheet(sheet, notes)
    has_known_field = any(field_of(column.header, True) or column.field == SPREAD for column in columns)
    is_one_word = named.security.isalpha()
    if not named.is_plain and hint.kind and is_one_word:
        named = replace(named, is_plain=True)  # As when each country's CDS has a tab.
    if not has_known_field and not (named.security and named.is_plain):
        return [column if column.security else _header_as_security(column) for column in columns]
    origin: Origin = "name" if named.is_plain else "doubtful_name"
    given: dict[str, Any] = {"security": named.security, "origin": origin}
    return [column if column.security else replace(_kind_from(column, named), **given) for column in columns]


def _kind_from(column: Column, named: Named) -> Column:
    return replace(column, kind=column.kind or named.kind)


def _header_as_security(column: Column) -> Column:
    has_header = bool(column.field)
    return replace(column, field="", security=column.header, origin="doubtful_name") if has_header else column


def _with_the_lone_code_named(columns: list[Column], on_tab: Named, sheet: str, notes: Notes) -> list[Column]:
    """A tab's only CDS, under a vendor's code, is that of the hinted security or of the ticker on the tab."""
    names = {column.security for column in columns}
    if len(names) != 1 or is_aliased(code := names.pop(), sheet, notes):
        return columns
    contract = identify(code, {})
    is_tab_a_ticker = on_tab.is_plain or (sheet.isupper() and sheet.isalpha())
    issuer = notes.hint_on(sheet).security or (on_tab.security if is_tab_a_ticker else "")
    if contract.kind != "unnamed_cds" or contract.other_contract or not issuer or not described_cds(code):
        return columns
    return [replace(column, security=issuer, origin="name", kind="cds") for column in columns]
