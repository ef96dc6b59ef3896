"""Each quote of a bond, valued once on its own day, and the trading days on which it stands."""

from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd

from credit_dagster.arrays import Array, days_of, first_known
from credit_dagster.currencies import USD
from credit_dagster.engine.stage import Batch
from credit_dagster.models import bonds
from credit_dagster.securities import BOND_INDEX, TREASURY_YEARS
from credit_dagster.trading_days import DAY
from credit_dagster.warehouse.sql_models import sql_part

_TENORS = np.array(list(TREASURY_YEARS.values()), dtype=float)
_CURVE_REACH = 1.5
"""A curve is said to be extended beyond this multiple of its longest tenor, or below half of its shortest."""
_CALLS = """
SELECT number, call_date, next_call_date, call_price FROM staging.bond_calls
JOIN (SELECT key, row_number() OVER (ORDER BY key) - 1 AS number FROM staging.bonds) USING (key) ORDER BY ALL
"""


def _rows(batch: Batch, name: str, start: date) -> pd.DataFrame:
    query = sql_part(name).query(batch.settings, start, batch.end)
    return batch.warehouse.frame(query.sql, **query.parameters)


def _spread_out(first: Array, count: Array) -> tuple[Array, Array]:
    """For runs of consecutive numbers, each number's run and the number."""
    run = np.repeat(np.arange(len(first)), count)
    return run, np.arange(len(run)) - (count.cumsum() - count - first)[run]


class BondDays(NamedTuple):
    """One entry for each bond and day. Both are positions: in `staging.bonds` by key, and in the batch's days."""

    bond: Array
    day: Array
    figures: dict[str, Array]
    index_bp: Array
    """The market's spread, on each of the batch's days."""


def bond_days(batch: Batch, terms: pd.DataFrame) -> BondDays | None:
    """`terms` are the rows of `staging.bonds`, by key."""
    days, carry = batch.days, batch.settings.bonds.carry_days
    quotes = _rows(batch, "bond_quotes", batch.start)
    bond, quoted_on = quotes["number"].to_numpy(int), days_of(quotes["date"])
    is_last = np.append(bond[1:] != bond[:-1], True)[: len(bond)]
    first = np.searchsorted(days, quoted_on)
    stop = np.minimum(
        np.searchsorted(days, quoted_on + carry, "right"), np.where(is_last, len(days), np.roll(first, -1))
    )
    stop = np.minimum(stop, np.searchsorted(bonds.settlement_days(days), days_of(terms["maturity"]))[bond])
    if not (stands := stop > first).any():
        return None
    market = _rows(batch, "bond_market", batch.start - carry * DAY)
    figures = _valued(batch, quotes[stands], terms, market)
    quote, day = _spread_out(first[stands], (stop - first)[stands])
    figures = {name: values[quote] for name, values in figures.items()}
    figures["price_age_days"] = (days[day] - quoted_on[stands][quote]).astype(int)
    index = market[BOND_INDEX].to_numpy(float)[np.searchsorted(days_of(market["date"]), days)]
    return BondDays(bond[stands][quote], day, figures, 1e4 * index)


def can_be_valued(terms: pd.DataFrame) -> Array:
    is_known = terms[["coupon", "maturity", "currency"]].notna().all(axis=1)
    return (is_known & (terms["coupon_type"] == "fixed") & (terms["maturity"].dt.year < 2200)).to_numpy(bool)


def _valued(
    batch: Batch, quotes: pd.DataFrame, terms: pd.DataFrame, market: pd.DataFrame
) -> dict[str, Array]:
    """A price comes before a yield. A bond that cannot be valued keeps only its price."""
    is_valued = can_be_valued(terms)[quotes["number"].to_numpy(int)]
    prices, quotes = quotes["price"].to_numpy(float), quotes[is_valued]
    bond, quoted_on = quotes["number"].to_numpy(int), days_of(quotes["date"])
    own = bonds.Terms(
        terms["coupon"].to_numpy(float),
        days_of(terms["maturity"]),
        terms["frequency"].to_numpy(int),
        pd.Index(bonds.DAY_COUNTS).get_indexer(terms["day_count"]),
        days_of(terms["accrues_from"]),
        days_of(terms["first_coupon"]),
    ).at(bond)
    priced = bonds.Bonds(own, quoted_on, _calls(batch, bond))
    price = prices[is_valued]
    if np.isnan(price).any():
        from_maturity = priced.price_to_maturity(quotes["yield_to_maturity"].to_numpy(float))
        price = first_known(
            price, from_maturity, priced.price_to_worst(quotes["yield_to_worst"].to_numpy(float))
        )
    values = priced.values(price)._asdict()
    years, curves = values["years"], market[list(TREASURY_YEARS)].to_numpy(float)
    row = np.searchsorted(days_of(market["date"]), quoted_on)
    spread = bonds.half_yearly(values["yield_to_worst"], own.frequency) - bonds.on_curves(
        curves, _TENORS, row, years
    )
    values["spread_bp"] = np.where(terms["currency"].eq(USD).to_numpy(bool)[bond], 1e4 * spread, np.nan)
    tenors = np.where(np.isfinite(curves), _TENORS, np.nan)
    shortest, longest = np.fmin.reduce(tenors, axis=1)[row], np.fmax.reduce(tenors, axis=1)[row]
    values["curve_is_extended"] = (years > _CURVE_REACH * longest) | (years < shortest / 2)
    figures = {name: np.full(len(prices), np.nan) for name in values} | {"clean_price": prices.copy()}
    for name, column in figures.items():
        column[is_valued] = values[name]
    return figures


def _calls(batch: Batch, bond: Array) -> bonds.Calls:
    steps = batch.warehouse.frame(_CALLS)
    first, stop = (np.searchsorted(steps["number"].to_numpy(int), each) for each in (bond, bond + 1))
    row, step = _spread_out(first, stop - first)
    starts, ends = days_of(steps["call_date"]), days_of(steps["next_call_date"])
    return bonds.Calls(row, starts[step], ends[step], steps["call_price"].to_numpy(float)[step])
