import numpy as np
import pandas as pd
import pytest

from credit_dagster.models.returns import beta, carried_to_next_trade, volatility


def test_daily_volatility_and_beta_match_pandas():
    rng = np.random.default_rng(1)
    market = rng.normal(0, 0.01, (400, 1))
    returns = 1.3 * market + rng.normal(0, 0.01, (400, 3))
    frame = pd.DataFrame(returns).rolling(252, min_periods=126)
    np.testing.assert_allclose(
        volatility(returns, np.ones_like(returns), 252, 126), frame.std() * np.sqrt(252)
    )
    assert beta(returns, market, 252, 126)[-1] == pytest.approx(
        np.polyfit(market[-252:, 0], returns[-252:], 1)[0]
    )


def test_monthly_prices_give_the_same_volatility_on_average():
    rng = np.random.default_rng(2)
    returns = np.full((252, 4000), np.nan)
    returns[20::21] = rng.normal(0.01, 0.3 * np.sqrt(21 / 252), (12, 4000))
    vols = volatility(returns, np.full(returns.shape, 21.0), 252, 126)
    assert np.sqrt(np.mean(vols[-1] ** 2)) == pytest.approx(0.3, rel=0.015)
    assert np.isnan(vols[124]).all()
    assert np.isfinite(vols[125]).all()


def test_beta_sums_the_slopes_for_a_close_that_trails_the_market():
    rng = np.random.default_rng(0)
    morning, afternoon = rng.normal(0, 0.007, (2, 4001, 1))
    own = 1.2 * (morning[1:] + afternoon[:-1]) + rng.normal(0, 0.005, (4000, 2))
    found = beta(own, (morning + afternoon)[1:], 4000, 100, np.array([True, False]))[-1]
    assert found == pytest.approx([1.2, 0.6], abs=0.06)


def test_a_currencys_move_on_a_repeated_close_goes_to_the_next_trade():
    traded, moves = np.array([[0.01, np.nan, np.nan, 0.02, 0.03], [np.nan, 0.001, 0.002, np.nan, np.nan]])[
        ..., None
    ]
    assert carried_to_next_trade(traded, moves)[[0, 3, 4], 0] == pytest.approx([0.01, 0.023, 0.03])
