import numpy as np
import pytest
from scipy import stats

from credit_dagster.models.loss_distribution import LossDistribution, Paths, outcome_chances, spread_loss_rate


def defaults_only(probability, correlation, losses, seed=0):
    count = len(losses)
    paths, chances = Paths.draw(count, seed), np.tile([probability, 1 - probability], (count, 1))
    outcomes = paths.outcomes(chances, np.full(count, correlation))
    return LossDistribution(outcomes, paths.weight, np.column_stack([losses, np.zeros(count)]))


def test_a_large_even_book_has_vasiceks_quantiles():
    book = defaults_only(0.01, 0.2, np.full(4000, 1 / 4000))
    assert book.quantile(np.array([0.99, 0.999])) == pytest.approx([0.07525, 0.14553], rel=0.015)


def test_with_no_correlation_it_is_binomial():
    levels = np.array([0.5, 0.9, 0.99])
    assert (
        defaults_only(0.02, 0.0, np.ones(200)).quantile(levels).tolist()
        == stats.binom.ppf(levels, 200, 0.02).tolist()
    )


def test_an_uneven_book_has_the_tail_that_recursion_gives_and_its_parts_add_up():
    losses, factor = np.array([1] * 30 + [5] * 6 + [20]), np.linspace(-6, 6, 601)
    given_factor = stats.norm.cdf((stats.norm.ppf(0.03) - 0.5 * factor) / 0.75**0.5)[:, None]
    chances = np.eye(1, losses.sum() + 1).repeat(len(factor), axis=0)
    for loss in losses:
        chances = (1 - given_factor) * chances + given_factor * np.roll(chances, loss, axis=1)
    exact = stats.norm.pdf(factor) @ chances / stats.norm.pdf(factor).sum()
    quantile = exact.cumsum().searchsorted(0.99)
    shortfall = quantile + (np.arange(len(exact)) - quantile).clip(0) @ exact / 0.01

    tail = defaults_only(0.03, 0.25, losses).tail(0.99)
    assert tail.value_at_risk == pytest.approx(quantile, abs=1)
    assert tail.expected_shortfall == pytest.approx(shortfall, rel=0.02)
    assert tail.contributions.sum() == pytest.approx(tail.expected_shortfall)
    assert 20 >= tail.contributions[-1] > 20 * tail.contributions[0]


def test_a_tail_that_is_one_loss_has_that_shortfall():
    tail = defaults_only(0.5, 0.2, np.array([7.0])).tail(0.95)
    assert (tail.value_at_risk, tail.expected_shortfall) == pytest.approx((7, 7))


def test_outcomes_come_as_often_as_their_chances_and_are_seeded():
    chances = outcome_chances(np.array([0.1]), np.array([[0.1, 0.6, 0.1, 0.2]]))
    assert chances[0] == pytest.approx([0.1, 0.1125, 0.675, 0.1125])
    chances, paths = outcome_chances(np.array([0.1]), np.array([[0.0, 0.6, 0.2, 0.2]])), Paths.draw(1, 3)
    seen = np.bincount(paths.outcomes(chances, np.array([0.2]))[0], paths.weight, 4)
    assert seen == pytest.approx([0.1, 0.225, 0.675, 0], abs=0.005)
    assert np.array_equal(paths.own_returns, Paths.draw(1, 3).own_returns)


def test_a_spread_discounts_a_loan_by_its_risk_neutral_chance_of_default():
    assert spread_loss_rate(np.array(300.0), np.array(4.0), 0.0, 0.4) == pytest.approx(1 - np.exp(-0.2))
    assert spread_loss_rate(np.array(300.0), np.array(4.0), 0.05, 0.4) == pytest.approx(
        0.5 * (1 - np.exp(-0.4))
    )
