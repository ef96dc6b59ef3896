from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from hypothesis import Phase, assume, given
from hypothesis import settings as hypothesis_settings
from hypothesis import strategies as st
from scipy.optimize import minimize
from sklearn.covariance import ledoit_wolf

from credit_dagster.settings import Risk, Settings, Strategy
from credit_dagster.trading import optimiser, portfolios
from credit_dagster.trading.engine import Ranking
from credit_dagster.trading.ledger import CDS, EQUITY, SIGNAL
from credit_dagster.trading.risk import kelly_weight, shrunk_covariance
from tests.trading.markets import observed, run


def random_ranking(market, seed):
    draws = np.random.default_rng(seed).random(market.listed.shape)
    return Ranking(
        np.column_stack([np.repeat(draws[::9], 9, axis=0)[: len(draws), :-1], np.full(len(draws), np.nan)])
    )


@hypothesis_settings(max_examples=8, phases=[Phase.generate])
@given(
    st.integers(0, 99),
    st.floats(0.02, 0.2),
    st.floats(0.1, 1),
    st.floats(0.25, 0.7),
    st.sampled_from([0.0, 0.5, 1.0]),
)
def test_no_rebalance_breaks_a_limit(seed, name_cap, gross_cap, max_correlation, daily_share):
    market = observed(seed, daily_share, 20, date(2019, 8, 31))[1]
    settings = Settings(
        risk=Risk(name_cap=name_cap, gross_cds=gross_cap, max_correlation=max_correlation, volume_share=0.03)
    )
    strategies = {
        p: Strategy(portfolio=p, rebalance="weekly") for p in ("equal", "cap", "spread_risk", "mean_variance")
    }
    strategies["shares"] = Strategy(legs="equity", neutral=True)
    before, checked = [np.zeros((2, 5, 21))], []

    def check(engine, row):
        now, held = engine.ledger.books.positions, engine.held()[:, :-1]
        assert (np.abs(now[CDS, :, :-1]).sum(axis=1) <= gross_cap + 1e-9).all()
        with np.errstate(invalid="ignore"):
            correlation = (
                np.corrcoef(engine.model.centred[:, :-1].T) - np.eye(20)
                if len(engine.model.centred) > 1
                else np.zeros((20, 20))
            )
        for instrument in (CDS, EQUITY):
            for at, _, _ in engine.ledger.trades.get((instrument, SIGNAL), []):
                for book, name in zip(*np.divmod(at, 21), strict=True):
                    weight = now[instrument, book, name]
                    assert (
                        abs(weight)
                        <= min(name_cap, 0.03 * market.dollar_volume_mm[row - 1, name] / 100) + 1e-9
                    )
                    assert instrument == EQUITY or market.quoted[row, name]
                    if weight * before[0][instrument, book, name] <= 0 and weight:
                        assert not (
                            np.sign(weight) * np.sign(held[book]) * correlation[name] > max_correlation
                        ).any()
                    checked.append(weight)
        assert abs(engine.memory.target[4].sum()) < 1e-9
        before[0] = now

    run(market, strategies, dict.fromkeys(strategies, random_ranking(market, seed)), settings, check)
    assert len(checked) > 100


def test_each_rule_binds_is_recorded_and_can_be_turned_off():
    market = observed(1, 1.0, 20)[1]
    market.spread_bp[:, -1], market.quoted[:, -1] = 60, True
    risk = Risk(
        name_cap=0.04,
        gross_cds=0.2,
        max_correlation=0.35,
        volume_share=0.02,
        vix_level=14,
        kelly_least_trades=5,
        kelly_fraction=1e-3,
        kelly_floor=0.8,
    )
    rules = [
        "kelly",
        "name_cap",
        "correlation",
        "volume_cap",
        "vix",
        "gross_cap",
        "equity_hedge",
        "index_hedge",
    ]
    strategies = {"all": Strategy()} | {rule: Strategy(off=(rule,)) for rule in rules}
    bound = {name: set() for name in strategies}

    def note(engine, row):
        for name, policy in zip(engine.names, engine.policies, strict=True):
            bound[name] |= set(+policy.events)

    totals = (
        run(
            market,
            strategies,
            dict.fromkeys(strategies, random_ranking(market, 1)),
            Settings(risk=risk),
            note,
        )
        .groupby("strategy")["net_return"]
        .sum()
    )
    assert bound["all"] == set(rules)
    for rule in rules:
        assert rule not in bound[rule]
        assert totals[rule] != totals["all"]


def test_hedges_offset_beta_and_missing_series_are_said():
    market = observed(2, 1.0, 20, date(2019, 4, 30))[1]
    market, events = replace(market, beta=market.beta * 1.5, prime_rate=market.prime_rate * np.nan), set()

    def check(engine, row):
        shares = engine.ledger.books.equity[0]
        assert abs(shares[-1] + 1.5 * shares[:-1].sum()) <= 0.25 * 1.5 * abs(shares[:-1].sum()) + 1e-6
        events.update(+engine.policies[0].events)

    returns = run(market, {"s": Strategy()}, {"s": random_ranking(market, 2)}, Settings(), check)
    assert {"no_index_quotes", "no_prime_rate"} <= events
    assert returns["short_cost"].sum() > 0


def test_a_solver_failure_keeps_the_book_and_says_so(monkeypatch):
    market, seen = observed(3, 1.0, 20, date(2019, 8, 31))[1], {}

    def fail(*args):
        raise portfolios.SolverFailure("on purpose")

    def watch(engine, row):
        if row == 120:
            monkeypatch.setattr(portfolios, "mean_variance", fail)
            seen["book"] = engine.ledger.books.notional.copy()
        elif row > 120:
            alive = (market.listed & ~market.defaulted)[row]
            assert np.array_equal(engine.ledger.books.notional[:, alive], seen["book"][:, alive])
            seen["failures"] = seen.get("failures", 0) + engine.policies[0].events["solver_failed"]

    run(
        market,
        {"s": Strategy(portfolio="mean_variance", rebalance="monthly")},
        {"s": random_ranking(market, 3)},
        Settings(),
        watch,
    )
    assert seen["book"].any()
    assert seen["failures"] == 2


@pytest.mark.parametrize("neutral", [False, True])
def test_the_optimiser_agrees_with_scipy_and_the_penalty_holds_it_back(neutral):
    rng = np.random.default_rng(4)
    covariance, side = np.cov(rng.normal(0, 0.3, (8, 50))), np.tile([1.0, -1.0], 4)
    expected, limit = side * rng.uniform(0.02, 0.2, 8), np.full(8, 0.2)
    ours = portfolios.mean_variance(side, expected, covariance, np.zeros(8), limit, neutral, 10, 0.01)
    rules = [{"type": "ineq", "fun": lambda x: 1 - x.sum()}] + [
        {"type": "eq", "fun": lambda x: x @ side}
    ] * neutral
    theirs = minimize(
        lambda x: 5 * (side * x) @ covariance @ (side * x) - (side * expected - 0.01) @ x,
        np.zeros(8),
        bounds=[(0, 0.2)] * 8,
        constraints=rules,
        tol=1e-14,
    )
    np.testing.assert_allclose(ours, side * theirs.x, atol=1e-5)
    np.testing.assert_allclose(
        portfolios.mean_variance(side, expected, covariance, side * 0.03, limit, neutral, 10, 1.0),
        side * 0.03,
        atol=1e-7,
    )
    with pytest.raises(portfolios.SolverFailure, match="Infeasible"):
        portfolios.mean_variance(side, expected, covariance, np.zeros(8), -limit, neutral, 10, 0.01)


def test_kelly_maximises_growth():
    weights = np.linspace(0, 8, 8001)
    growth = 0.6 * np.log1p(0.15 * weights) + 0.4 * np.log1p(-0.1 * weights)
    assert kelly_weight(60, 60 * 0.15, 40, 40 * 0.1) == pytest.approx(weights[growth.argmax()], abs=1e-3)


@given(st.integers(0, 10**6), st.integers(1, 60), st.booleans(), st.sampled_from([0.0, 0.01, 0.05]), st.sampled_from([0.02, 0.2, 1.0]))  # fmt: skip
def test_the_active_set_method_agrees_with_clarabel(seed, count, neutral, penalty, limit):
    rng = np.random.default_rng(seed)
    returns = rng.normal(0, 0.3, (80, count)) + rng.normal(0, 0.15, (80, 1))
    np.testing.assert_allclose(shrunk_covariance(returns), ledoit_wolf(returns, assume_centered=True)[0])
    side, held = rng.choice([-1.0, 1.0], count), rng.choice([-0.01, 0, 0.01, 0.03], count)
    quadratic = 10 * shrunk_covariance(returns) * np.outer(side, side)
    problem = optimiser.Problem(quadratic, rng.uniform(-0.02, 0.2, count), held, penalty, np.full(count, limit), side, neutral)  # fmt: skip
    found = optimiser.by_active_set(problem)
    assume(found is not None)
    np.testing.assert_allclose(found, optimiser.by_clarabel(problem), atol=1e-5)
