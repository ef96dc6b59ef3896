"""The agencies' record of defaults by rating, and the step from a bankruptcy to a default as they count it.

Hazards here are forward ones: column k is the hazard in year k + 1 of a firm that has survived until then.
"""

from functools import cache

import numpy as np

from credit_dagster.arrays import Array
from credit_dagster.models.scale import DEFAULT

YEARS = 5
CURVE_COLUMNS = tuple(f"default_probability_{year}y" for year in range(1, YEARS + 1))
LIVE_STATES = np.arange(1, DEFAULT)

# Near S&P's one-year averages by notch for 1981 to 2020. The states between are interpolated.
_ONE_YEAR = {1: 0.00005, 3: 0.0002, 6: 0.0005, 9: 0.0015, 12: 0.005, 15: 0.032, 16: 0.07, 18: 0.28, 20: 0.50}
# Cumulative, in percent, for years 2 to 5, at each letter's middle notch: S&P Global Ratings, 2020 Annual
# Global Corporate Default and Rating Transition Study, Table 24.
# AA is A's curve scaled to the five-year rate of the same table in the 2024 study.
_LATER_YEARS = {
    3: (0.08, 0.13, 0.20, 0.28),
    6: (0.13, 0.22, 0.33, 0.46),
    9: (0.43, 0.75, 1.14, 1.54),
    12: (1.93, 3.46, 4.99, 6.43),
    15: (7.80, 11.75, 14.89, 17.35),
    18: (38.33, 43.42, 46.36, 48.58),
}


def one_year_rates() -> Array:
    """The chance of default within a year, for each live state."""
    return np.exp(np.interp(LIVE_STATES, list(_ONE_YEAR), np.log(list(_ONE_YEAR.values()))))


def forward_hazards(curves: Array) -> Array:
    """From cumulative chances for years 1, 2, ... on the last axis."""
    return np.diff(-np.log1p(-curves.clip(0, 1 - 1e-12)), axis=-1, prepend=0)


def cumulative_chances(hazards: Array) -> Array:
    return -np.expm1(-hazards.cumsum(axis=-1))


@cache
def published_hazards() -> Array:
    """One row for each live state. A state's multiple of its one-year hazard is interpolated between letters."""
    first_year = -np.log1p(-one_year_rates())
    anchored = first_year[np.array(list(_LATER_YEARS)) - 1]
    multiples = -np.log1p(-np.array(list(_LATER_YEARS.values())) / 100) / anchored[:, None]
    later = [
        first_year * np.exp(np.interp(np.log(first_year), np.log(anchored), np.log(year)))
        for year in multiples.T
    ]
    return np.diff(np.column_stack([first_year, *later]), axis=1, prepend=0)


def hazards_at(states: Array, by_state: Array) -> Array:
    """Rows of `by_state` at fractional states, interpolated in logs."""
    return np.exp(np.stack([np.interp(states, LIVE_STATES, np.log(year)) for year in by_state.T], axis=-1))


def any_default(bankruptcy: Array, bankruptcy_share: float) -> Array:
    """The chance of a default as the agencies count it, if that share of their defaults ends in bankruptcy."""
    return 1 - (1 - bankruptcy) ** (1 / bankruptcy_share)


def state_with(one_year_chance: Array) -> Array:
    """The fractional state whose issuers have defaulted at that rate."""
    return np.interp(np.log(one_year_chance), np.log(one_year_rates()), LIVE_STATES)
