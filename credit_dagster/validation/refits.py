"""The rating model run again on month ends alone: with issuers held out, or with other settings.

For speed it is refitted once a year and filtered in monthly steps under the migration prior, so it
is a little staler than the real one.
"""

import zlib

import numpy as np
from scipy.linalg import expm

from credit_dagster.arrays import Array
from credit_dagster.models import hmm, migration
from credit_dagster.models.rating_index import Moments, RatingIndex, moments_of, pooled
from credit_dagster.models.rating_states import DAYS_IN_MONTH, NOTCHES, UNINFORMED, likelihood_of
from credit_dagster.settings import Ratings

FOLDS = 5


def fold_of(tickers: Array) -> Array:
    return np.array([zlib.crc32(ticker.encode()) % FOLDS for ticker in tickers])


def month_moments(inputs: Array, labels: Array) -> list[Moments]:
    return list(map(moments_of, inputs, labels))


def refitted_states(inputs: Array, moments: list[Moments], config: Ratings) -> Array:
    """The state at each month end, from fits on earlier month ends' `moments` only."""
    index, variance = np.full((2, *inputs.shape[:2]), np.nan)
    # The first year is refitted monthly, while its training set is still filling.
    starts = [*range(1, min(12, len(inputs))), *range(12, len(inputs), 12)]
    for first, stop in zip(starts, [*starts[1:], len(inputs)], strict=False):
        past = pooled(moments[max(first - config.training_months, 0) : first], config.half_life_months)
        reading = RatingIndex(past, config.ridge).read(inputs[first:stop])
        index[first:stop], variance[first:stop] = reading.index, reading.variance
    likelihood = likelihood_of(index, variance * config.tempering / DAYS_IN_MONTH)
    start = np.tile(UNINFORMED, (inputs.shape[1], 1))
    filtered = hmm.forward_filter(likelihood, expm(migration.prior_generator() / 12), start)
    return np.where(np.isnan(index), np.nan, np.round(filtered @ NOTCHES))


def held_out_states(inputs: Array, labels: Array, held: Array, config: Ratings) -> Array:
    """The states of the issuers in `held`, from fits that never saw a rating of theirs."""
    return refitted_states(inputs[:, held], month_moments(inputs[:, ~held], labels[:, ~held]), config)
