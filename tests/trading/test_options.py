"""A strategy's options, on a simulated market."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from credit_dagster.settings import Risk, Settings, Strategy
from credit_dagster.trading.costs import impact_bp
from credit_dagster.trading.engine import Engine, Ranking
from credit_dagster.trading.ledger import CDS, EQUITY
from tests.trading.markets import observed, run

PLAIN = {
    "legs": "cds",
    "portfolio": "fixed",
    "between": "flat",
    "off": ("kelly", "vix", "correlation", "equity_hedge"),
}


@pytest.fixture(scope="module")
def market():
    """Quoted every 21 days, with no defaults or delistings."""
    seen = observed(2, 0.0, 10)[1]
    return seen.of(np.flatnonzero(seen.listed.all(axis=0) & ~seen.defaulted.any(axis=0)))


def positions(market, percentile=1.0, settings=None, hedge_ratio=None, **keys):
    """By day, instrument and name."""
    percentiles = np.broadcast_to(percentile, market.listed.shape).copy()
    percentiles[:, -1] = np.nan
    days = [np.zeros((2, market.listed.shape[1]))]
    ranking = Ranking(
        percentiles, hedge_ratio=None if hedge_ratio is None else np.full(percentiles.shape, hedge_ratio)
    )
    returns = run(
        market,
        {"s": Strategy(**PLAIN | keys)},
        {"s": ranking},
        settings or Settings(),
        lambda engine, row: days.append(engine.ledger.books.positions[:, 0]),
    )
    return np.array(days), returns


def test_orders_can_wait_a_quote_or_pass_over_a_doubted_one(market):
    quotes = np.flatnonzero(market.quoted[:, 0])[1:]  # The first only makes the name known.
    doubted = np.zeros(market.listed.shape, dtype=bool)
    doubted[quotes[:2], 0] = True

    def first_trade(**keys):
        return np.flatnonzero(positions(replace(market, doubted=doubted), **keys)[0][:, CDS, 0])[0]

    assert first_trade() == quotes[0]
    assert first_trade(skips_doubted_quotes=True) == quotes[2]
    assert first_trade(waits_a_quote=True) == quotes[1]


def test_holding_through_rolls_saves_their_cost(market):
    assert positions(market)[1]["roll_cost"].sum() > 0
    assert positions(market, least_years_left=3)[1]["roll_cost"].sum() == 0
    assert positions(market, least_years_left=4.8)[1]["roll_cost"].sum() > 0


def test_a_hedged_trade_sets_the_share_against_the_cds_and_lapses_until_its_signal_eases(market):
    percentile = np.ones((len(market.days), 1))
    percentile[180:185] = 0.5
    held = positions(market, percentile, hedge_ratio=0.25, legs="hedged", longest_days=60)[0][:, :, 0]
    opened = np.flatnonzero(held[:, CDS])[0]
    assert held[opened, [CDS, EQUITY]].tolist() == [0.02, -0.005]
    assert not held[85:185].any()
    assert held[210, CDS] == 0.02


def test_bought_protection_stays_within_the_dealers_limits(market):
    limited = Settings(risk=Risk(dealers=2, dealer_cap=0.03))
    assert positions(market, 0.0, limited)[0][:, CDS].sum(axis=1).min() == pytest.approx(-0.06)
    assert positions(market, 1.0, limited)[0][:, CDS].sum(axis=1).max() > 0.1


@pytest.mark.parametrize(("rebalance", "period"), [("weekly", "W"), ("monthly", "M"), ("quarterly", "Q")])
def test_a_book_decides_on_the_first_day_of_each_period_and_trades_on_the_next(market, rebalance, period):
    periods = pd.DatetimeIndex(market.days).to_period(period)
    is_first_day = np.append(False, periods[1:] != periods[:-1])
    flips = np.cumsum(is_first_day) % 2.0
    percentile = np.where(is_first_day, flips, 1 - flips)[:, None]  # On other days it points the other way.
    side = np.sign(positions(market, percentile, legs="equity", rebalance=rebalance)[0][:, EQUITY, 0])
    assert (np.flatnonzero(np.diff(side)) == np.flatnonzero(is_first_day[:-1])).all()


def test_market_impact_rises_with_the_log_of_smallness():
    caps = np.array([20_000, 10_000, 10_000 / 10**0.5, 1000, 10, np.nan])
    assert impact_bp(caps, Settings().costs).tolist() == pytest.approx([0, 0, 3.5, 5, 5, 5])


@pytest.mark.parametrize("portfolio", ["equal", "spread_risk", "mean_variance"])
def test_variants_that_share_a_policy_trade_as_they_would_apart(portfolio):
    market, rng = observed(3, 0.7, 24)[1], np.random.default_rng(0)
    settings = Settings(risk=Risk(max_correlation=0.3, gross_cds=0.2, dealer_cap=0.02))
    keys = {"portfolio": portfolio, "neutral": portfolio != "equal", "rebalance": "weekly", "off": ("kelly",)}
    changes = {"as set": {}, "narrow": {"lower": 0.1, "upper": 0.9}, "late": {"waits_a_quote": True}}
    specs = {name: Strategy(**keys | change) for name, change in changes.items()}
    rankings = {name: Ranking(rng.random(market.listed.shape)) for name in specs}
    apart, together = (
        Engine(specs, settings, market.listed.shape[1], variants=variants)
        for variants in ((), ("narrow", "late"))
    )
    bound = set()
    for row in range(1, len(market.days)):
        for engine in (apart, together):
            engine.step(market, row, rankings)
        np.testing.assert_allclose(together.ledger.books.positions, apart.ledger.books.positions, atol=1e-12)
        bound |= set(+together.policies[0].events)
    assert len(together.policies) == 1 and {"correlation", "gross_cap", "counterparty"} <= bound
