"""The chance of bankruptcy within one to five years: a fitted hazard above a floor from the agencies' record."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from credit_dagster.arrays import Array
from credit_dagster.models import default_rates
from credit_dagster.models.default_inputs import HIGHEST, INPUTS, LOWEST, missing_patterns
from credit_dagster.models.hazard import PARAMETERS, Hazard, Outcomes, contributions, total_hazard

SHIPPED_FILE = Path(__file__).with_name("default_risk.json")
FITTED_YEARS = 3
YEAR = np.timedelta64(365, "D")
_DISTANCE = INPUTS.index("distance_to_default")
_WORST_ANCHOR = 11
"""BB+. Among weaker firms there are failures enough to fit on, so the floor stops rising."""


@dataclass(frozen=True)
class Standardiser:
    """The inputs' moments in training."""

    means: Array
    deviations: Array
    correlations: Array

    @classmethod
    def of(cls, inputs: Array) -> "Standardiser":
        complete = inputs[np.isfinite(inputs).all(axis=1)]
        return cls(complete.mean(axis=0), complete.std(axis=0), np.corrcoef(complete.T))

    def scores(self, inputs: Array) -> Array:
        """`INPUTS` in standard deviations. A missing one is its expected value, given those that are known."""
        scores = ((inputs - self.means) / self.deviations).reshape(-1, len(self.means))
        patterns = missing_patterns(scores)
        # Several inputs are nearly collinear. The ridge keeps the estimates from leaning on their differences.
        covariance = self.correlations + 0.02 * np.eye(len(self.means))
        for pattern in np.unique(patterns[patterns > 0]):
            rows = np.flatnonzero(patterns == pattern)
            missing = np.isnan(scores[rows[0]])
            slopes = np.linalg.solve(covariance[~missing][:, ~missing], covariance[~missing][:, missing])
            scores[np.ix_(rows, missing)] = scores[np.ix_(rows, ~missing)] @ slopes
        scores = scores.clip(
            (LOWEST - self.means) / self.deviations, (HIGHEST - self.means) / self.deviations
        )
        return scores.reshape(inputs.shape)[..., : len(INPUTS)]


@dataclass(frozen=True)
class IssuerMonths:
    """Month ends of issuers that were not in default, one a row."""

    days: Array
    inputs: Array
    filed_on: Array
    """The issuer's next bankruptcy; NaT if none is known."""

    def where(self, keep: Array) -> "IssuerMonths":
        return IssuerMonths(self.days[keep], self.inputs[keep], self.filed_on[keep])


@dataclass(frozen=True)
class ScoredMonths:
    """Issuer-months as a model's hazards read them. Updates change neither the scores nor the floors."""

    days: Array
    scores: Array
    floors: Array
    filed_on: Array

    def outcomes(self, year: int, first: np.datetime64, last: np.datetime64, is_used: Array) -> Outcomes:
        """What followed in a forward year, so far as a record from `first` to `last` tells."""
        opens = self.days + year * YEAR
        rows = np.flatnonzero(is_used & (opens >= first) & (opens < last) & ~(self.filed_on <= opens))
        closes = np.minimum(opens[rows] + YEAR, last)
        return Outcomes(
            self.scores[rows],
            self.floors[rows, year],
            (closes - opens[rows]) / YEAR,
            self.filed_on[rows] <= closes,
        )


@dataclass(frozen=True)
class DefaultModel:
    standardiser: Standardiser
    anchor: Array
    """The slope and intercept of large firms' agency state on the score of their distance to default."""
    years: Sequence[Hazard]
    """A hazard for each of the first forward years."""
    fitted_through: np.datetime64
    bankruptcy_share: float
    """Of defaults as the agencies count them."""

    def floors(self, scores: Array) -> Array:
        """For each forward year, the bankruptcy hazard of the rating that goes with the distance to default."""
        state = np.minimum(np.polyval(self.anchor, scores[..., _DISTANCE]), _WORST_ANCHOR)
        return self.bankruptcy_share * default_rates.hazards_at(state, default_rates.published_hazards())

    def chances(self, scores: Array) -> Array:
        """Cumulative, for years 1 to 5 on a last axis. The last fitted year's coefficients serve for later ones."""
        floors = self.floors(scores)
        hazards = [
            total_hazard(self.years[min(year, FITTED_YEARS - 1)].coefficients, scores, floors[..., year])
            for year in range(default_rates.YEARS)
        ]
        return default_rates.cumulative_chances(np.stack(hazards, axis=-1))

    def explain(self, scores: Array) -> tuple[float, Array]:
        """The log of the first year's hazard for a firm with average inputs, and what each input adds to it."""
        average, coefficients = np.zeros(len(INPUTS)), self.years[0].coefficients
        average_floor = self.floors(average)[0]
        baseline = np.log(total_hazard(coefficients, average, average_floor))
        return float(baseline), contributions(
            coefficients, scores, self.floors(scores)[..., 0], average_floor
        )

    def scored(self, months: IssuerMonths) -> ScoredMonths:
        scores = self.standardiser.scores(months.inputs)
        return ScoredMonths(months.days, scores, self.floors(scores), months.filed_on)

    def updated(
        self,
        months: ScoredMonths,
        first: np.datetime64,
        last: np.datetime64,
        since: np.datetime64 | None = None,
        most_rows: int | None = None,
    ) -> "DefaultModel":
        """With this model as the prior, and a record of bankruptcies that is complete from `first` to `last`.

        Month ends before `since` are left out, and a record longer than `most_rows` is thinned.
        """
        is_used = np.ones(len(months.days), dtype=bool) if since is None else months.days >= since
        years = []
        for year, prior in enumerate(self.years):
            outcomes = months.outcomes(year, first, last, is_used)
            if most_rows:
                outcomes = outcomes.thinned(prior.coefficients, most_rows)
            years.append(prior.updated(outcomes))
        return replace(self, years=years)

    def as_json(self) -> dict[str, Any]:
        return {
            "parameters": PARAMETERS,
            "fitted_through": str(self.fitted_through),
            "standardiser": {
                name: values.round(6).tolist() for name, values in vars(self.standardiser).items()
            },
            "anchor": self.anchor.round(6).tolist(),
            "years": [
                {name: values.round(6).tolist() for name, values in vars(year).items()} for year in self.years
            ],
        }


def fit_model(
    months: IssuerMonths, anchor_states: Array, last: np.datetime64, bankruptcy_share: float
) -> DefaultModel:
    """A model from nothing, on what was known by `last`. `anchor_states` is NaN but for large rated firms."""
    is_past = months.days < last
    months, anchor_states = months.where(is_past), anchor_states[is_past]
    standardiser = Standardiser.of(months.inputs)
    anchors = np.isfinite(anchor_states + months.inputs[:, _DISTANCE])
    anchor = np.polyfit(standardiser.scores(months.inputs[anchors])[:, _DISTANCE], anchor_states[anchors], 1)
    prior = DefaultModel(standardiser, anchor, [Hazard.uninformed()] * FITTED_YEARS, last, bankruptcy_share)
    return prior.updated(prior.scored(months), months.days.min(), last)


@cache
def shipped_model(bankruptcy_share: float) -> DefaultModel:
    stored = json.loads(SHIPPED_FILE.read_text(encoding="utf-8"))
    if tuple(stored["parameters"]) != PARAMETERS:
        raise RuntimeError(f"{SHIPPED_FILE.name} is for other inputs; run scripts/fit_default_risk.py")

    def arrays(lists: dict[str, Any]) -> dict[str, Array]:
        return {name: np.array(values) for name, values in lists.items()}

    return DefaultModel(
        Standardiser(**arrays(stored["standardiser"])),
        np.array(stored["anchor"]),
        [Hazard(**arrays(year)) for year in stored["years"]],
        np.datetime64(stored["fitted_through"]),
        bankruptcy_share,
    )
