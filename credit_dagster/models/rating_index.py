"""The rating index: one linear reading of the inputs, in notches, that the hidden states emit.

For jointly Gaussian inputs, leaving one out of the likelihood equals regressing on the others.
So each pattern of missing inputs gets its own ridge regression, all from the same sums of products.
Inputs overlap, so a free regression would give some the wrong sign. Each is held to its own.
"""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path

import numpy as np

from credit_dagster.arrays import Array
from credit_dagster.models.rating_inputs import INPUTS, ISSUER_INPUTS, LEAST_SCALE, MARKET_INPUTS, SIGNS

DEFAULTS_FILE = Path(__file__).with_name("default_moments.json")
LEAST_ROWS = 25.0
MOST_DEVIATIONS = 3.5
"""An issuer input further than this from its mean in training, in standard deviations, is extrapolated from."""
_BITS = 1 << np.arange(len(INPUTS))
_SIGNS = np.array([SIGNS.get(name, 0) for name in INPUTS])
_ISSUER_BITS = int(_BITS[: len(ISSUER_INPUTS)].sum())
Moments = dict[int, Array]
"""For each pattern of known inputs (a bit mask), the sums of products of [1, inputs, rating]."""


def patterns_of(inputs: Array) -> Array:
    return np.isfinite(inputs) @ _BITS


def moments_of(inputs: Array, ratings: Array) -> Moments:
    """The moments of the rows that have a rating."""
    rated = np.isfinite(ratings)
    rows = np.nan_to_num(np.column_stack([np.ones(rated.sum()), inputs[rated], ratings[rated]]))
    patterns = patterns_of(inputs[rated])
    return {int(p): rows[patterns == p].T @ rows[patterns == p] for p in np.unique(patterns)}


def pooled(months: Sequence[Moments], half_life: float) -> Moments:
    """The sum of consecutive months' moments, the last at full weight and earlier ones fading."""
    total: Moments = {}
    for age, moments in enumerate(reversed(months)):
        weight = 0.5 ** (age / half_life)
        for pattern, sums in moments.items():
            total[pattern] = total.get(pattern, 0.0) + weight * sums
    return dict(sorted(total.items()))


def packed(moments: Moments) -> Array:
    """Moments as one array, a row for each pattern."""
    rows = [np.append(pattern, sums) for pattern, sums in moments.items()]
    return np.array(rows).reshape(len(moments), 1 + (len(INPUTS) + 2) ** 2)


def unpacked(rows: Array) -> Moments:
    return {int(row[0]): row[1:].reshape(len(INPUTS) + 2, -1) for row in rows}


def _signed_slopes(between: Array, with_rating: Array, signs: Array) -> Array:
    """Least squares from covariances, with each slope of its sign. A sign of 0 leaves a slope free.

    A free slope is the difference of two that are not negative, which makes it one problem for `nnls`.
    """
    from scipy.optimize import nnls

    lower = np.linalg.cholesky(between)
    directions = np.hstack([np.diag(np.where(signs == 0, 1, signs)), -np.eye(len(signs))[:, signs == 0]])
    amounts, _ = nnls(lower.T @ directions, np.linalg.solve(lower, with_rating))
    return directions @ amounts


@dataclass(frozen=True)
class Regression:
    """index = baseline + sum(coefficients x (inputs - means)); unused inputs have a coefficient of 0."""

    used: Array
    baseline: float
    coefficients: Array
    means: Array
    scales: Array
    variance: float
    """Of the agency rating around the index, in notches squared."""
    rows: float


@dataclass(frozen=True)
class Reading:
    """The index for some issuer-days; NaN where nothing about the issuer is known."""

    index: Array
    variance: Array
    baseline: Array
    contributions: Array
    input_count: Array
    is_outside_training: Array

    def blended(self, other: "Reading", weight: Array) -> "Reading":
        """With a weight on the other, which has all of it where this one is unknown."""
        weight = np.where((weight > 0) & np.isnan(self.index), 1, weight)

        def blend(name: str, share: Array) -> Array:
            own, others = getattr(self, name), getattr(other, name)
            return np.where(share > 0, (1 - share) * np.nan_to_num(own) + share * others, own)

        figures = {name: blend(name, weight) for name in ("index", "variance", "baseline")}
        return replace(self, **figures, contributions=blend("contributions", weight[..., None]))


@dataclass
class RatingIndex:
    moments: Moments
    ridge: float
    solved: dict[int, Array] = field(default_factory=dict)
    """Each pattern's slopes so far. They are kept with a month's fit, so that its evenings need no solver."""
    _fitted: dict[int, Regression | None] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._patterns = np.array(list(self.moments), dtype=int)
        self._sums = np.array(list(self.moments.values())).reshape(-1, len(INPUTS) + 2, len(INPUTS) + 2)

    def regression(self, pattern: int) -> Regression | None:
        """The regression on a pattern's inputs, from all rows that have them.

        Inputs are given up, rarest first, until enough rows remain.
        """
        if pattern not in self._fitted:
            covering = self._patterns & pattern == pattern
            if not pattern & _ISSUER_BITS:
                self._fitted[pattern] = None
            elif self._sums[covering, 0, 0].sum() >= LEAST_ROWS + 2 * pattern.bit_count():
                self._fitted[pattern] = self._solve(self._sums[covering].sum(axis=0), pattern)
            else:
                rows_with = self._sums[:, 0, 0] @ (self._patterns[:, None] & _BITS > 0)
                rarest = np.where(pattern & _BITS > 0, rows_with, np.inf)[::-1].argmin()
                self._fitted[pattern] = self.regression(pattern & ~int(_BITS[::-1][rarest]))
        return self._fitted[pattern]

    def _solve(self, sums: Array, pattern: int) -> Regression:
        used, means = pattern & _BITS > 0, sums[0, 1:] / sums[0, 0]
        covariance = sums[1:, 1:] / sums[0, 0] - np.outer(means, means)
        scales = np.maximum(np.sqrt(np.maximum(np.diag(covariance)[:-1], 0)), LEAST_SCALE)
        between, with_rating = covariance[:-1, :-1][np.ix_(used, used)], covariance[:-1, -1][used]
        if pattern not in self.solved:
            penalised = between + self.ridge * np.diag(scales[used] ** 2)
            self.solved[pattern] = _signed_slopes(penalised, with_rating, _SIGNS[used])
        slopes = self.solved[pattern]
        variance = covariance[-1, -1] - 2 * slopes @ with_rating + slopes @ between @ slopes
        coefficients = np.zeros(len(INPUTS))
        coefficients[used] = slopes
        return Regression(used, means[-1], coefficients, means[:-1], scales, max(variance, 0.25), sums[0, 0])

    def main_regressions(self, with_unlisted: bool = False) -> dict[str, Regression]:
        """Those that serve nearly all rows: with and without the CDS spread, and the same for unlisted firms."""
        left_out: dict[str, tuple[str, ...]] = {"with_cds": (), "without_cds": ("cds_spread",)}
        if with_unlisted:
            left_out |= {f"unlisted_{name}": (*names, *MARKET_INPUTS) for name, names in left_out.items()}
        patterns = {name: int(_BITS[~np.isin(INPUTS, names)].sum()) for name, names in left_out.items()}
        return {name: fit for name, pattern in patterns.items() if (fit := self.regression(pattern))}

    def index(self, inputs: Array) -> Array:
        """The index alone."""
        return self.read(inputs).index

    def read(self, inputs: Array) -> Reading:
        """The index of each row of inputs, and each input's contribution to it in notches."""
        patterns, which = np.unique(patterns_of(inputs), return_inverse=True)
        which = which.reshape(inputs.shape[:-1])
        nothing = np.zeros(len(INPUTS))
        unknown = Regression(nothing > 0, np.nan, nothing, nothing, nothing, np.nan, 0.0)
        fits = [self.regression(int(pattern)) or unknown for pattern in patterns]

        def each(name: str) -> Array:
            return np.array([getattr(fit, name) for fit in fits])[which]

        offsets = np.where(each("used"), inputs - each("means"), 0.0)
        contributions = each("coefficients") * offsets
        is_far = np.abs(offsets) > MOST_DEVIATIONS * each("scales")
        count = np.array([fit.used[: len(ISSUER_INPUTS)].sum() for fit in fits])[which]
        return Reading(
            each("baseline") + contributions.sum(axis=-1),
            each("variance"),
            each("baseline"),
            contributions,
            count,
            is_far[..., : len(ISSUER_INPUTS)].sum(axis=-1) > 0,
        )


@cache
def _vintages() -> dict[str, Moments]:
    stored = json.loads(DEFAULTS_FILE.read_text(encoding="utf-8"))
    if tuple(stored["inputs"]) != INPUTS:
        raise RuntimeError(f"{DEFAULTS_FILE.name} is for other inputs; run scripts/fit_defaults.py")
    return {
        through: {int(pattern): np.array(sums) for pattern, sums in moments.items()}
        for through, moments in stored["fitted_through"].items()
    }


def default_index(day: np.datetime64, ridge: float) -> RatingIndex:
    """The shipped index for `absolute_inputs`: the latest fitted before `day`, else the earliest."""
    vintages = _vintages()
    return RatingIndex(
        vintages[max((v for v in vintages if np.datetime64(v) < day), default=min(vintages))], ridge
    )


def first_vintage() -> np.datetime64:
    """Up to this day, the shipped coefficients come from later years."""
    return np.datetime64(min(_vintages()))
