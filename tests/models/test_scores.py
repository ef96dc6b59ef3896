import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymcdm.methods import TOPSIS
from pymcdm.normalizations import vector_normalization

from credit_dagster.models import health
from credit_dagster.models.topsis import credit_score, topsis


def test_topsis_matches_tzeng_and_huang():
    closeness = topsis([[5, 8, 4], [7, 6, 8], [8, 8, 6], [7, 4, 6]], [0.3, 0.4, 0.3])
    assert closeness == pytest.approx([0.5037, 0.6581, 0.7482, 0.3340], abs=5e-5)


@pytest.mark.filterwarnings("ignore::UserWarning")
@given(st.integers(3, 40), st.integers(0, 999))
def test_topsis_matches_pymcdm_and_ignores_unknown_issuers(count, seed):
    matrix, weights = np.random.default_rng(seed).uniform(0.1, 20, (count, 2)), np.array([0.4, 0.6])
    expected = TOPSIS(vector_normalization)(matrix, weights, np.ones(2), validation=False)
    closeness = topsis(np.vstack([matrix, [1e6, np.nan]]), weights)
    assert closeness[:-1] == pytest.approx(expected)
    assert np.isnan(closeness[-1])


def test_scores_span_0_to_800_and_ties_are_400():
    assert credit_score(np.array([0.9, 0.1]), np.array([3.0, 15.0])).tolist() == [800, 0]
    assert credit_score(np.array([0.3]), np.array([9.0])).tolist() == [400]
    assert credit_score(np.zeros(3), np.full(3, 9.0)).tolist() == [400] * 3


def test_health_falls_with_leverage_despite_outliers():
    rng = np.random.default_rng(3)
    debt = rng.uniform(5, 80, 200)
    interest, equity = 0.05 * debt, 90 - debt
    interest[0], equity[1], interest[2] = 0, -5, 1e-9
    parts = health.normalise(
        health.health_ratios(
            np.full(200, 12.0), interest, debt, np.full(200, 100.0), equity, 3 * np.abs(equity)
        ),
        0.05,
    )
    weights = health.pca_weights(parts)
    assert (parts[0, 0], parts[1, 2]) == (1, 0)  # No interest is best; negative equity is worst.
    assert weights.sum() == pytest.approx(1)
    assert weights.min() > 0.1
    assert np.corrcoef(health.health_score(parts, weights), debt)[0, 1] < -0.95
