import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.diagnostic import het_breuschpagan

from credit_dagster.models.downgrade import downgrade_probability, fit_downgrades, shipped_coefficients
from credit_dagster.models.rating_inputs import INPUTS
from credit_dagster.settings import Ratings
from credit_dagster.validation import diagnostics, refits
from credit_dagster.validation.accuracy import accuracy_table


def test_accuracy_on_a_worked_example():
    rows = pd.DataFrame(
        {"ticker": list("AABC"), "ours": [7, 8, 12, 9], "theirs": [8, 8, 15, np.nan], "sector": list("xxyy")}
    )
    table = accuracy_table(rows, "ours", "theirs", ["sector"], 200).set_index(["unit", "bucket"])
    figures = ["row_count", "mad", "bias", "mse", "within_one", "baseline_mad"]
    assert table.loc[("notches", "all"), figures].tolist() == pytest.approx(
        [3, 4 / 3, 4 / 3, 10 / 3, 2 / 3, 8 / 3]
    )
    assert table.loc[("letters", "all"), figures].tolist() == pytest.approx(
        [3, 2 / 3, 2 / 3, 2 / 3, 1, 2 / 3]
    )
    assert table.loc[("notches", "all"), ["mad_low", "mad_high"]].tolist() == [0.5, 3]  # All A, or all B.
    assert table.loc[("notches", "y"), "mad"] == 3


def test_intervals_widen_with_issuers_not_with_their_repeated_months():
    errors = np.random.default_rng(0).integers(-2, 3, 100)
    rows = pd.DataFrame(
        {"ticker": np.repeat(np.arange(100), 50), "ours": 10, "theirs": 10 + np.repeat(errors, 50)}
    )
    row = accuracy_table(rows, "ours", "theirs", [], 2000).iloc[0]
    assert row["bias_high"] - row["bias_low"] == pytest.approx(3.92 * errors.std() / 10, rel=0.1)


def test_breusch_pagan_matches_statsmodels():
    rng = np.random.default_rng(1)
    fitted = rng.uniform(3, 16, 200)
    residuals = rng.normal(0, 0.5 + fitted / 20)
    expected = het_breuschpagan(residuals, np.column_stack([np.ones(200), fitted]))[:2]
    assert diagnostics.breusch_pagan(residuals, fitted) == pytest.approx(tuple(expected))


def test_the_downgrade_model_is_calibrated_on_simulated_outcomes():
    rng = np.random.default_rng(2)
    inputs = rng.normal(size=(60_000, 10))
    fell = rng.random(60_000) < downgrade_probability(inputs, np.array([-1.8, 1.0, -0.5, *[0] * 8]))
    fitted = fit_downgrades(inputs[:30_000], fell[:30_000], 30)
    table = diagnostics.calibration(downgrade_probability(inputs[30_000:], fitted), fell[30_000:])
    np.testing.assert_allclose(table["observed_rate"], table["mean_probability"], rtol=0.15, atol=0.003)
    assert fit_downgrades(-inputs, fell, 30)[1:3].tolist() == [0, 0], "no input takes the wrong sign"
    assert fit_downgrades(inputs[:100], fell[:100], 30) is None


def test_held_out_states_read_neither_own_ratings_nor_the_future_and_intervals_cover_the_truth():
    rng = np.random.default_rng(3)
    inputs = rng.normal(size=(1, 150, len(INPUTS))) + rng.normal(0, 0.1, (30, 150, len(INPUTS)))
    labels = 10 - 2 * inputs[..., 0] + rng.normal(size=150)
    held = np.arange(150) < 20
    states = refits.held_out_states(inputs, labels, held, Ratings())
    spoiled = np.where(held | (np.arange(30) >= 24)[:, None], 20, labels)
    np.testing.assert_array_equal(refits.held_out_states(inputs, spoiled, held, Ratings()), states)
    assert np.nanmean(np.abs(states - labels[:, held])) < 1.3
    low, high = diagnostics.coefficient_intervals(inputs, labels, np.ones(len(INPUTS), bool), 36, 1e-6, 200)
    assert -2.4 < low[0] < -2 < high[0] < -1.6


def test_a_short_record_stays_near_the_shipped_downgrade_coefficients_which_never_come_from_later_years():
    assert shipped_coefficients(np.datetime64("2009-12-31")) is None
    prior = shipped_coefficients(np.datetime64("2015-06-01"))
    assert not np.allclose(prior, shipped_coefficients(np.datetime64("2016-01-04")))
    rng = np.random.default_rng(0)
    inputs = rng.normal(size=(1000, len(prior) - 1))
    fell = rng.random(1000) < downgrade_probability(inputs, prior)
    shrunk, free = (np.abs(fit_downgrades(inputs, fell, 30, start) - prior).max() for start in (prior, None))
    assert shrunk < free / 5
