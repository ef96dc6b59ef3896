from datetime import date

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from credit_dagster.models.cds import settlement_growth
from credit_dagster.models.cds_curves import bootstrap, curves_from, shipped_ratios, tenor_maturities
from tests.oracles import isda_curve

TENORS, NAN = (6, 12, 24, 36, 60, 120), np.nan
CURVES = {
    "steep": (8, 12, 25, 42, 80, 115),
    "wide": (200, 260, 380, 480, 600, 640),
    "inverted": (3000, 2700, 2300, 2000, 1650, 1400),
    "humped": (300, 500, 700, 720, 650, 580),
    "sparse": (NAN, 40, NAN, NAN, 150, NAN),
}


def curve_of(spreads, day, rate):
    years = (tenor_maturities(day, TENORS) - np.datetime64(day)).astype(int)[None] / 365
    return curves_from(
        years, np.array([spreads[4]]), np.array([spreads]) / spreads[4], np.array([rate]), 0.4
    ), years[0]


@pytest.mark.parametrize("shape", CURVES)
@pytest.mark.parametrize(("day", "rate"), [(date(2024, 4, 10), 0.045), (date(2020, 11, 16), 0.0)])
def test_survival_and_aged_upfronts_are_quantlibs(shape, day, rate):
    quotes = {months: spread for months, spread in zip(TENORS, CURVES[shape], strict=True) if spread > 0}
    (price, survival), (curves, _) = isda_curve(quotes, day, rate), curve_of(CURVES[shape], day, rate)
    for maturity in tenor_maturities(day, (6, 18, 36, 42, 54, 60)).tolist():
        protection, annuity = curves.legs(np.array([0]), np.array([(maturity - day).days / 365]))
        for coupon in (100, 500):
            ours = (protection - coupon / 1e4 * annuity) * settlement_growth(rate)
            assert ours[0] == pytest.approx(
                price(coupon, maturity), abs=7e-4 if shape == "inverted" else 5e-4
            )
    three_years = tenor_maturities(day, (36,))[0].item()
    lengths = np.diff(np.minimum([*curves.start_years[0], np.inf], (three_years - day).days / 365))
    assert np.exp(-curves.hazard[0] @ lengths) == pytest.approx(survival(three_years), abs=1e-3)


@given(st.floats(5, 4000), st.floats(-0.01, 0.08))
def test_the_shipped_shape_reprices_its_own_spreads(five_year, rate):
    spreads = five_year * shipped_ratios(np.array(five_year), TENORS)
    curves, years = curve_of(spreads, date(2024, 4, 10), rate)
    assert curves.par_spread_bp(np.zeros(6, int), years) == pytest.approx(spreads, rel=1e-6)


def test_the_shipped_shape_rises_for_tight_names_and_is_flat_for_distressed_ones():
    tight, wide, distressed = shipped_ratios(np.array([100.0, 500, 1500]), (12, 36, 60))
    assert tight == pytest.approx([0.29, 0.63, 1], abs=0.01)
    assert wide == pytest.approx([0.41, 0.77, 1], abs=0.01)
    assert distressed.tolist() == [1, 1, 1]


def test_a_curve_that_needs_a_negative_hazard_is_refused_and_marked_flat():
    spreads = (2000, 2000, 300, 200, 100, 100)
    curves, years = curve_of(spreads, date(2024, 4, 10), 0.03)
    assert np.isnan(bootstrap(years[None], np.array([spreads], float), np.array([0.03]), 0.4)[1]).all()
    assert curves.par_spread_bp(np.zeros(6, int), years) == pytest.approx([100] * 6)
