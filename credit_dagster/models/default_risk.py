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

    def updated(self, months: IssuerMonths, first: np.datetime64, last: np.datetime64) -> "DefaultModel":
        """With this model as the prior, and a record of bankruptcies that is complete from `first` to `last`."""
        scores = self.standardiser.scores(months.inputs)
        floors, filed_on = self.floors(scores), months.filed_on
        years = []
        for year, prior in enumerate(self.years):
            opens = months.days + year * YEAR
            closes = np.minimum(opens + YEAR, last)
            at_risk = (opens >= first) & (opens < closes) & ~(filed_on <= opens)
            outcomes = Outcomes(
                scores[at_risk],
                floors[at_risk, year],
                ((closes - opens) / YEAR)[at_risk],
                (filed_on <= closes)[at_risk],
            )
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
    return prior.updated(months, months.days.min(), last)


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
