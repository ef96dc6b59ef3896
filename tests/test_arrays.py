import numpy as np
import pandas as pd
from hypothesis import given
from hypothesis import strategies as st

from credit_dagster.arrays import rolling_sum
from credit_dagster.trading.signals import own_percentile


@given(st.integers(1, 300), st.integers(1, 400), st.integers(0, 99))
def test_rolling_sum_matches_pandas_and_is_exact_from_any_start(window, length, seed):
    rng = np.random.default_rng(seed)
    x = np.where(rng.random((length, 2)) < 0.1, np.nan, rng.normal(size=(length, 2)))
    sums = rolling_sum(x, window)
    np.testing.assert_allclose(sums, pd.DataFrame(x).rolling(window, min_periods=0).sum(), atol=1e-10)
    start = length // 3
    assert np.array_equal(rolling_sum(x[start:], window)[window:], sums[start + window :])
    for count in (1, 2):
        assert np.array_equal(rolling_sum(x, window, count), sums[-count:])


def test_an_evenings_percentiles_equal_a_backfills():
    rng = np.random.default_rng(0)
    signal = np.where(rng.random((60, 40)) < 0.4, np.nan, rng.integers(0, 6, (60, 40)))
    for window in (7, 20):
        np.testing.assert_array_equal(own_percentile(signal, window, 5), own_percentile(signal, window)[-5:])
