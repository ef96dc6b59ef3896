"""The fair spread of a bond or a CDS: what its issuer's risk and its terms cost at other issuers' prices that day.

Each day's log spreads are regressed on the inputs, shrunk towards the shipped coefficients. Issuers are dealt into
folds by their tickers, and each fold is priced by the others, so no fair spread reads its own issuer's quotes.
"""

import json
import zlib
from collections.abc import Iterable, Mapping
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from credit_dagster.arrays import Array, first_known, log

SHIPPED_FILE = Path(__file__).with_name("fair_spread.json")
FOLDS, LEAST_ISSUERS = 20, 10
OF_THE_BOND_ALONE = ("coupon", "subordinated")
_SHRINKAGE = 3.0
"""The shipped coefficients count as this many issuers."""
_LEAST_SPREAD_BP, _LARGEST_MISS = 10.0, 2.5
"""Quotes are held within these, the second in logs from the shipped curve, so that no bad one moves a day's fit far."""
Inputs = Mapping[str, Array]


def issuer_inputs(
    hazard: Array,
    agency_state: Array,
    model_state: Array,
    size_mm: Array,
    is_financial: Array,
    is_utility: Array,
) -> dict[str, Array]:
    """Each is 0 for a typical BBB issuer, and varies by about 1. `model_state` must not read the issuer's quotes."""
    rating = first_known(agency_state, model_state).clip(1, 20)
    return {
        "default_risk": log(hazard / 0.003).clip(-4, 5),
        "rating": (rating - 9) / 3,
        "model_rating": (first_known(model_state, rating).clip(1, 20) - 9) / 3,
        "size": np.nan_to_num(log(size_mm / 20_000)).clip(-4, 4) / 1.5,
        "financial": is_financial,
        "utility": is_utility,
    }


def with_terms(inputs: Inputs, years: Array, coupon: Array, is_subordinated: Array) -> dict[str, Array]:
    """A CDS has none of these, and counts as a senior five-year bond."""
    term = log(years.clip(0.5, 40) / 5)
    return dict(inputs) | {
        "term": term,
        "term_squared": term**2,
        "term_by_rating": term * inputs["rating"].clip(-2, 2),
        "coupon": (coupon.clip(0, 0.1) - 0.04) / 0.015,
        "subordinated": is_subordinated.astype(float),
    }


@cache
def shipped() -> dict[str, float]:
    """For the log of a spread over the market's level. The intercept is under `level`."""
    return json.loads(SHIPPED_FILE.read_text(encoding="utf-8"))


def folds_of(tickers: Iterable[str]) -> Array:
    return np.array([zlib.crc32(ticker.encode()) % FOLDS for ticker in tickers], dtype=int)


class Quotes(NamedTuple):
    """One entry for each bond or CDS on each day. Days and issuers are positions."""

    day: Array
    issuer: Array
    spread_bp: Array
    """NaN for one that is to be priced, but not fitted to."""


class Fair(NamedTuple):
    spread_bp: Array
    curve_bp: Array
    """Without the inputs `OF_THE_BOND_ALONE`."""
    is_shipped: Array

    def at_least(self, expected_loss_bp: Array) -> "Fair":
        """No spread is fair that does not pay for the expected loss."""
        spread, curve = (np.maximum(each, expected_loss_bp) for each in self[:2])
        return Fair(spread, curve, self.is_shipped)


def fair_spreads(
    quotes: Quotes, inputs: Inputs, folds: Array, market_bp: Array, prior: Mapping[str, float] | None = None
) -> Fair:
    """`folds` has one entry for each issuer, and `market_bp` for each day. NaN where an input is."""
    names, days = ["level", *inputs], len(market_bp)
    columns = [np.ones(len(quotes.day)), *inputs.values()]
    start = np.array([(prior or shipped())[name] for name in names])
    level = np.log(market_bp)[quotes.day]
    miss = log(quotes.spread_bp.clip(_LEAST_SPREAD_BP)) - level - sum(map(np.multiply, start, columns))
    at = np.flatnonzero(np.isfinite(miss))
    cell = quotes.day * FOLDS + folds[quotes.issuer]

    def of_other_folds(values: Array) -> Array:
        own = np.bincount(fitted_cell, values, days * FOLDS).reshape(days, FOLDS)
        return (own.sum(axis=1, keepdims=True) - own).ravel()

    fitted_cell, issuer_day = cell[at], (quotes.day * len(folds) + quotes.issuer)[at]
    siblings = np.bincount(issuer_day)[issuer_day]
    known = [column[at] for column in columns]
    # An issuer counts as the square root of its number of bonds.
    weighted = [column / np.sqrt(siblings) for column in known]
    gram = np.empty((days * FOLDS, len(names), len(names)))
    for i, j in zip(*np.triu_indices(len(names)), strict=True):
        gram[:, i, j] = gram[:, j, i] = of_other_folds(weighted[i] * known[j])
    misses = miss[at].clip(-_LARGEST_MISS, _LARGEST_MISS)
    moments = np.column_stack([of_other_folds(column * misses) for column in weighted])
    is_fitted = of_other_folds(1 / siblings) > LEAST_ISSUERS - 0.5
    gram += np.diag([0, *[_SHRINKAGE] * len(inputs)])
    coefficients = np.tile(start, (days * FOLDS, 1))
    coefficients[is_fitted] += np.linalg.solve(gram[is_fitted], moments[is_fitted, :, None])[..., 0]
    effects = {
        name: own[cell] * column for name, own, column in zip(names, coefficients.T, columns, strict=True)
    }
    alone = sum(effects.pop(name, 0) for name in OF_THE_BOND_ALONE)
    curve = level + sum(effects.values())
    return Fair(np.exp(curve + alone), np.exp(curve), ~is_fitted[cell])
