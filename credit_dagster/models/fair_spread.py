"""Relative value: the CDS spread that an issuer's equity and fundamentals call for."""

import numpy as np

from credit_dagster.arrays import Array, daily_median, log
from credit_dagster.models.rating_index import Moments, RatingIndex, moments_of, pooled
from credit_dagster.models.rating_inputs import INPUTS, LEAST_CROSS_SECTION
from credit_dagster.models.rating_states import LIVE, FilteredMonth, WalkForward, built_in_spread

_SPREAD = INPUTS.index("cds_spread")


def _without_spread(inputs: Array) -> Array:
    return np.where(np.arange(len(INPUTS)) == _SPREAD, np.nan, inputs)


class FairSpreads:
    """Regresses relative log spreads on the rating model's other inputs, over past month ends."""

    def __init__(self, walk: WalkForward) -> None:
        self.walk = walk
        self._moments: dict[int, Moments] = {}

    def _month_end(self, row: int) -> Moments:
        if row not in self._moments:
            inputs = self.walk.month_end(row)[0]
            self._moments[row] = moments_of(_without_spread(inputs), inputs[:, _SPREAD])
        return self._moments[row]

    def fit(self, month: FilteredMonth) -> Moments:
        past = (
            () if month.model.is_default else self.walk.training_rows(self.walk.seen.days[month.rows.start])
        )
        return pooled([self._month_end(row) for row in past], self.walk.config.half_life_months)

    def of(self, month: FilteredMonth, fitted: Moments) -> dict[str, Array]:
        """Each day's fair spreads, at the level that leaves the median quoted issuer fairly priced.

        With too few quotes, the built-in curve is read at the rating index taken without the spread.
        """
        seen, config, inputs = self.walk.seen, self.walk.config, _without_spread(month.inputs)
        quoted = seen.known["cds_spread_bp"][month.rows]
        shape = RatingIndex(fitted, config.ridge).index(inputs)
        gap = log(quoted) - shape
        has_quotes = np.isfinite(gap).sum(axis=1, keepdims=True) >= LEAST_CROSS_SECTION
        fair = np.exp(shape + daily_median(gap))
        if not has_quotes.all():
            state = month.model.index.index(inputs).clip(1, LIVE)
            fair = np.where(
                has_quotes, fair, built_in_spread(state, seen.macro["index_spread_bp"][month.rows])
            )
        return {
            "fair_spread_bp": fair,
            "cds_spread_bp": quoted,
            "excess_spread": log(quoted / fair),
            "uses_built_in_curve": ~has_quotes,
        }
