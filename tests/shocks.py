"""Random changes for the worse, each to one issuer and on top of another."""

from dataclasses import replace

import numpy as np

from credit_dagster.engine.stage import Batch
from credit_dagster.models.default_rates import CURVE_COLUMNS
from credit_dagster.stages.summaries.shocks import Revaluation, Shock
from credit_dagster.warehouse.published import open_published

RISKIER = dict.fromkeys((*CURVE_COLUMNS, "market_state", "state", "expected_state"), 1)
RISKIER |= {"distance_to_default": -1, "credit_score": -1}


def assert_worse_is_never_better(home, draws, among=None):
    rng, faults = np.random.default_rng(6), []
    with open_published(home.published) as warehouse:
        day = warehouse.scalar("SELECT max(as_of) FROM marts.latest")
        revaluation = Revaluation(Batch(warehouse, home.settings(), "", day, day))
    seen = revaluation.seen_by_default_model
    cap, cash, assets = (np.nan_to_num(seen[name][0]) for name in ("equity_value_mm", "cash_mm", "assets_mm"))
    cap = np.where(revaluation.is_unlisted[0], 0.2 * assets, cap)
    is_drawn = revaluation.present[0] & (among is None or np.isin(revaluation.today.tickers, among))
    for at in rng.choice(np.flatnonzero(is_drawn), draws):
        is_chosen = np.arange(len(cap)) == at
        worse = {
            "price_factor": lambda size: 1 - 0.99 * size,
            "volatility_factor": lambda size: 1 + 2 * size,
            "spread_factor": lambda size: 1 + 9 * size,
            "debt_change_mm": lambda size: 5 * cap * size**2,
            "cash_change_mm": lambda size: -cash * size,
            "ebit_change_mm": lambda size: -0.5 * assets * size,
        }
        for name, change in worse.items():
            outcomes = []
            for size in (0, *np.sort(rng.random(2))):
                shock = replace(Shock(), **{name: np.where(is_chosen, change(size), getattr(Shock(), name))})
                outcomes.append(revaluation.under(revaluation.with_equity_repriced(shock)))
            for result, sign in RISKIER.items():
                figures = np.array([outcome[result][0, at] for outcome in outcomes])
                if (sign * np.diff(figures) < -1e-9).any():
                    faults.append((revaluation.today.tickers[at], name, result, figures))
    assert not faults, faults
