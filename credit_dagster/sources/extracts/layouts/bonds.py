"""A table on bonds. One table may hold any of their terms, calls, quotes and holdings."""

import datetime
import re
from dataclasses import replace
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import AfterValidator, BeforeValidator, Field, field_validator

from credit_dagster.arrays import Array
from credit_dagster.bond_names import bond_key
from credit_dagster.models.bonds import DAY_COUNTS
from credit_dagster.sources.extracts.cells.bond_words import BOND_USES
from credit_dagster.sources.extracts.cells.numbers import is_blank, parse_numbers
from credit_dagster.sources.extracts.cells.vocabulary import field_of, key
from credit_dagster.sources.extracts.layouts.columns import Block, Column
from credit_dagster.sources.extracts.layouts.tables import Table
from credit_dagster.sources.extracts.layouts.typed_lists import read_list
from credit_dagster.sources.extracts.layouts.typed_rows import Currency, Exposure, Row

HIGHEST_FRACTION = 0.2
"""Coupons or yields that are all below this may be fractions, and not percentages."""
_FREQUENCIES = {"SEMI|^S_?A?$|HALF": 2, "ANNUAL|YEAR|^A$": 1, "QUART|^Q": 4, "MONTH|^M$": 12}
_DAY_COUNTS = {
    "30.*NON_?EOM": "30/360 NON-EOM",
    "30.*360": "30/360",
    "ACT.*ACT": "ACT/ACT",
    "ACT.*360": "ACT/360",
    "ACT.*365": "ACT/365",
}


def _meaning(given: Any, patterns: dict[str, Any]) -> Any:
    return next((value for pattern, value in patterns.items() if re.search(pattern, key(given))), given)


class _OfABond(Row):
    ticker: str | None = None  # type: ignore[assignment]
    bond: str

    @field_validator("*", mode="before")
    @classmethod
    def _not_available(cls, given: Any) -> Any:
        return None if isinstance(given, str) and is_blank(given) else given


class Bond(_OfABond):
    table = "raw.bonds"
    other_id: Annotated[str, AfterValidator(bond_key)] | None = None
    coupon: float | None = Field(default=None, ge=0, le=40)
    maturity: datetime.date | None = None
    issue_date: datetime.date | None = None
    accrues_from: datetime.date | None = None
    first_coupon: datetime.date | None = None
    frequency: int | None = None
    day_count: str | None = None
    coupon_type: str | None = None
    callable: bool | None = None
    seniority: str | None = None
    currency: Currency = None

    @field_validator("frequency", mode="before")
    @classmethod
    def _times_a_year(cls, given: Any) -> Any:
        if (frequency := _meaning(given, _FREQUENCIES)) not in (0, 1, 2, 4, 12):
            raise ValueError("it must be 1, 2, 4 or 12 coupons a year")
        return frequency or None

    @field_validator("day_count", mode="before")
    @classmethod
    def _by_its_usual_name(cls, given: str | None) -> Any:
        if (day_count := _meaning(given, _DAY_COUNTS)) not in DAY_COUNTS and given and not is_blank(given):
            raise ValueError(f"it must be one of {', '.join(DAY_COUNTS)}")
        return day_count

    @field_validator("maturity", mode="before")
    @classmethod
    def _perpetual(cls, given: Any) -> Any:
        return None if key(given).startswith("PERP") else given

    def stored(self) -> dict[str, Any]:
        kinds = {"^(FIXED|FIX|ZERO.*)$": "fixed", "^(FLOAT|FRN)": "floating", "": "variable"}
        ranks = {"UNSUB": False, "SUB|JUNIOR|^JR": True, "": False}
        return self.model_dump(exclude={"seniority"}) | {
            "key": bond_key(self.bond),
            "coupon_type": self.coupon_type and _meaning(self.coupon_type, kinds),
            "is_subordinated": self.seniority and _meaning(self.seniority, ranks),
        }


class Call(_OfABond):
    table = "raw.bond_calls"
    bond: Annotated[str, BeforeValidator(bond_key)]
    call_date: datetime.date
    call_price: float = Field(ge=20, le=200)

    def stored(self) -> dict[str, Any]:
        return self.model_dump(exclude={"ticker"})


def read_bonds(table: Table) -> tuple[dict[str, pd.DataFrame], list[Block]]:
    """Its lists by raw table, and its quotes."""
    table = table.leaving_out(
        pd.Series(table.texts("BOND")).str.fullmatch("(?i)(grand )?total").to_numpy(bool)
    )
    lists = {}
    if "COUPON" in table:
        table.require("a list of bonds", BOND="id", COUPON="coupon", MATURITY="maturity")
        lists[Bond.table] = read_list(Bond, _with_coupons_in_percent(table))
    if "CALL_DATE" in table:
        has_a_call = ~np.array(list(map(is_blank, table["CALL_DATE"])), dtype=bool)
        calls = table.where(has_a_call)
        if has_a_call.any():
            calls.require("a list of calls", CALL_DATE="call_date", CALL_PRICE="call_price")
            prices = _with_points(calls["CALL_PRICE"])
            lists[Call.table] = read_list(
                Call, replace(calls, columns=calls.columns | {"CALL_PRICE": prices})
            )
    quotes = [
        Column(field, _with_points(table[name]), header=table.headers[name], kind="bond")
        for name in table.columns
        if (field := field_of(name) or name) in BOND_USES
    ]
    # Beside terms or quotes, an amount is that of the whole issue.
    if held := table.first_of("HOLDING" if lists or quotes else "HOLDING AMOUNT"):
        lists[Exposure.table] = read_list(Exposure, _as_a_tape(table, held)).assign(is_holding=True)
    block = Block("bond_quotes", table.sheet.name, table.rows, quotes, table.get("DATE"), table.texts("BOND"))
    return lists, [block] if quotes else []


def _with_points(cells: Array) -> Array:
    """No coupon, price or yield reaches a thousand, so a comma is a decimal mark."""
    codes, distinct = pd.factorize(cells)
    words = np.array(
        [cell.replace(",", ".") if isinstance(cell, str) else cell for cell in distinct], dtype=object
    )
    numbers = parse_numbers(words, ".")
    return np.where(np.isnan(numbers.values) | numbers.is_percent, words, numbers.values)[codes]


def _with_coupons_in_percent(table: Table) -> Table:
    coupons = parse_numbers(_with_points(table["COUPON"]), ".")
    bare = coupons.values[~coupons.is_percent & (coupons.values > 0)]
    if len(bare) and bare.max() < HIGHEST_FRACTION:
        reason = f"no coupon is above {bare.max():g}. Give them in percent, as 4.5 or 4.5%."
        raise table.notes.refuse(reason, table.sheet.name)
    return table.with_columns(
        COUPON=np.where(coupons.is_percent, (100 * coupons.values).round(8), coupons.values)
    )


def _as_a_tape(table: Table, held: str) -> Table:
    """A holding that names no issuer goes by its bond until the terms give one."""
    keys, tickers = np.array(list(map(bond_key, table.texts("BOND"))), dtype=object), table.texts("SECURITY")
    kept = {name: table.columns[name] for name in ("DATE", "CURRENCY", "SCALE", "LGD") if name in table}
    columns = kept | {
        "AMOUNT": table.columns[held],
        "LOAN_ID": keys,
        "SECURITY": np.where(tickers == "", keys, tickers),
    }
    headers = {name: table.headers.get(name, name) for name in columns} | {"AMOUNT": table.headers[held]}
    return replace(table, columns=columns, headers=headers, units={"AMOUNT": table.units[held]})
