import numpy as np
import pandas as pd
import pytest

from credit_dagster.models.returns import beta, volatility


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
