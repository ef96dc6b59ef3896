"""The real panel, found through CREDIT_REAL_DATA."""

from datetime import date

import numpy as np
import pytest
from scipy.stats import norm

from tests.support import (
    REAL_DATA,
    assert_same_tables,
    cut_at,
    needs_real_data,
    new_home,
    query,
    rewrite_inbox,
    run_stages,
)

pytestmark = [needs_real_data, pytest.mark.xdist_group("real")]


def test_over_700_000_issuer_days_meet_both_equations(real):
    k = query(real, "FROM marts.kmv WHERE status = 'ok'")
    assert len(k) > 700_000
    d1 = (np.log(k.asset_value_mm / k.default_point_mm) + k.risk_free_rate + k.asset_vol**2 / 2) / k.asset_vol
    equity = k.asset_value_mm * norm.cdf(d1) - k.default_point_mm * np.exp(-k.risk_free_rate) * norm.cdf(
        d1 - k.asset_vol
    )
    np.testing.assert_allclose(equity, k.equity_value_mm, rtol=1e-8)
    np.testing.assert_allclose(
        norm.cdf(d1) * k.asset_vol * k.asset_value_mm, k.equity_vol * k.equity_value_mm, rtol=1e-8
    )


@pytest.mark.parametrize(
    ("ticker", "day", "distance"),
    [
        ("HAL", "2019-12-31", 5.23),
        ("HAL", "2020-03-31", 1.50),
        ("HES", "2016-02-11", 4.48),
        ("F", "2020-03-23", 2.88),
    ],
)
def test_distances_match_an_independent_calculation(real, ticker, day, distance):
    found = query(
        real, f"SELECT distance_to_default FROM marts.kmv WHERE ticker = '{ticker}' AND date = '{day}'"
    )
    assert found.iloc[0, 0] == pytest.approx(distance, rel=0.05)


def test_no_look_ahead_and_one_answer(real, tmp_path):
    home, cut = new_home(tmp_path / "home", settings=""), date(2020, 3, 18)
    rewrite_inbox(REAL_DATA / "panel", home.inbox, cut_at(cut))
    run_stages(home)
    assert_same_tables(home, real, through=cut)
    home.use_inbox(REAL_DATA / "panel")
    run_stages(home)
    assert_same_tables(home, real)
