"""The hazard model against simulations with known truth, a general optimiser, and published rates."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize
from scipy.special import expit
from scipy.stats import spearmanr

from credit_dagster.models import default_rates, migration
from credit_dagster.models.default_inputs import (
    STATEMENT_LINES,
    VOLATILITIES,
    WITH_PRICES,
    missing_patterns,
    names_in,
    without_misscaled_statements,
)
from credit_dagster.models.default_risk import YEAR, IssuerMonths, shipped_model
from credit_dagster.models.hazard import Hazard, Outcomes
from credit_dagster.models.market_rating import market_index, market_states
from credit_dagster.models.merton import solve_merton
from credit_dagster.models.rating_states import FilterState
from credit_dagster.settings import DefaultRisk

INPUTS = WITH_PRICES.names
MODEL = shipped_model(0.5)
FIRM = {
    "equity_value_mm": 2000,
    "short_debt_mm": 100,
    "long_debt_mm": 900,
    "assets_mm": 3000,
    "liabilities_mm": 1800,
    "cash_mm": 200,
    "current_liabilities_mm": 500,
    "ebit_mm": 250,
    "interest_mm": 50,
    "net_income_mm": 140,
    "revenue_mm": 2500,
    "current_assets_mm": 700,
    "return_12m": 0.05,
    "risk_free_rate": 0.04,
    "is_financial": 0,
} | dict.fromkeys(VOLATILITIES, 0.35)
FAILING = {"equity_value_mm": 60, "ebit_mm": -200, "net_income_mm": -300, "return_12m": -2} | dict.fromkeys(
    VOLATILITIES, 1.4
)


def inputs(**changes):
    columns = np.broadcast_arrays(*(np.atleast_1d(v).astype(float) for v in (FIRM | changes).values()))
    return WITH_PRICES.of(without_misscaled_statements(dict(zip(FIRM | changes, columns, strict=True))))


def curves(model=MODEL, **changes):
    """For every horizon, on a last axis."""
    found = model.chances(model.scores(inputs(**changes)), (FIRM | changes)["is_financial"])
    return np.stack(list(found.values()), axis=-1)


def chances(**changes):
    return curves(**changes)[:, 2:]


def hazard_of(coefficients, scores):
    *slopes, owed, distress, filing = coefficients
    return 0.001 + np.exp(filing + owed * scores[:, -1]) * expit(distress + scores[:, :-1] @ slopes)


def simulate(coefficients, rows, years_ahead=0.5):
    rng = np.random.default_rng(int(6 * years_ahead))
    scores, years = rng.normal(size=(rows, len(INPUTS))), rng.choice([0.5, 1.0], rows)
    filed = rng.exponential(1 / hazard_of(coefficients, scores)) < years
    return Outcomes(scores, np.full(rows, 0.001), years, filed, years_ahead)


def test_the_fit_recovers_simulated_coefficients_and_zeroes_a_wrong_sign():
    truth = np.array([0.5, 1.2, 0.6, 0.0, 0.8, 0.3, 0.2, -0.15, 0.4, -3.0, -0.7])
    far = truth * np.r_[np.full(9, 0.5), 0.7, 1]
    windows = {t: np.exp(-t) * truth + (1 - np.exp(-t)) * far for t in (0.2, 2.5)}
    fitted = Hazard.uninformed(len(INPUTS)).updated(
        [simulate(each, 150_000, t) for t, each in windows.items()]
    )
    for t, expected in windows.items():
        assert fitted.at(t)[7] == 0
        np.testing.assert_allclose(fitted.at(t), np.where(np.arange(11) == 7, 0, expected), atol=0.12)


def test_a_thinned_record_gives_the_whole_ones_fit_to_within_its_standard_error():
    seen, prior = simulate(MODEL.hazard.at(0.5) + 0.2, 200_000), MODEL.hazard
    some = seen.thinned(prior.at(0.5), 20_000)
    assert some.filed.sum() == seen.filed.sum()
    assert (~some.filed).sum() < 20_500
    whole, thin = prior.updated([seen]), prior.updated([some])
    errors = np.sqrt(np.diag(np.linalg.inv(whole.precision)))
    assert (np.abs(thin.coefficients - whole.coefficients) < errors / 3).all()


def test_an_update_equals_a_general_optimisers():
    prior, seen = MODEL.hazard, simulate(np.array([1, 1, 0, 1, 0, 1, -1, 0, 0, -4, -1]), 5000)

    def loss(coefficients):
        chance, moved = (
            1
            - np.exp(
                -seen.years
                * hazard_of([np.exp(-0.5), 1 - np.exp(-0.5)] @ coefficients.reshape(2, -1), seen.scores)
            ),
            coefficients - prior.coefficients,
        )
        return (
            -np.log(np.where(seen.filed, chance, 1 - chance)).sum() / 12 + moved @ prior.precision @ moved / 2
        )

    bounds = [(0, None)] * len(INPUTS) + [(None, None)] * 2
    expected = minimize(loss, prior.coefficients, bounds=2 * bounds, tol=1e-13).x
    assert np.abs(expected - prior.coefficients).max() > 0.3
    np.testing.assert_allclose(prior.updated([seen]).coefficients, expected, atol=3e-3)


def test_an_update_reads_only_the_days_that_the_record_covers():
    first, last = np.datetime64("2020-01-01"), np.datetime64("2022-01-01")

    def updated(day, filed_on):
        months = IssuerMonths(
            np.full(300, day), np.repeat(inputs(**FAILING), 300, axis=0), np.full(300, filed_on)
        )
        return curves(MODEL.updated(MODEL.scored(months).outcomes(first, last, day)), **FAILING)[0, 2]

    shipped, never = chances(**FAILING)[0, 0], np.datetime64("NaT", "D")
    assert updated(first, never) < shipped < updated(first, first + 100)
    assert updated(first - 5 * YEAR, never) == updated(last, last + 100) == shipped
    assert updated(last - 100, last + 1) == updated(last - 100, never)
    assert updated(first, last + 1) == updated(first, never)


@given(
    st.floats(20, 1e5),
    st.floats(0.1, 2),
    st.floats(-3, 1),
    st.floats(-600, 600),
    st.sampled_from(
        [
            ("equity_value_mm", 0.8),
            ("liabilities_mm", 1.3),
            ("long_debt_mm", 1.3),
            ("cash_mm", 0.5),
            ("month_vol", 1.5),
            ("interest_mm", 2),
        ]
    ),
)
def test_bad_news_never_lowers_the_chance_and_the_contributions_add_up(equity, vol, past_return, ebit, news):
    firm = {"equity_value_mm": equity, "return_12m": past_return, "ebit_mm": ebit} | dict.fromkeys(
        VOLATILITIES, vol
    )
    (line, change), before = news, chances(**firm)
    after = chances(**firm | {line: (FIRM | firm)[line] * change})
    assert (after >= before * (1 - 1e-3)).all()
    assert (np.diff(before) > 0).all()
    baseline, parts = MODEL.explain(MODEL.scores(inputs(**firm)))
    assert 1 - np.exp(-np.exp(baseline + parts.sum())) == pytest.approx(before[0, 0], rel=1e-5)


@given(st.floats(30, 3000), st.floats(0.3, 1.5), st.floats(-2, 0), st.floats(-400, 300))
def test_forward_hazards_have_no_spike(equity, vol, past_return, ebit):
    firm = {"equity_value_mm": equity, "return_12m": past_return, "ebit_mm": ebit} | dict.fromkeys(
        VOLATILITIES, vol
    )
    first, second, third, fourth, _ = default_rates.forward_hazards(chances(**firm))[0]
    assert not (second > 2 * first and third < 0.6 * second)
    assert 0.5 < fourth / third < 1.6


def test_a_sound_bank_is_investment_grade_and_its_market_still_moves_it():
    bank = {
        "is_financial": 1,
        "assets_mm": 20_000,
        "liabilities_mm": 18_000,
        "ebit_mm": 0,
        "interest_mm": 500,
    }
    sound, as_any_firm = (
        market_index(chances(**bank | {"is_financial": each})[0, 0], 0.5) for each in (1, 0)
    )
    assert sound < 10 < as_any_firm
    assert chances(**bank | FAILING)[0, 0] > 0.1
    assert chances(**bank | {"liabilities_mm": 40_000, "assets_mm": 42_000})[0, 0] > chances(**bank)[0, 0]


def test_distance_to_default_orders_sound_firms_and_none_is_aaa():
    rng, count = np.random.default_rng(0), 300
    equity, vol = np.exp(rng.uniform(8, 12, count)), rng.uniform(0.15, 0.4, count)
    firms = {"equity_value_mm": equity, "return_12m": rng.normal(0.08, 0.2, count)} | dict.fromkeys(
        VOLATILITIES, vol
    )
    distance = solve_merton(equity, vol, 550, 0.04).distance_to_default
    found = chances(**firms)[distance < 40]
    assert all(spearmanr(year, -distance[distance < 40])[0] > 0.95 for year in found.T)
    assert 2.5 < market_index(chances(**firms)[:, 0], 0.5).min() < 5


@pytest.mark.parametrize(
    ("lacking", "named"),
    [
        (("short_debt_mm", "long_debt_mm"), "debt_to_assets"),
        (("ebit_mm", "net_income_mm"), "interest_shortfall, net_loss"),
        (("equity_vol", "short_vol", "return_12m"), "share_return"),
        (("equity_value_mm",), "distance_to_default, market_leverage, cash_shortfall"),
        (
            STATEMENT_LINES,
            ", ".join(name for name in INPUTS if name not in ("recent_volatility", "share_return")),
        ),
    ],
)
def test_missing_inputs_are_named_and_a_failing_firm_still_stands_out(lacking, named):
    blanks = dict.fromkeys(lacking, np.nan)
    assert names_in(missing_patterns(inputs(**blanks))[0], INPUTS) == named
    assert chances(**blanks)[0, 0] < 0.003
    assert chances(**FAILING | blanks)[0, 0] > 0.04


def test_a_statement_in_the_wrong_unit_does_not_make_a_failing_firm_safe():
    in_trillions = {line: (FIRM | FAILING)[line] / 1e6 for line in STATEMENT_LINES}
    assert chances(**FAILING | in_trillions) == pytest.approx(
        chances(**FAILING | dict.fromkeys(STATEMENT_LINES, np.nan))
    )


def test_the_market_rating_shows_a_crash_within_days_and_ignores_noise():
    index = np.r_[np.full(100, 9.0), np.full(20, 14.0)] + np.random.default_rng(0).normal(0, 0.3, 120)
    states = market_states(index[:, None], FilterState.empty(1), DefaultRisk())[:, 0]
    assert set(states[5:100]) == {9}
    assert states[101] >= 13


def test_the_step_to_any_default_divides_the_hazard():
    assert default_rates.any_default(np.array([0.1, 1.0]), 0.5) == pytest.approx([0.19, 1])
    assert market_index(np.array([1 - np.sqrt(1 - 0.0015)]), 0.5) == pytest.approx(9)


def test_cycle_curves_are_the_published_ones_and_survivors_cannot_lower_them():
    prior = migration.prior_generator()
    curve = migration.anchored_curve(prior)
    assert curve[[8, 11, 14, 17], 4] == pytest.approx([0.0154, 0.0643, 0.1735, 0.4858])
    assert (np.diff(curve, axis=0) > 0).all()
    assert (np.diff(curve[:-1], axis=1) > 0).all()

    def after(*states):
        days = np.array(["2010-01-01", "2019-01-01"] * 500, dtype="datetime64[D]")
        history = migration.History(np.repeat(np.arange(500), 2), days, np.tile(states, 500))
        return migration.anchored_curve(prior, history.generator(np.datetime64("2020-01-01"), 100))

    np.testing.assert_allclose(after(12.0, 9.0), curve)
    assert (after(12.0, 21.0)[11] > 3 * curve[11]).all()
