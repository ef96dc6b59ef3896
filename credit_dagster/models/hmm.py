"""Hidden Markov machinery for many issuers at once: the filter, Baum-Welch and Viterbi."""

from functools import cache
from typing import Any

import numpy as np

from credit_dagster.arrays import Array

_FLOOR = -200.0  # No state's likelihood may underflow to zero, however far out an observation lies.


def gaussian_likelihood(observed: Array, variance: Array, means: Array) -> Array:
    """Each state's likelihood on a new last axis, up to a constant. A missing observation gives ones."""
    missing = np.isnan(observed)
    centre = np.where(missing, 0.0, observed)[..., None]
    weight = np.where(missing, 0.0, -0.5 / np.where(missing, 1.0, variance))[..., None]
    nearest = np.clip(centre, means.min(), means.max())
    log_likelihood = weight * ((centre - means) ** 2 - (centre - nearest) ** 2)
    return np.exp(np.maximum(log_likelihood, _FLOOR))


def forward_filter(
    likelihood: Array, transition: Array, previous: Array, is_held: Array | None = None
) -> Array:
    """P(state on day t | observations up to t), shaped (days, issuers, states) like `likelihood`.

    `previous` is the distribution on the day before the first. No row reads a later one.
    Where `is_held`, shaped (days, issuers), the distribution stays that of the day before.
    """
    filtered, ones = np.empty_like(likelihood), np.ones(transition.shape)
    for day, (today, evidence) in enumerate(zip(filtered, likelihood, strict=True)):
        np.matmul(previous, transition, out=today)
        today *= evidence
        today /= today @ ones  # Each row's sum in every column, which is faster than broadcasting it.
        if is_held is not None:
            np.copyto(today, previous, where=is_held[day, :, None])
        previous = today
    return filtered


@cache
def _model_class() -> Any:
    """Importing hmmlearn takes a second, and only a month's first run fits anything."""
    from hmmlearn.base import BaseHMM

    class GivenLikelihoods(BaseHMM):
        """Its observations are the likelihoods themselves, so its states stay anchored."""

        def _compute_likelihood(self, observations: Array) -> Array:
            return observations

        def _check_and_set_n_features(self, observations: Array) -> None:
            self.n_features = observations.shape[1]

        def _get_n_fit_scalars_per_param(self) -> dict[str, int]:
            return {"s": 0, "t": 0}

    return GivenLikelihoods


def baum_welch(likelihood: Array, prior: Array, strength: float, start: Array, steps: int) -> Array:
    """Refine a transition matrix on (steps, issuers, states) likelihoods, under a Dirichlet prior.

    Each row of `prior` counts as `strength` transitions. The issuers are laid end to end with an
    extra state between them that restarts the chain, which spares hmmlearn a call for each.
    """
    length, issuers, states = likelihood.shape
    chain = np.zeros((issuers, length + 1, states + 1))
    chain[:, 1:, :-1], chain[:, 0, -1] = likelihood.transpose(1, 0, 2), 1.0
    chain = np.vstack([chain.reshape(-1, states + 1), chain[:1, 0]])
    transition = prior
    for _ in range(steps if issuers and length > 1 else 0):
        model = _model_class()(states + 1, n_iter=1, params="t", init_params="", implementation="scaling")
        model.startprob_ = np.eye(states + 1)[-1]
        model.transmat_ = np.block([[transition / 2, np.full((states, 1), 0.5)], [start, 0.0]])
        model.transmat_prior = 1 + np.pad(strength * prior, (0, 1))
        refined = model.fit(chain).transmat_[:-1, :-1]
        transition = refined / refined.sum(axis=1, keepdims=True)
    return transition


def viterbi(likelihood: Array, transition: Array, start: Array) -> Array:
    """The most likely path of each issuer, from 0. It reads the whole series: hindsight only."""
    with np.errstate(divide="ignore"):
        log_transition, evidence = np.log(transition), np.log(likelihood)
        best = np.log(start) + evidence[0]
    came_from: Array = np.zeros(likelihood.shape, dtype=np.int8)
    for t in range(1, len(likelihood)):
        routes = best[:, :, None] + log_transition
        came_from[t], best = routes.argmax(axis=1), routes.max(axis=1) + evidence[t]
    path: Array = np.empty(likelihood.shape[:2], dtype=int)
    path[-1] = best.argmax(axis=1)
    for t in range(len(path) - 1, 0, -1):
        path[t - 1] = np.take_along_axis(came_from[t], path[t][:, None], axis=1)[:, 0]
    return path
