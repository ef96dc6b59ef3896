import numpy as np
import pytest
from hmmlearn.hmm import GaussianHMM
from scipy.linalg import expm

from credit_dagster.models import hmm, migration

MEANS, START = np.arange(1.0, 21), np.full(20, 0.05)
LIVE = migration.valid_generator(migration.prior_generator()[:20, :20])


def peer(transition, **options):
    model = GaussianHMM(20, init_params="", **options)
    model.n_features, model.startprob_, model.transmat_ = 1, START, transition
    model.means_, model.covars_ = MEANS[:, None], np.ones((20, 1))
    return model


def sample(transition, length, issuers):
    draws = [peer(transition).sample(length, random_state=seed) for seed in range(issuers)]
    return np.hstack([observed for observed, _ in draws]), np.column_stack([states for _, states in draws])


def likelihood(observed):
    return hmm.gaussian_likelihood(observed, np.ones(observed.shape), MEANS)


def test_the_filter_equals_hmmlearn_on_every_prefix():
    transition = expm(LIVE / 12)
    observed, _ = sample(transition, 60, 3)
    before = np.linalg.solve(transition.T, START)
    filtered = hmm.forward_filter(likelihood(observed), transition, np.tile(before, (3, 1)))
    for issuer in range(3):
        expected = [peer(transition).predict_proba(observed[: t + 1, [issuer]])[-1] for t in range(60)]
        np.testing.assert_allclose(filtered[:, issuer], expected, atol=1e-10)


def test_the_filter_recovers_simulated_states_from_noisy_readings():
    transition = expm(LIVE / 252)
    observed, states = sample(transition, 750, 20)
    filtered = hmm.forward_filter(likelihood(observed), transition, np.tile(START, (20, 1)))
    assert (filtered.argmax(axis=-1) == states).mean() > 0.96
    assert (observed.round() - 1 == states).mean() < 0.45


def test_outliers_and_gaps_do_not_break_the_filter():
    observed = np.array([[5.0], [1e6], [np.nan], [-1e6]])
    filtered = hmm.forward_filter(likelihood(observed), expm(LIVE), START[None])
    np.testing.assert_allclose(filtered.sum(axis=-1), 1)
    np.testing.assert_allclose(filtered[2], filtered[1] @ expm(LIVE))


def test_baum_welch_on_joined_issuers_equals_hmmlearn_on_separate_ones():
    prior = expm(LIVE / 12)
    observed, _ = sample(expm(LIVE / 2), 30, 40)
    model = peer(prior, n_iter=3, tol=0, params="t", transmat_prior=1 + 50 * prior)
    model.fit(observed.T.reshape(-1, 1), [30] * 40)
    refined = hmm.baum_welch(likelihood(observed), prior, 50, START, 3)
    np.testing.assert_allclose(refined, model.transmat_, atol=1e-9)
    assert np.trace(refined) < np.trace(prior) - 0.1


def test_viterbi_equals_hmmlearn():
    transition = expm(LIVE / 4)
    observed, _ = sample(transition, 80, 4)
    expected = np.column_stack([peer(transition).predict(observed[:, [i]]) for i in range(4)])
    assert np.array_equal(hmm.viterbi(likelihood(observed), transition, START), expected)


def test_the_prior_is_a_valid_generator_near_the_published_averages():
    generator = migration.prior_generator()
    year = expm(generator)
    assert (generator - np.diag(np.diag(generator)) >= 0).all()
    np.testing.assert_allclose(generator.sum(axis=1), 0, atol=1e-12)
    assert np.diag(year)[1:10].mean() == pytest.approx(0.78, abs=0.015)
    assert year[[5, 11, 17], -1] == pytest.approx([0.0005, 0.005, 0.28], rel=0.01)
    curve = migration.default_curve(generator)
    assert (np.diff(curve, axis=0) > 0).all()
    assert (np.diff(curve[:-1], axis=1) > 0).all()


def test_rating_history_moves_the_rates_but_only_once_it_is_known():
    days = np.array(["2010-01-01", "2011-01-01"] * 500, dtype="datetime64[D]")
    history = migration.History(np.repeat(np.arange(500), 2), days, np.tile([9.0, 12.0], 500))
    prior = migration.prior_generator()
    np.testing.assert_allclose(history.generator(np.datetime64("2011-01-01"), 100), prior)
    updated = history.generator(np.datetime64("2011-01-02"), 100)
    assert updated[8, 11] == pytest.approx((100 * prior[8, 11] + 500) / 600, rel=1e-3)
    assert updated[8, 20] == prior[8, 20]  # Survivors do not lower a default rate.
