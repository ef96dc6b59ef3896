from datetime import date

import numpy as np
import pytest

from credit_dagster.models.cds import standard_maturity, upfront
from tests.oracles import isda_upfront


@pytest.mark.parametrize(
    ("spread", "coupon", "dollars"), [(60, 100, -178_651), (200, 100, 422_384), (1000, 500, 1_568_970)]
)
def test_known_upfronts_on_ten_million(spread, coupon, dollars):
    assert 1e7 * upfront(spread, coupon, 1826, 0.04) == pytest.approx(dollars, abs=1000)


@pytest.mark.parametrize("day", [date(2024, 6, 20), date(2020, 3, 23), date(2016, 2, 11), date(2022, 9, 16)])
@pytest.mark.parametrize("rate", [0.0, 0.04, 0.07])
def test_within_5_bp_of_notional_of_the_isda_model(day, rate):
    maturity = standard_maturity(day).item()
    for spread in np.geomspace(10, 3000, 12):
        for coupon in (100, 500):
            ours = upfront(spread, coupon, (maturity - day).days, rate)
            assert ours == pytest.approx(isda_upfront(spread, coupon, day, maturity, rate), abs=5e-4)


def test_the_contract_rolls_on_20_march_and_20_september():
    days = ["2024-03-19", "2024-03-20", "2024-09-19", "2024-09-20", "2025-01-02"]
    assert standard_maturity(days).astype(str).tolist() == [
        "2028-12-20",
        "2029-06-20",
        "2029-06-20",
        "2029-12-20",
        "2029-12-20",
    ]
