"""The default probability on the 21-state scale, through the rating's own filter at a quicker pace."""

import numpy as np

from credit_dagster.arrays import Array
from credit_dagster.models import default_rates, migration
from credit_dagster.models.rating_states import FilterState, filter_days
from credit_dagster.settings import DefaultRisk

_READING_VARIANCE = 0.5
"""In notches squared. A move of three notches shows at once, and a move of one in about a week."""


def market_index(one_year_chance: Array, bankruptcy_share: float) -> Array:
    """The fractional state whose record of defaults matches a chance of bankruptcy."""
    return default_rates.state_with(default_rates.any_default(one_year_chance, bankruptcy_share))


def market_states(index: Array, state: FilterState, config: DefaultRisk) -> Array:
    """The filtered state on each day. `state` is updated in place."""
    rates = config.filter_speed * migration.prior_generator()
    rates[:, -1] = 0.0
    variance = np.full(index.shape, _READING_VARIANCE)
    return filter_days(index, variance, migration.valid_generator(rates), state, config.switch_margin)[1]
