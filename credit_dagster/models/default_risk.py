"""The chance of bankruptcy by each horizon: a fitted hazard above a floor from the agencies' record."""

import json
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from credit_dagster.arrays import Array
from credit_dagster.models import default_rates
from credit_dagster.models.default_inputs import HIGHEST, INPUTS, LOWEST, missing_patterns
from credit_dagster.models.hazard import (
    PARAMETERS,
    Hazard,
    Outcomes,
    contributions,
    logarithmic_mean,
    total_hazard,
)

SHIPPED_FILE = Path(__file__).with_name("default_risk.json")
HORIZONS = {"default_probability_3m": 0.25, "default_probability_6m": 0.5} | {
    column: float(year) for year, column in enumerate(default_rates.CURVE_COLUMNS, 1)
}
WINDOWS = list(pairwise([0.0, *HORIZONS.values()]))
"""The forward spans, in years, within each of which the hazard is constant."""
YEAR = np.timedelta64(365, "D")
_DISTANCE = INPUTS.index("distance_to_default")
_BEST_ANCHOR, _WORST_ANCHOR = 3, 11
"""AA and BB+. Among weaker firms there are enough failures to fit on, so the floor stops rising."""
_MEDIAN_FINANCIAL = 8
"""BBB+, which we take for the agencies' rating of a typical US bank or insurer."""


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

    def outcomes(self, first: np.datetime64, last: np.datetime64, since: np.datetime64) -> Iterator[Outcomes]:
        """What followed each month end from `since` in each window, so far as a record from `first` to `last` tells."""
        for start, end in WINDOWS:
            opens = self.days + start * YEAR
            is_open = (self.days >= since) & (opens >= first) & (opens < last) & ~(self.filed_on <= opens)
            closes = np.minimum(self.days[is_open] + end * YEAR, last)
            yield Outcomes(
                self.scores[is_open],
                self.floors[is_open, int(start)],
                (closes - opens[is_open]) / YEAR,
                self.filed_on[is_open] <= closes,
                (start + end) / 2,
            )


@dataclass(frozen=True)
class DefaultModel:
    standardiser: Standardiser
    anchor: Array
    """The slope and intercept of large firms' agency state on the score of their distance to default."""
    financial_notches: float
    """How much better a financial firm is rated at the same distance."""
    hazard: Hazard
    fitted_through: np.datetime64
    bankruptcy_share: float
    """Of defaults as the agencies count them."""

    def floors(self, scores: Array, is_financial: Array | bool = False) -> Array:
        """For each forward year, the bankruptcy hazard of the rating that goes with the distance to default."""
        state = np.polyval(self.anchor, scores[..., _DISTANCE]) - self.financial_notches * is_financial
        hazards = default_rates.hazards_at(
            state.clip(_BEST_ANCHOR, _WORST_ANCHOR), default_rates.published_hazards()
        )
        return self.bankruptcy_share * hazards

    def chances(self, scores: Array, is_financial: Array | bool = False) -> dict[str, Array]:
        """Cumulative, for each of `HORIZONS`."""
        floors = self.floors(scores, is_financial)
        expected = [
            (end - start) * total_hazard(self.hazard.at((start + end) / 2), scores, floors[..., int(start)])
            for start, end in WINDOWS
        ]
        return dict(zip(HORIZONS, -np.expm1(-np.cumsum(expected, axis=0)), strict=True))

    def explain(self, scores: Array, is_financial: Array | bool = False) -> tuple[float, Array]:
        """The log of the first year's hazard for a firm with average inputs, and what each input adds to it.

        The floor depends on the distance to default alone, so that input gets all of its effect.
        """
        average = np.zeros(len(INPUTS))
        total, baseline = self.floors(scores, is_financial)[..., 0], float(self.floors(average)[0])
        changes = np.zeros(scores.shape)
        changes[..., _DISTANCE] = total - baseline
        for start, end in (window for window in WINDOWS if window[1] <= 1):
            coefficients = self.hazard.at((start + end) / 2)
            own, usual = ((end - start) * total_hazard(coefficients, each, 0.0) for each in (scores, average))
            changes += logarithmic_mean(own, usual)[..., None] * contributions(coefficients, scores)
            total, baseline = total + own, baseline + float(usual)
        return float(np.log(baseline)), changes / logarithmic_mean(total, baseline)[..., None]

    def scored(self, months: IssuerMonths) -> ScoredMonths:
        scores = self.standardiser.scores(months.inputs)
        return ScoredMonths(months.days, scores, self.floors(scores), months.filed_on)

    def updated(self, windows: Iterable[Outcomes], most_rows: int | None = None) -> "DefaultModel":
        """With this model as the prior. A window with over `most_rows` is thinned."""
        if most_rows:
            windows = (window.thinned(self.hazard.at(window.years_ahead), most_rows) for window in windows)
        return replace(self, hazard=self.hazard.updated([window for window in windows if len(window.filed)]))

    def as_json(self) -> dict[str, Any]:
        return {
            "parameters": PARAMETERS,
            "fitted_through": str(self.fitted_through),
            "standardiser": {
                name: values.round(6).tolist() for name, values in vars(self.standardiser).items()
            },
            "anchor": self.anchor.round(6).tolist(),
            "financial_notches": round(self.financial_notches, 6),
            "hazard": {name: values.round(6).tolist() for name, values in vars(self.hazard).items()},
        }


@dataclass(frozen=True)
class Era:
    """A sample of firms, with a list of their bankruptcies that is complete through `last`."""

    months: IssuerMonths
    anchor_states: Array
    """NaN but for large rated firms."""
    last: np.datetime64
    most_years: float
    """The longest horizon that may be fitted on it."""

    def where(self, keep: Array) -> "Era":
        return replace(self, months=self.months.where(keep), anchor_states=self.anchor_states[keep])


def fit_model(eras: Sequence[Era], financial_inputs: Array, bankruptcy_share: float) -> DefaultModel:
    """A model from nothing. The inputs of financial firms only set their level."""
    inputs = np.concatenate([era.months.inputs for era in eras])
    states = np.concatenate([era.anchor_states for era in eras])
    standardiser, anchors = Standardiser.of(inputs), np.isfinite(states + inputs[:, _DISTANCE])
    anchor = np.polyfit(standardiser.scores(inputs[anchors])[:, _DISTANCE], states[anchors], 1)
    financials = standardiser.scores(financial_inputs[np.isfinite(financial_inputs[:, _DISTANCE])])
    notches = float(np.polyval(anchor, np.median(financials[:, _DISTANCE]))) - _MEDIAN_FINANCIAL
    last = max(era.last for era in eras)
    prior = DefaultModel(standardiser, anchor, notches, Hazard.uninformed(), last, bankruptcy_share)
    return prior.updated(
        window
        for era in eras
        for window in prior.scored(era.months).outcomes(
            era.months.days.min(), era.last, era.months.days.min()
        )
        if window.years_ahead < era.most_years
    )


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
        stored["financial_notches"],
        Hazard(**arrays(stored["hazard"])),
        np.datetime64(stored["fitted_through"]),
        bankruptcy_share,
    )
