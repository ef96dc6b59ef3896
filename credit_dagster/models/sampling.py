"""Thinning a long record for a fit. Overlapping months say nearly the same thing, so little is lost."""

import numpy as np

from credit_dagster.arrays import Array


def thinned(has_event: Array, chance: Array, most_rows: int) -> tuple[Array, Array]:
    """Which rows to keep, and how many rows each of those stands for.

    Every event is kept. Of the other rows about `most_rows` are: half spread evenly, and half
    in proportion to their `chance` of the event, since the risky ones tell the most.
    """
    quiet = ~has_event
    kept_share = np.ones(len(has_event))
    if quiet.sum() > most_rows:
        importance = (1 + chance[quiet] / chance[quiet].mean()) / 2
        kept_share[quiet] = np.minimum(importance * most_rows / quiet.sum(), 1)
    # Multiples of the golden ratio fall evenly, and never in step with the list of issuers.
    draws = np.arange(len(has_event)) * (np.sqrt(5) - 1) / 2 % 1
    rows = np.flatnonzero(draws < kept_share)
    return rows, 1 / kept_share[rows]
