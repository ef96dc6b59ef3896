import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

from credit_dagster.models.merton import implied_asset_value, iterative_asset_vol, solve_merton


def call(value, vol, debt, rate):
    d1 = (np.log(value / debt) + rate + vol**2 / 2) / vol
    return value * norm.cdf(d1) - debt * np.exp(-rate) * norm.cdf(d1 - vol), norm.cdf(d1)


@pytest.mark.parametrize(
    ("inputs", "value", "vol", "distance", "tolerance"),
    [
        pytest.param((3, 0.80, 10, 0.05), 12.3954, 0.212305, 1.14083, 1e-5, id="Hull, Example 24.3"),
        pytest.param((2.6406e7, 0.7103, 4e7, 0.05, 0.0306), 6.4210e7, 0.3010, 1.5237, 2e-4, id="MathWorks 1"),
        pytest.param(
            (3.9770e7, 0.3121, 3.5e7, 0.05, 0.0310), 7.3063e7, 0.1699, 4.4298, 2e-4, id="MathWorks 2"
        ),
        pytest.param(
            (1049.0533852, 2.3710853, 51276.249669, 0.01143717),
            None,
            0.578049,
            -1.520514,
            1e-6,
            id="distressed",
        ),
    ],
)
def test_published_answers(inputs, value, vol, distance, tolerance):
    solved = solve_merton(*inputs)
    assert solved.status == "ok"
    assert value is None or solved.asset_value == pytest.approx(value, rel=tolerance)
    assert solved.asset_vol == pytest.approx(vol, rel=tolerance)
    assert solved.distance_to_default == pytest.approx(distance, rel=tolerance)
    assert solved.default_probability == pytest.approx(norm.cdf(-distance), rel=5e-3)


def test_both_equations_hold_from_no_leverage_to_deep_distress():
    debt, equity_vol = np.meshgrid(np.geomspace(1e-3, 1e4, 200), np.geomspace(0.02, 4, 200))
    solved = solve_merton(1.0, equity_vol, debt, 0.03)
    assert (solved.status == "ok").all()
    equity, delta = call(solved.asset_value, solved.asset_vol, debt, 0.03)
    np.testing.assert_allclose(equity, 1, rtol=1e-8)
    np.testing.assert_allclose(delta * solved.asset_vol * solved.asset_value, equity_vol, rtol=1e-8)


@given(st.floats(0.01, 100), st.floats(0.05, 3), st.floats(-0.01, 0.1), st.floats(1e-3, 1e9))
def test_the_money_unit_does_not_matter_and_debt_does(debt, vol, rate, unit):
    base, scaled, heavier = solve_merton(
        [1, unit, 1], vol, [debt, debt * unit, debt * 1.5], rate
    ).distance_to_default
    assert scaled == pytest.approx(base, rel=1e-7, abs=1e-7)
    assert heavier < base + 1e-7 or vol > 1


def test_a_bad_row_gets_a_status_and_spares_the_rest():
    solved = solve_merton(
        [3, 3, np.nan, -3, 3, 3], [0.8, 0.8, 0.8, 0.8, 0, np.inf], [10, 0, 10, 10, 10, 10], 0.05
    )
    assert list(solved.status) == ["ok", "no_debt", "missing_input", *["invalid_input"] * 3]
    assert np.isfinite(solved.distance_to_default).tolist() == [True] + [False] * 5
    assert (solved.asset_value[1], solved.default_probability[1]) == (3, 0)


def test_inverting_the_call_and_iterating_recover_simulated_assets():
    rng = np.random.default_rng(0)
    vol, debt = rng.uniform(0.1, 0.5, (300, 1)), rng.uniform(20, 110, (300, 1))
    log_path = np.cumsum(vol * rng.normal(size=(300, 253)) / np.sqrt(252), axis=1)
    assets = 100 * np.exp(log_path)
    equity = call(assets, vol, debt, 0.02)[0]
    alive = equity.min(axis=1) > 0.05
    np.testing.assert_allclose(
        implied_asset_value(equity, vol, debt, np.array(0.02))[alive], assets[alive], rtol=1e-9
    )
    ratio = (iterative_asset_vol(equity, debt[:, 0], np.full(300, 0.02)) / vol[:, 0])[alive]
    assert abs(ratio.mean() - 1) < 0.015
    assert ratio.std() < 0.1
