import numpy as np
import pytest

from credit_dagster.models.default_rates import hazards_at, published_hazards
from credit_dagster.models.loan_stages import risk_ratio, rules_of_risk
from credit_dagster.models.portfolio import expected_loss_rate, irb_risk_weight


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
    years, bullets = np.array([0.4, 1, 3.5, 12]), np.full(4, "bullet")
    found = expected_loss_rate(np.full((4, 5), 0.03), years, years, np.full(4, 0.04), bullets)
    assert found == pytest.approx(0.03 / 0.07 * (1 - np.exp(-0.07 * years)), rel=1e-12)


def test_maturity_is_held_at_a_year_and_a_large_financial_has_a_higher_correlation():
    """Basel's formula, worked by hand for a PD of 1% and an LGD of 45%: the correlation is 0.19278, or 0.24098."""
    assert irb_risk_weight(0.01, 0.45, np.array([0.1, 1, 5])) == pytest.approx(
        [0.7328, 0.7328, 1.2405], abs=1e-4
    )
    assert irb_risk_weight(0.01, 0.45, 2.5, is_large_financial=True) == pytest.approx(1.1795, abs=1e-4)


@pytest.mark.parametrize(
    ("state", "first", "knows_origin", "rules"),
    [
        (10, 3, True, []),
        (11, 10, True, []),
        (14, 9, True, ["risk_rose", "downgraded"]),
        (18, 18, True, []),
        (17, 16, True, ["distressed"]),
        (17, 17, False, ["distressed"]),
    ],
)
def test_the_rules_on_risk(state, first, knows_origin, rules):
    now, then = (hazards_at(np.array([each], float), published_hazards()) for each in (state, first))
    ratio = risk_ratio(now, then, np.zeros(1), np.full(1, 3.0))
    holds = rules_of_risk(now, then, ratio, np.array([knows_origin]), factor=3, notches=2)
    assert [name for name in holds if holds[name][0]] == rules


def test_risk_is_compared_with_what_was_expected_for_the_same_years():
    """A loan made two years ago was expected to have hazards of 3% and 4% in its last two."""
    then, now = np.array([[0.01, 0.02, 0.03, 0.04, 0.05]]), np.array([[0.03, 0.11, 0.5, 0.5, 0.5]])
    assert risk_ratio(now, then, np.array([2.0]), np.array([2.0])) == pytest.approx(0.14 / 0.07)
