"""On markets with nothing to find, gross returns are zero. With something planted, it is found."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from credit_dagster.models.drift import fit_drift
from credit_dagster.settings import BUILT_IN_STRATEGIES, Risk, Settings, Strategy
from credit_dagster.trading import signals
from credit_dagster.trading.engine import Ranking
from tests.trading.markets import observed, run

pytestmark = pytest.mark.slow
STRATEGIES = {
    "literal": Strategy(),
    "cds_leg": Strategy(legs="cds"),
    "deciles": Strategy(**BUILT_IN_STRATEGIES["drift_deciles"] | {"upper": 0.8, "lower": 0.2}),
}


def t_statistics(seeds, daily_share, planted_return=0.0, trade_stale_quotes=False):
    """The score is the share price, which knows at once what a carried CDS quote does not."""
    totals = []
    for seed in range(seeds):
        market = observed(seed, daily_share, planted_return=planted_return)[1]
        score = 10 + np.cumsum(market.log_return, axis=0)
        score[:, -1] = np.nan
        own = Ranking(signals.own_percentile(signals.credit_vix_signal(score, market.vix[:, None], 20), 60))
        nu = fit_drift(
            market.days, np.where(market.quoted, market.spread_bp, np.nan), market.log_return, least_quotes=4
        ).nu
        if trade_stale_quotes:
            market = replace(market, quoted=np.isfinite(market.spread_bp))
        rankings = {"literal": own, "cds_leg": own, "deciles": Ranking(signals.cross_percentile(nu))}
        totals.append(
            run(market, STRATEGIES, rankings, Settings(risk=Risk(off=("kelly",))))
            .groupby("strategy")["gross_return"]
            .sum()
        )
    totals = pd.DataFrame(totals)
    return totals.mean() / totals.sem()


@pytest.mark.parametrize("daily_share", [1.0, 0.0], ids=["daily quotes", "monthly quotes"])
def test_gross_returns_are_zero_within_their_error(daily_share):
    assert t_statistics(20, daily_share).abs().max() < 3


def test_trading_at_carried_quotes_would_have_failed_that_test():
    assert t_statistics(10, 0.0, trade_stale_quotes=True)["cds_leg"] > 4


def test_a_planted_effect_is_found():
    assert t_statistics(10, 1.0, planted_return=0.6)[["literal", "deciles"]].min() > 3
