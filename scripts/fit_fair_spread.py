"""Fits the shipped coefficients of the fair spread to one day's bonds, and reports how well they do held out.

Usage: python scripts/fit_fair_spread.py HOME DAY, for a home that has been run. Run it again afterwards.
"""

import json
import sys
from datetime import date

import numpy as np

from credit_dagster.arrays import Array
from credit_dagster.engine.stage import Batch
from credit_dagster.home import Home
from credit_dagster.models import fair_spread
from credit_dagster.orchestration.resources import open_runner
from credit_dagster.stages.bonds.values import bond_market

SUBORDINATED = 0.25
"""Assumed, since the day's data does not give seniority."""


def fitted(inputs: fair_spread.Inputs, target: Array, weights: Array) -> dict[str, float]:
    names = [name for name in inputs if name != "subordinated"]
    design = np.column_stack([np.ones(len(target)), *(inputs[name] for name in names)])
    weighted = design.T * weights
    solved = np.linalg.solve(weighted @ design + np.diag([0] + [3] * len(names)), weighted @ target)
    return dict(zip(["level", *names], solved.round(4).tolist(), strict=True)) | {
        "subordinated": SUBORDINATED
    }


def main(home: Home, day: date) -> None:
    with open_runner(home) as runner:
        market = bond_market(Batch(runner.warehouse, runner.settings, "fit", day, day))
    assert market
    is_ok = ~np.any(list(market.statuses().values()), axis=0)
    quotes = fair_spread.Quotes(*(each[is_ok] for each in market.quotes(is_ok)))
    inputs = {name: values[is_ok] for name, values in market.inputs.items()}
    target = np.log(quotes.spread_bp.clip(10) / market.days.index_bp)
    weights, folds = (
        np.bincount(quotes.issuer)[quotes.issuer] ** -0.5,
        fair_spread.folds_of(market.batch.tickers),
    )
    fair_spread.SHIPPED_FILE.write_text(
        json.dumps(fitted(inputs, target, weights), indent=1) + "\n", encoding="utf-8"
    )
    held_out = np.empty(len(target))
    for fold in range(fair_spread.FOLDS):
        is_own = folds[quotes.issuer] == fold
        prior = fitted(inputs, target, weights * ~is_own)
        fair = fair_spread.fair_spreads(quotes, inputs, folds, market.days.index_bp, prior)
        held_out[is_own] = np.log(fair.spread_bp / market.days.index_bp)[is_own]
    explained = 1 - np.mean((target - held_out) ** 2) / target.var()
    print(
        f"{len(target):,} bonds of {len(set(quotes.issuer))} issuers. Held out of both fits: {explained:.3f}"
    )


if __name__ == "__main__":
    main(Home.at(sys.argv[1]), date.fromisoformat(sys.argv[2]))
