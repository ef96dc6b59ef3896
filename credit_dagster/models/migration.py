"""Rating migration in continuous time: a smooth prior, updates from data, and valid generators."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.linalg import expm, logm

from credit_dagster.arrays import Array, divide
from credit_dagster.models import default_rates
from credit_dagster.models.scale import STATES, letter_grade

# The share that keeps its notch for a year, near S&P's 1981-2020 averages; the rest is interpolated.
_KEEPS_NOTCH = {1: 0.87, 3: 0.80, 9: 0.77, 12: 0.70, 16: 0.62, 18: 0.48, 20: 0.35}


def valid_generator(rates: Array) -> Array:
    """Non-negative rates between states, and rows that sum to zero."""
    generator = np.maximum(rates, 0.0)
    np.fill_diagonal(generator, 0.0)
    return generator - np.diag(generator.sum(axis=1))


def generator_of(matrix: Array, years: float = 1.0) -> Array:
    """The generator behind a transition matrix, by diagonal adjustment of its logarithm."""
    return valid_generator(np.real(logm(matrix)) / years)


@cache
def _prior() -> Array:
    states = np.arange(1, STATES)
    keeps = np.interp(states, list(_KEEPS_NOTCH), list(_KEEPS_NOTCH.values()))
    defaults = default_rates.one_year_rates()
    step = states[None, :] - states[:, None]
    moves = np.where(step == 0, 0.0, np.where(step > 0, 1.0, 0.8) * np.abs(step).clip(1) ** -2.8)
    moves *= np.exp(-np.maximum(np.abs(step) - 4, 0) / 2)
    moves /= moves.sum(axis=1, keepdims=True)
    leave, fail = -np.log(keeps), defaults / 2
    for _ in range(50):  # Adjust the rates until the one-year matrix meets both sets of figures.
        rates = np.zeros((STATES, STATES))
        rates[:-1, :-1], rates[:-1, -1] = moves * (leave - fail)[:, None], fail
        year = expm(valid_generator(rates))
        leave, fail = leave * np.log(keeps) / np.log(np.diag(year)[:-1]), fail * defaults / year[:-1, -1]
    return valid_generator(rates)


def prior_generator() -> Array:
    """The built-in 21 x 21 generator, in moves per year. Default absorbs."""
    return _prior().copy()


def generator_from_matrix(states: Array, matrix: Array) -> Array:
    """A 21-state generator from a one-year matrix over some of the states, the last being default.

    Each notch belongs to the nearest listed state of its letter grade. Rates between those groups
    are the matrix's, shared out as in the built-in prior, which also keeps a twentieth of the
    weight so that no move is impossible.
    """
    notches, prior = np.arange(1, STATES + 1), prior_generator()
    distance = np.abs(notches[:, None] - states) + 9 * (
        letter_grade(notches)[:, None] != letter_grade(states)
    )
    group = (distance + 99 * ((notches[:, None] == STATES) != (states == STATES))).argmin(axis=1)
    members = np.eye(len(states))[group]
    between = (members / members.sum(axis=0)).T @ prior @ members
    scale = np.nan_to_num(divide(generator_of(matrix), between))
    np.fill_diagonal(scale, 1.0)
    return valid_generator(prior * (0.05 + 0.95 * scale[np.ix_(group, group)]))


@dataclass(frozen=True)
class History:
    """Agency actions, sorted by issuer and day. Each method reads only those before `day`."""

    issuers: Array
    days: Array
    states: Array
    """NaN where the ratings were withdrawn."""
    uploaded: Sequence[tuple[np.datetime64, Array]] = ()
    """Generators from uploaded matrices, each with the day from which it counts, in order."""

    def covered_through(self, day: np.datetime64) -> np.datetime64:
        """The last day that the feed vouches for: a week past its latest action."""
        return np.append(self.days[self.days < day], np.datetime64("1900-01-01")).max() + 7

    def prior(self, day: np.datetime64) -> Array:
        return next((rates for since, rates in reversed(self.uploaded) if since <= day), prior_generator())

    def generator(self, day: np.datetime64, prior_years: float) -> Array:
        """The posterior mean of each rate, given the moves made and the years spent in each state.

        A list of issuers drawn up today holds survivors, so their record may raise a default
        rate but never lower it.
        """
        known, prior = self.days < day, self.prior(day)
        issuers, days, states = self.issuers[known], self.days[known], self.states[known]
        if not len(days):
            return prior
        follows = np.append(issuers[1:] == issuers[:-1], False)
        spans = (np.where(follows, np.roll(days, -1), days.max()) - days).astype(int) / 365.25
        rated = np.isfinite(states)
        years = np.bincount(states[rated].astype(int) - 1, spans[rated], minlength=STATES)
        moves = count_moves(states[follows], np.roll(states, -1)[follows])
        rates = (prior_years * prior + moves) / (prior_years + years)[:, None]
        rates[:, -1], rates[-1] = np.maximum(rates[:, -1], prior[:, -1]), 0.0
        return valid_generator(rates)


def count_moves(before: Array, after: Array) -> Array:
    """A 21 x 21 table of how often each state was followed by each. Pairs with a NaN are left out."""
    known = np.isfinite(before + after)
    cells = (before[known] - 1) * STATES + after[known] - 1
    return np.bincount(cells.astype(int), minlength=STATES**2).reshape(STATES, STATES).astype(float)


def default_curve(generator: Array, years: int = 5) -> Array:
    """The chance of default within 1, 2, ... years: one row per state."""
    year = expm(generator)
    return np.column_stack([np.linalg.matrix_power(year, n)[:, -1] for n in range(1, years + 1)]).clip(0, 1)


def anchored_curve(prior: Array, updated: Array | None = None) -> Array:
    """The published default rates for 1 to 5 years, one row per state, scaled for what the user has given.

    A Markov chain cannot match the published curves, so it only says by what factor each year's
    hazard differs from the built-in prior's. Of an `updated` generator only the default rates count:
    a list of survivors also has too few downgrades, which would lower the later years.
    """
    rates = prior.copy()
    if updated is not None:
        rates[:, -1] = updated[:, -1]
    ours, built_in = (
        default_rates.forward_hazards(default_curve(generator)[:-1])
        for generator in (valid_generator(rates), prior_generator())
    )
    live = default_rates.cumulative_chances(default_rates.published_hazards() * ours / built_in)
    return np.vstack([live, np.ones(default_rates.YEARS)])
