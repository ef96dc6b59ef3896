import numpy as np
import pytest

from credit_dagster.models.portfolio import expected_loss_rate, irb_risk_weight, staging


def test_risk_weights_match_the_basel_committees_table():
    """Basel II (2006), Annex 5: corporate exposures, LGD 45%, maturity 2.5 years."""
    published = {
        0.0003: 14.44,
        0.0005: 19.65,
        0.001: 29.65,
        0.005: 69.61,
        0.01: 92.32,
        0.05: 149.86,
        0.2: 238.23,
    }
    assert 100 * irb_risk_weight(list(published), 0.45, 2.5, floor=0.0003) == pytest.approx(
        list(published.values()), abs=0.01
    )
    assert irb_risk_weight([0.0, 1.0], 0.45, 2.5) == pytest.approx([0.1965, 0], abs=1e-4)
    assert irb_risk_weight(0.01, 0.45, 30) == irb_risk_weight(0.01, 0.45, 5)


def test_expected_loss_matches_the_closed_form_for_a_constant_hazard():
    years, curves = np.array([0.4, 1, 3.5, 12]), np.tile(1 - np.exp(-0.03 * np.arange(1, 6)), (4, 1))
    assert expected_loss_rate(curves, years, 0.04) == pytest.approx(
        0.03 / 0.07 * (1 - np.exp(-0.07 * years)), rel=1e-5
    )
    assert expected_loss_rate(np.ones((1, 5)), np.array([2.0]), 0.04) == 1


def test_maturity_is_held_at_a_year_and_a_large_financial_has_a_higher_correlation():
    """Basel's formula, worked by hand for a PD of 1% and an LGD of 45%: the correlation is 0.19278, or 0.24098."""
    assert irb_risk_weight(0.01, 0.45, np.array([0.1, 1, 5])) == pytest.approx(
        [0.7328, 0.7328, 1.2405], abs=1e-4
    )
    assert irb_risk_weight(0.01, 0.45, 2.5, is_large_financial=True) == pytest.approx(1.1795, abs=1e-4)


@pytest.mark.parametrize(
    ("state", "first", "more", "stage"),
    [
        *((10, 3, {}, 1), (11, 10, {}, 1), (11, 9, {}, 2), (21, 9, {}, 3), (5, 5, {"has_warning": True}, 2)),
        *((18, 18, {}, 1), (17, 16, {}, 2), (16, 15, {}, 1), (17, 17, {"knows_origin": False}, 2)),
    ],
)
def test_staging(state, first, more, stage):
    assert staging(np.array(state), np.array(first), 2, **more) == stage
