"""On markets with nothing to find, gross returns are zero. With something planted, it is found."""

from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from credit_dagster.models.drift import fit_drift
from credit_dagster.models.structural_spread import spread_sensitivity_bp, structural_spread_bp
from credit_dagster.settings import BUILT_IN_STRATEGIES, Risk, Settings, Strategy
from credit_dagster.trading import signals
from credit_dagster.trading.engine import BENCHMARKS, Ranking, benchmark_of
from credit_dagster.trading.statistics import alpha_and_beta, monthly
from tests.trading.markets import observed, run

pytestmark = pytest.mark.slow
FAIR = Settings(risk=Risk(off=("kelly",)), cds={"marks": "flat"})
"""The simulated curves are flat."""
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
        totals.append(run(market, STRATEGIES, rankings, FAIR).groupby("strategy")["gross_return"].sum())
    totals = pd.DataFrame(totals)
    return totals.mean() / totals.sem()


@pytest.mark.parametrize("daily_share", [1.0, 0.0], ids=["daily quotes", "monthly quotes"])
def test_gross_returns_are_zero_within_their_error(daily_share):
    assert t_statistics(20, daily_share).abs().max() < 3


def test_trading_at_carried_quotes_would_have_failed_that_test():
    assert t_statistics(10, 0.0, trade_stale_quotes=True)["cds_leg"] > 4


def test_a_planted_effect_is_found():
    assert t_statistics(10, 1.0, planted_return=0.6)[["literal", "deciles"]].min() > 3


def later_strategies(seed, is_planted):
    """What is planted: spreads that follow shares late, quotes that stray and return, and spreads that drift after news."""
    truth, market = observed(seed, 1.0)
    rng, settings = np.random.default_rng(seed), FAIR
    shape = market.spread_bp.shape
    actions = rng.choice([-1.0, 0.0, 1.0], shape, p=[0.004, 0.992, 0.004])
    late = pd.DataFrame(np.nan_to_num(market.log_return)).cumsum()
    distortions = {
        "equity_momentum": (late - late.ewm(halflife=30, adjust=False).mean()).to_numpy(),
        "capital_structure": lfilter([1], [1, -0.98], rng.normal(0, 0.06, shape), axis=0),
        "rating_events": 0.3
        * pd.DataFrame(actions).cumsum().ewm(halflife=20, adjust=False).mean().to_numpy(),
    }
    firms = [
        np.column_stack([panel, np.full(len(panel), np.nan)])
        for panel in (truth.equity_value_mm, truth.debt_mm)
    ]
    firms += [np.full(shape, 0.35), 0.4]
    totals = {}
    for name, distortion in distortions.items():
        seen = replace(market, spread_bp=market.spread_bp * np.exp(is_planted * distortion))
        spec, only_quoted = Strategy(**BUILT_IN_STRATEGIES[name]), 0 * seen.spread_bp
        if name == "equity_momentum":
            returns = signals.share_return(seen.log_return, spec.window_days)
            ranking = Ranking(signals.cross_percentile(returns + only_quoted))
        elif name == "capital_structure":
            gap = signals.structural_gap(seen.spread_bp, seen.quoted, structural_spread_bp(*firms))
            hedge_ratio = (4.5e-4 * spread_sensitivity_bp(*firms)).clip(0, 1)
            ranking = Ranking(signals.cross_percentile(gap), hedge_ratio=hedge_ratio)
        else:
            news = signals.rating_news(
                actions.cumsum(axis=0), np.zeros(shape), np.zeros(shape), spec.window_days
            )
            ranking = Ranking(signals.sign_percentile(news + only_quoted))
        totals[name] = run(seen, {name: spec}, {name: ranking}, settings)["gross_return"].sum()
    return totals


@pytest.mark.parametrize("is_planted", [False, True])
def test_the_later_strategies_find_what_is_planted_for_them_and_nothing_else(is_planted):
    totals = pd.DataFrame([later_strategies(seed, is_planted) for seed in range(30)])
    t = totals.mean() / totals.sem()
    assert t.min() > 3 if is_planted else t.abs().max() < 3, t


def alphas(seed, marks):
    """Defaults come at a tenth of the rate that spreads pay for. Only `skilled` knows anything: next month's spreads."""
    market = observed(seed, 1.0, 40, date(2021, 12, 31), default_scale=0.1)[1]
    spreads, rng = market.spread_bp, np.random.default_rng(seed)
    coming = np.log(np.roll(spreads, -21, axis=0) / spreads)
    scores = {"wide": spreads, "random": rng.random(spreads.shape[1]) + 0 * spreads, "skilled": -coming}
    designs = ("relative_value", "relative_value_neutral")
    specs = {(design, name): Strategy(**BUILT_IN_STRATEGIES[design]) for design in designs for name in scores}
    rankings = {key: Ranking(signals.cross_percentile(scores[key[1]])) for key in specs}
    books = {str(key): spec for key, spec in specs.items()} | BENCHMARKS
    days = run(market, books, {str(key): each for key, each in rankings.items()}, FAIR.model_copy(update={"cds": FAIR.cds.model_copy(update={"marks": marks})}))  # fmt: skip
    months = days.pivot(index="date", columns="strategy", values="gross_return").fillna(0).apply(monthly)
    found = {key: alpha_and_beta(months[str(key)].to_numpy(), months[benchmark_of(spec)].to_numpy()) for key, spec in specs.items()}  # fmt: skip
    return pd.DataFrame(found).T.assign(mean=[12 * months[str(key)].mean() for key in specs])


@pytest.mark.parametrize("marks", ["flat", "curve"])
def test_a_risk_premium_is_no_alpha_and_planted_skill_is(marks):
    found = pd.concat([alphas(seed, marks) for seed in range(24)])
    by_book = found.groupby(level=[0, 1])
    t, shows_skill = by_book.mean() / by_book.sem(), (found["alpha_low"] > 0).groupby(level=[0, 1]).mean()
    holds_zero = ((found["alpha_low"] < 0) & (found["alpha_high"] > 0)).drop("skilled", level=1)
    assert t.loc[("relative_value", "wide"), "mean"] > 3  # It does make money.
    # The simulated curves are flat, so the shipped shape marks them wrongly, and more intervals lie below zero.
    assert holds_zero.mean() > {"flat": 0.85, "curve": 0.8}[marks]
    assert shows_skill.drop("skilled", level=1).max() < 0.1
    # Pooled over the markets, selling wide names has an alpha a few basis points below zero, and none above.
    assert t["alpha"].drop("skilled", level=1).max() < 3
    assert by_book.mean()["alpha"].drop("skilled", level=1).abs().max() < 0.002
    assert shows_skill.xs("skilled", level=1).min() > 0.9
