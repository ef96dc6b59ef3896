import empyrical
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from credit_dagster.trading.statistics import alpha_and_beta, deflated_sharpe, monthly, performance


def series(seed, mean=3e-4):
    days = pd.bdate_range("2015-01-01", "2020-12-31")
    return pd.Series(np.random.default_rng(seed).normal(mean, 0.006, len(days)), days)


@pytest.mark.parametrize("seed", range(3))
def test_statistics_match_empyrical(seed):
    daily, benchmark = series(seed), series(seed + 10)
    months, theirs = (empyrical.aggregate_returns(s, "monthly").to_numpy() for s in (daily, benchmark))
    expected = {
        "sharpe": empyrical.sharpe_ratio(months, period="monthly"),
        "sortino": empyrical.sortino_ratio(months, period="monthly"),
        "volatility": empyrical.annual_volatility(months, period="monthly"),
        "value_at_risk": empyrical.value_at_risk(months),
        "information_ratio": empyrical.excess_sharpe(months, theirs) * np.sqrt(12),
        "annual_return": empyrical.annual_return(daily),
        "max_drawdown": empyrical.max_drawdown(daily),
        "calmar": empyrical.calmar_ratio(daily),
    }
    ours = performance(daily, benchmark)
    assert {name: ours[name] for name in expected} == pytest.approx(expected)
    np.testing.assert_allclose(monthly(daily), months)


def test_a_first_day_loss_is_a_drawdown():
    daily = series(0) * 0 + 1e-4
    daily.iloc[0] = -0.05
    assert performance(daily)["max_drawdown"] == pytest.approx(-0.05)


def test_the_deflated_sharpe_ratio_of_bailey_and_lopez_de_prados_example():
    assert deflated_sharpe(2.5 / np.sqrt(250), 1250, -3, 10, 100, 0.5 / 250) == pytest.approx(
        0.9004, abs=5e-4
    )
    assert performance(series(1), trials=50)["deflated_sharpe"] < performance(series(1))["deflated_sharpe"]


def test_the_interval_covers_a_true_sharpe_ratio_of_zero():
    fits = [performance(series(seed, 0)) for seed in range(60)]
    assert 0.85 <= np.mean([fit["sharpe_low"] < 0 < fit["sharpe_high"] for fit in fits]) < 1


def test_alpha_and_beta_are_scipys_and_the_interval_holds_the_truth_as_often_as_it_says():
    rng, covered = np.random.default_rng(0), []
    for _ in range(600):
        benchmark, noise = rng.normal(0.003, 0.01, 120), rng.normal(0, 0.004, 121)
        months = 0.001 + 0.7 * benchmark + noise[1:] + 0.4 * noise[:-1]
        found = alpha_and_beta(months, benchmark)
        covered.append(found["alpha_low"] < 0.012 < found["alpha_high"])
    line = stats.linregress(benchmark, months)
    assert (found["alpha"], found["beta"], found["correlation"]) == pytest.approx((12 * line.intercept, line.slope, line.rvalue))  # fmt: skip
    assert 0.92 < np.mean(covered) < 0.97
    assert alpha_and_beta(months[:3], benchmark[:3]) == alpha_and_beta(months, 0 * benchmark) == {}
    assert alpha_and_beta(0.5 * noise[1:] + benchmark, benchmark, noise[1:])["alpha"] == pytest.approx(
        0, abs=1e-12
    )
