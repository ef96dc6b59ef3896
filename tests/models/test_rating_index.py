import numpy as np
import pyratings
import pytest
from scipy.optimize import lsq_linear

from credit_dagster.models.rating_index import RatingIndex, moments_of
from credit_dagster.models.rating_inputs import INPUTS, SIGNS
from credit_dagster.models.rating_states import NOTCHES, implied_states, within_band
from credit_dagster.models.scale import RATINGS, letter_grade, state_of


@pytest.mark.parametrize("agency", ["S&P", "Moody", "Fitch"])
def test_the_scale_agrees_with_pyratings(agency):
    for state in range(1, 21):
        assert state_of(pyratings.get_ratings_from_scores(state, agency)) == state


def test_decorated_and_foreign_symbols():
    assert [state_of(r) for r in ("BBB+ *-", "BB+u", "(P)Baa2", "Ba2 * ", "C", "SD", "Caa1-PD")] == [
        8,
        11,
        9,
        12,
        20,
        21,
        17,
    ]
    assert [state_of(r) for r in ("A-2", "STABLE", "BBB++", "", "F1+")] == [None] * 5
    assert letter_grade(
        [RATINGS.index(r) + 1 for r in ("AAA", "AA-", "A+", "BBB-", "BB+", "B-", "CCC+", "D")]
    ).tolist() == [1, 2, 3, 4, 5, 6, 7, 7]


def test_each_pattern_of_inputs_is_a_bounded_ridge_regression_on_the_rows_that_have_them():
    rng = np.random.default_rng(6)
    inputs = rng.normal(size=(2000, len(INPUTS)))
    ratings = 10 + inputs @ rng.normal(0, 0.5, len(INPUTS)) + rng.normal(size=2000)
    complete = inputs.copy()
    inputs[::2, 1] = np.nan
    reading = RatingIndex(moments_of(inputs, ratings), ridge=0.02).read(inputs[:2])
    for row, x, y in ((0, np.delete(complete, 1, axis=1), ratings), (1, complete[1::2], ratings[1::2])):
        scaled = (x - x.mean(axis=0)) / x.std(axis=0)
        signs = np.array([SIGNS.get(name, 0) for name in INPUTS if row or name != "cds_spread"])
        bounds = np.where(signs > 0, 0, -np.inf), np.where(signs < 0, 0, np.inf)
        design = np.vstack([scaled, np.sqrt(0.02 * len(x)) * np.eye(len(signs))])
        slopes = lsq_linear(design, np.append(y - y.mean(), 0 * signs), bounds, "bvls").x
        assert (slopes == 0).any()
        assert reading.index[row] == pytest.approx(y.mean() + scaled[0] @ slopes)
    assert reading.contributions[0, 1] == 0
    np.testing.assert_allclose(reading.baseline + reading.contributions.sum(axis=1), reading.index)


def test_the_band_moves_mass_to_its_edges_and_default_takes_all():
    distribution = np.tile(np.append(np.full(20, 0.05), 0), (2, 1))
    banded = within_band(distribution, np.array([5, 5]), np.array([8, 8]), np.array([False, True]))
    assert banded[0, 4:8] == pytest.approx([0.25, 0.05, 0.05, 0.65])
    assert banded[1] @ NOTCHES == 21


def test_the_implied_state_follows_that_days_curve():
    ratings = np.tile(np.append(np.arange(3.0, 17), np.nan), (2, 1))
    spreads = np.array([[10], [40]]) * 1.3 ** np.nan_to_num(ratings, nan=12)
    implied, built_in = implied_states(spreads, ratings, np.full((2, 1), np.nan))
    assert (implied == np.nan_to_num(ratings, nan=12)).all()
    assert not built_in.any()
