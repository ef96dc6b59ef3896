"""One firm's accounts as they are typed or pasted: periods across, and plain English lines down."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from datetime import date

import numpy as np

from credit_dagster.arrays import Array
from credit_dagster.securities import find_security
from credit_dagster.sources.extracts.cells import account_lines as names
from credit_dagster.sources.extracts.cells.dates import looks_like_date, period_of
from credit_dagster.sources.extracts.cells.names import in_sheet, is_unlisted
from credit_dagster.sources.extracts.cells.numbers import (
    decimal_mark,
    is_blank,
    looks_numeric,
    parse_numbers,
    text,
)
from credit_dagster.sources.extracts.cells.sheets import Sheet
from credit_dagster.sources.extracts.cells.units import UNCLEAR, UNSTATED, Units, currency_of, scale_of
from credit_dagster.sources.extracts.cells.vocabulary import CURRENT_PORTION, USES, role_of
from credit_dagster.sources.extracts.layouts.columns import Block, Column
from credit_dagster.sources.extracts.layouts.periods_across import NOT_A_PERIOD
from credit_dagster.sources.extracts.notes import Notes
from credit_dagster.statement_lines import (
    ASSETS,
    BY_MNEMONIC,
    CURRENT_ASSETS,
    CURRENT_LIABILITIES,
    LIABILITIES,
    LONG_DEBT,
    NET_INCOME,
    SHORT_DEBT,
    TOTAL_DEBT,
)

_MOST_ROWS, _LEAST_LINES = 1000, 3
_LEAST_IN_UNITS = 1e6
"""Unscaled figures this large are no thousands."""
_DEBTS = (SHORT_DEBT.mnemonic, LONG_DEBT.mnemonic, TOTAL_DEBT.mnemonic, CURRENT_PORTION)
_YEAR_END = re.compile(
    r"(?i)\b(?:end(?:ed|ing)?|as (?:at|of)|to):? (?:\d\d?\w* ([a-z]{3})|([a-z]{3})[a-z]*\.? \d\d?\b)"
)
_MONTHS_ENDED = re.compile(r"(?i)\b(\d\d?|three|six|nine)[ -]months?\b|\b(quarter|half)")
_IN_MONTHS = {"three": 3, "quarter": 3, "six": 6, "half": 6, "nine": 9}


@dataclass
class _Row:
    number: int
    label: str
    cells: Array
    values: Array


@dataclass
class _Statement:
    """The rows under one header of periods."""

    header: int
    columns: list[int]
    rows: dict[str, list[_Row]] = field(default_factory=lambda: defaultdict(list))
    """By line, or by role for the rows that describe the periods."""


def account_blocks(sheet: Sheet, notes: Notes) -> list[Block]:
    """None unless they are an unlisted firm's, or have periods that no other layout reads."""
    cells = sheet.cells
    if len(cells) > _MOST_ROWS or cells.shape[1] < 2:
        return []
    known = [
        sum(isinstance(c, str) and c[:1].isalpha() and bool(names.line_of(text(c))) for c in side)
        for side in cells.T[:3]
    ]
    left = int(np.argmax(known))
    if known[left] < _LEAST_LINES or not (statements := _headers(cells, left)):
        return []
    top, titles = (
        statements[0],
        [text(cell) for cell in cells[: statements[0].header + 1].ravel() if cell != ""],
    )
    security = _whose(sheet, top.header, notes)
    has_dates = any(looks_like_date(cells[each.header, each.columns[0]]) for each in statements)
    if any(map(find_security, titles)) or (has_dates and not is_unlisted(security, sheet.name, notes)):
        return []
    reader = _Reader(sheet, notes, left, security, " ".join(titles), _decimal_mark(sheet, statements, notes))
    for statement, stop in zip(
        statements, [*(each.header for each in statements[1:]), len(cells)], strict=True
    ):
        reader.take_rows(statement, stop)
    if not any(statement.rows for statement in statements) and not notes.has_tabs:
        raise notes.refuse("it has the lines of a firm's accounts, and no figures yet.")
    units = reader.units(statements)
    return [replace(block, units=units) for statement in statements for block in reader.blocks(statement)]


def _headers(cells: Array, left: int) -> list[_Statement]:
    """The rows that hold periods and no amounts. Budgets and forecasts are left out."""
    found: list[_Statement] = []
    for number, row in enumerate(cells):
        periods = [c for c in range(left + 1, len(row)) if period_of(row[c], 12)]
        has_amounts = any(looks_numeric(row[c]) for c in range(left + 1, len(row)) if c not in periods)
        if not periods or has_amounts or role_of(row[left]) == "PUBLISHED":
            continue
        # Amounts can look like years. Real years follow each other, or are those of the first header.
        years = sorted(int(text(row[c])) for c in periods if text(row[c]).isdigit())
        earlier = " ".join(map(text, cells[found[0].header])) if found else ""
        are_years = all(str(year) in earlier for year in years) if found else set(np.diff(years)) <= {0, 1}
        if not are_years:
            continue
        around = cells[max(number - 1, 0) : number + 2]
        actual = [c for c in periods if not any(NOT_A_PERIOD.search(text(cell)) for cell in around[:, c])]
        found += [_Statement(number, actual)] if actual else []
    return found


def _decimal_mark(sheet: Sheet, statements: list[_Statement], notes: Notes) -> str:
    """Accounts are rounded alike throughout. So beside a plain 900, the mark in 40,100 stands for thousands."""
    rows = np.setdiff1d(
        np.arange(statements[0].header, len(sheet.cells)), [each.header for each in statements]
    )
    cells = sheet.cells[rows][:, statements[0].columns]
    figures = [
        re.sub(r"[^\d.,]", "", text(cell))
        for cell in cells.ravel()
        if looks_numeric(cell) and "%" not in text(cell)
    ]
    has_a_plain_one = any(re.fullmatch(r"[1-9]\d{0,2}", figure) for figure in figures)
    for separator, mark in (",.", ".,"):
        is_grouped = all(re.fullmatch(rf"\d{{1,3}}([{separator}]\d{{3}})*", figure) for figure in figures)
        is_in_doubt = sheet.delimiter not in ("", ",") or separator == ","
        if has_a_plain_one and is_grouped and is_in_doubt and not notes.hint.decimal:
            return mark
    return decimal_mark(cells.T, sheet.delimiter, notes)


def _whose(sheet: Sheet, header: int, notes: Notes) -> str:
    for number, row in enumerate(sheet.cells[:header]):
        filled = np.flatnonzero(row != "")
        if len(filled) == 2 and (
            role_of(row[filled[0]]) in ("SECURITY", "NAME") or text(row[filled[0]]).lower() == "id"
        ):
            return text(sheet.take(number, filled)[1])
    return notes.hint_on(sheet.name).security or in_sheet(sheet, notes).security


@dataclass
class _Reader:
    sheet: Sheet
    notes: Notes
    left: int
    security: str
    titles: str
    mark: str

    def take_rows(self, statement: _Statement, stop: int) -> None:
        cells, heading = self.sheet.cells, text(self.sheet.cells[statement.header, self.left])
        self.sheet.take(statement.header, [self.left, *statement.columns])
        beyond = np.flatnonzero(cells[statement.header] != "")[-1] + 1
        for number in range(statement.header + 1, stop):
            label, row = text(cells[number, self.left]), cells[number, statement.columns]
            if (row == "").all():
                heading = label if names.is_heading(label) else heading
                self.sheet.used[number, self.left] = label == heading or bool(names.line_of(label))
                continue
            line = names.line_of(label or heading)
            if role_of(label) in ("PUBLISHED", "MONTHS"):
                line = role_of(label)
            elif line is None or line in _DEBTS:
                line = names.debt_of(label, heading) or line
            if line and any(map(looks_numeric, row) if line != "PUBLISHED" else row != ""):
                if self.sheet.delimiter == "," and any(map(looks_numeric, cells[number, beyond:])):
                    reason = "it has more figures than periods. Quote values that hold the separator."
                    raise self.notes.refuse(reason, row=number + self.sheet.first_row)
                self.sheet.take(number, [self.left, *statement.columns])
                values = parse_numbers(row, self.mark).values
                statement.rows[line].append(
                    _Row(number + self.sheet.first_row, label or heading, row, values)
                )
            if line in (
                CURRENT_LIABILITIES.mnemonic,
                CURRENT_ASSETS.mnemonic,
                ASSETS.mnemonic,
                names.LONG_LIABILITIES,
            ) or (line == NET_INCOME.mnemonic and "cash" not in heading.lower()):
                heading = ""

    def units(self, statements: list[_Statement]) -> Units:
        """By a row called Units or Currency, or else by any words. With none, only very large figures are plain."""
        cells, units = self.sheet.cells, UNSTATED
        for number, row in enumerate(cells):
            filled = np.flatnonzero(row != "")
            if len(filled) > 1 and (role := role_of(row[filled[0]])) in ("SCALE", "CURRENCY"):
                stated = self.sheet.take(number, filled)[1]
                own = scale_of(stated)
                units |= (
                    Units(currency=currency_of(stated))
                    if role == "CURRENCY" and own.scale in (None, UNCLEAR)
                    else own
                )
        is_text = np.vectorize(
            lambda cell: isinstance(cell, str) and not (looks_numeric(cell) and cell.strip("$'0")),
            otypes=[bool],
        )
        headers = np.isin(np.arange(len(cells)), [each.header for each in statements])[:, None]
        says_nothing_else = is_text(cells).all(axis=1)[:, None]
        units |= Units.stated_in([*cells[(headers | says_nothing_else) & is_text(cells)], self.sheet.name])
        if units.scale or self.notes.hint_on(self.sheet.name).scale:
            return units
        amounts = [row.values for each in statements for rows in each.rows.values() for row in rows]
        if np.nanmax(np.abs(np.concatenate([[0], *amounts]))) < _LEAST_IN_UNITS:
            return units | Units(UNCLEAR)
        self.notes.suggest(
            "it states no scale, so its figures are taken as units.",
            self.notes.key_on(self.sheet.name, "scale"),
        )
        return units | Units("units")

    def _periods(self, statement: _Statement) -> tuple[Array, Array]:
        """Their last days, and their months where the sheet gives those."""
        hint, ending = self.notes.hint_on(self.sheet.name), _YEAR_END.search(self.titles)
        named = ending and period_of(f"{ending[1] or ending[2]} 2000", 12)
        year_end = hint.year_end_month or (named[0].month if named and isinstance(named[0], date) else 0)
        headers = self.sheet.cells[statement.header, statement.columns]
        ends, months = zip(*(period_of(cell, year_end or 12) or ("", "") for cell in headers), strict=True)
        if not year_end and any(months):
            self.notes.suggest(
                "its years are taken to end in December.",
                self.notes.key_on(self.sheet.name, "year_end_month"),
            )
        if stated := _MONTHS_ENDED.search(self.titles):
            length = (stated[1] or stated[2]).lower()
            months = tuple(own or _IN_MONTHS.get(length, length) for own in months)
        elif len(ends) == 1 and not hint.period_months:
            months = (months[0] or 12,)
        given = statement.rows.pop("MONTHS", None)
        return np.array(ends, dtype=object), given[0].cells if given else np.array(months, dtype=object)

    def blocks(self, statement: _Statement) -> Iterator[Block]:
        ends, months = self._periods(statement)
        published = next((row.cells for row in statement.rows.pop("PUBLISHED", [])), None)
        lines = {line: _signed(line, rows) for line, rows in statement.rows.items()}
        _add_up_debt(lines)
        self._complete_totals(lines)
        for line, rows in lines.items():
            for row in _preferred(rows) if line in USES else ():
                cells = np.where(np.isnan(row.values), row.cells, row.values.astype(object))
                column = Column(line, cells, self.security, header=row.label)
                numbers = np.full(len(ends), row.number)
                yield Block("accounts", self.sheet.name, numbers, [column], ends, None, published, months)

    def _complete_totals(self, lines: dict[str, list[_Row]]) -> None:
        """Some accounts give only the two halves of a total."""
        for total, halves in (
            (ASSETS.mnemonic, (CURRENT_ASSETS.mnemonic, names.FIXED_ASSETS)),
            (LIABILITIES.mnemonic, (CURRENT_LIABILITIES.mnemonic, names.LONG_LIABILITIES)),
        ):
            if total not in lines and all(half in lines for half in halves):
                lines[total] = [_sum([_preferred(lines[half])[-1] for half in halves])]
        for other_side in lines.get(names.BOTH_SIDES, []):
            assets = lines.setdefault(ASSETS.mnemonic, [other_side])[0]
            if (np.abs(assets.values - other_side.values) > 0.01 * assets.values).any():
                reason = (
                    f"the balance sheet does not balance: {other_side.label!r} differs from {assets.label!r}."
                )
                self.notes.warn(reason, self.sheet.name, other_side.number)


def _signed(line: str, rows: list[_Row]) -> list[_Row]:
    """What is owed or paid may stand in brackets, and a loss may stand without them."""
    is_an_amount = line not in BY_MNEMONIC or BY_MNEMONIC[line].sign == "not_negative"
    is_cash = line in USES and USES[line].field.startswith("CASH")
    signed = []
    for row in rows:
        is_turned = (
            not (row.values > 0).any() and not is_cash
            if is_an_amount
            else names.names_only_a_loss(row.label) and not (row.values < 0).any()
        )
        signed.append(replace(row, values=0 - row.values) if is_turned else row)
    return signed


def _preferred(rows: list[_Row]) -> list[_Row]:
    """Rows that call themselves the total. Of several others, any that disagree are refused later."""
    return [row for row in rows if "total" in row.label.lower()] or rows


def _sum(rows: list[_Row]) -> _Row:
    """A blank or a dash is nothing, and any other text spoils the sum."""
    values = np.array([np.where(list(map(is_blank, row.cells)), 0, row.values) for row in rows])
    is_empty = np.array([row.cells == "" for row in rows]).all(axis=0)
    cells = np.array([row.cells for row in rows])[np.isnan(values).argmax(axis=0), np.arange(values.shape[1])]
    return _Row(
        rows[0].number,
        " + ".join(row.label for row in rows),
        cells,
        np.where(is_empty, np.nan, values.sum(axis=0)),
    )


def _add_up_debt(lines: dict[str, list[_Row]]) -> None:
    """Each debt line as the sum of its rows, or as their subtotal. Rows of no stated term are long-term."""
    totals = [
        row
        for row in lines.get(TOTAL_DEBT.mnemonic, [])
        if names.line_of(row.label) or "total" in row.label.lower()
    ]
    if others := [
        row for row in lines.pop(TOTAL_DEBT.mnemonic, []) if not any(row is each for each in totals)
    ]:
        lines.setdefault(LONG_DEBT.mnemonic, []).extend(others)
    if totals:
        lines[TOTAL_DEBT.mnemonic] = totals[:1]
    lines.setdefault(SHORT_DEBT.mnemonic, []).extend(lines.pop(CURRENT_PORTION, []))
    for line in (SHORT_DEBT.mnemonic, LONG_DEBT.mnemonic):
        if rows := lines.pop(line, []):
            whole = _sum(rows).values
            subtotals = [
                row
                for row in rows[::-1]
                if len(rows) > 2 and np.allclose(2 * row.values, whole, rtol=0.002, equal_nan=True)
            ]
            lines[line] = [_sum(subtotals[:1] or _preferred(rows))]
