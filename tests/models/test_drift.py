import numpy as np
import pytest
from scipy import integrate, stats

from credit_dagster.models.drift import crossing_probability, fit_drift, transition_density

NU, SIGMA, THRESHOLD, X0 = 1.5, 0.5, 0.0, 0.3


def simulate(years, steps, paths=20_000):
    rng, x, dt = np.random.default_rng(4), np.full(paths, X0), years / steps
    for _ in range(steps):
        x += NU * SIGMA**2 * np.tanh(NU * (x - THRESHOLD)) * dt + SIGMA * np.sqrt(dt) * rng.normal(size=paths)
    return x


def test_the_density_is_the_cosh_form_and_integrates_to_one():
    x, t = np.linspace(-8, 8, 4001), 2.0
    cosh_form = (
        np.cosh(NU * x)
        / np.cosh(NU * X0)
        * np.exp(-((x - X0) ** 2) / (2 * SIGMA**2 * t) - NU**2 * SIGMA**2 * t / 2)
    )
    density = transition_density(x, t, X0, NU, SIGMA, THRESHOLD)
    np.testing.assert_allclose(density, cosh_form / (SIGMA * np.sqrt(2 * np.pi * t)))
    assert integrate.trapezoid(density, x) == pytest.approx(1, abs=1e-9)


def test_the_density_and_the_crossing_chance_agree_with_simulated_paths():
    x = np.linspace(-8, 8, 4001)
    cdf = integrate.cumulative_trapezoid(transition_density(x, 2.0, X0, NU, SIGMA, THRESHOLD), x, initial=0)
    assert stats.kstest(simulate(2, 200), lambda at: np.interp(at, x, cdf)).pvalue > 0.01
    assert (simulate(30, 600) < THRESHOLD).mean() == pytest.approx(
        crossing_probability(np.exp(X0), 1.0, NU), abs=0.01
    )
    assert crossing_probability(np.array(0.5), 1.0, NU) == pytest.approx(1 / (1 + 2 ** (2 * NU)))


def test_the_regression_uses_the_last_real_quotes_each_with_its_own_price():
    rng, days = np.random.default_rng(5), np.datetime64("2020-01-01") + np.arange(700)
    returns = rng.normal(0, 0.02, (700, 1))
    log_price = np.log(50) + np.cumsum(returns, axis=0)
    spreads = 1e4 * 0.6 / 5 * np.exp(-2 * 0.8 * (log_price - np.log(10)) + rng.normal(0, 0.01, (700, 1)))
    spreads[np.arange(700) % 21 != 0] = np.nan
    fit, used = fit_drift(days, spreads, returns), np.arange(0, 700, 21)[-21:]
    oracle = stats.linregress(log_price[used, 0], np.log(spreads[used, 0]))
    assert fit.nu[-1, 0] == pytest.approx(-oracle.slope / 2)
    assert fit.standard_error[-1, 0] == pytest.approx(oracle.stderr / 2)
    assert fit.r_squared[-1, 0] == pytest.approx(oracle.rvalue**2)
    assert (fit.quote_count[-1, 0], fit.span_days[-1, 0]) == (21, 420)
    assert fit.nu[-1, 0] == pytest.approx(0.8, abs=0.03)
    assert fit.threshold_ratio[-1, 0] * np.exp(log_price[used[-1], 0]) == pytest.approx(10, rel=0.08)
    assert np.isnan(fit.nu[11 * 21 - 1, 0])
    assert np.isfinite(fit.nu[11 * 21, 0])
