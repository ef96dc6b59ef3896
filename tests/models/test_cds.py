from datetime import date

import numpy as np
import pytest
import QuantLib as ql

from credit_dagster.models.cds import standard_maturity, upfront
from credit_dagster.models.structural_spread import MEAN_BARRIER, survival
from tests.oracles import isda_upfront


@pytest.mark.parametrize(
    ("spread", "coupon", "dollars"), [(60, 100, -178_651), (200, 100, 422_384), (1000, 500, 1_568_970)]
)
def test_known_upfronts_on_ten_million(spread, coupon, dollars):
    assert 1e7 * upfront(spread, coupon, 1826, 0.04) == pytest.approx(dollars, abs=1000)


@pytest.mark.parametrize(
    "day",
    [
        date(2012, 1, 16),
        date(2015, 7, 1),
        date(2024, 6, 20),
        date(2020, 3, 23),
        date(2016, 2, 11),
        date(2022, 9, 16),
    ],
)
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


def test_maturities_are_quantlibs_on_both_sides_of_december_2015():
    days = np.arange("2010-01-01", "2019-01-01", dtype="datetime64[D]")

    def quantlibs(day, is_half_yearly):
        rule = ql.DateGeneration.CDS2015 if is_half_yearly else ql.DateGeneration.CDS
        return ql.cdsMaturity(ql.Date(day.day, day.month, day.year), ql.Period(5, ql.Years), rule).to_date()

    assert standard_maturity(days).tolist() == [
        quantlibs(day, day >= date(2015, 12, 20)) for day in days.tolist()
    ]
    assert standard_maturity(days, is_index=True).tolist() == [quantlibs(day, True) for day in days.tolist()]
    assert standard_maturity("2012-01-16") == np.datetime64("2017-03-20")


def test_the_structural_survival_is_that_of_simulated_paths_over_an_uncertain_barrier():
    rng, equity, debt, equity_vol = np.random.default_rng(0), 40.0, 100.0, 0.6
    assets = equity + MEAN_BARRIER * debt
    step = equity_vol * equity / assets * np.sqrt(5 / 500)
    paths = assets * np.exp(np.cumsum(rng.normal(-(step**2) / 2, step, (8000, 500)), axis=1))
    barrier = MEAN_BARRIER * debt * np.exp(rng.normal(-(0.3**2) / 2, 0.3, 8000))
    # The closed form is itself an approximation, and daily steps miss a few crossings.
    assert survival(np.array(equity), np.array(debt), np.array(equity_vol)) == pytest.approx(
        (paths.min(axis=1) > barrier).mean(), abs=0.04
    )
