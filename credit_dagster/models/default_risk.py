"""The chance of bankruptcy by each horizon: a fitted hazard above a floor from the agencies' record."""

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from credit_dagster.arrays import Array, divide
from credit_dagster.models import default_rates
from credit_dagster.models.default_inputs import WITH_PRICES, Inputs, missing_patterns
from credit_dagster.models.hazard import (
    INTERCEPTS,
    Hazard,
    Outcomes,
    contributions,
    logarithmic_mean,
    total_hazard,
)

HORIZONS = {"default_probability_3m": 0.25, "default_probability_6m": 0.5} | {
    column: float(year) for year, column in enumerate(default_rates.CURVE_COLUMNS, 1)
}
WINDOWS = list(pairwise([0.0, *HORIZONS.values()]))
"""The forward spans, in years, within each of which the hazard is constant."""
YEAR = np.timedelta64(365, "D")
FIRST_YEAR = slice(3)
"""Its windows."""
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

    def scores(self, inputs: Array, limits: Array) -> Array:
        """The inputs in standard deviations. A missing one is its expected value, given those that are known."""
        scores = ((inputs - self.means) / self.deviations).reshape(-1, len(self.means))
        patterns = missing_patterns(scores)
        # Several inputs are nearly collinear. The ridge keeps the estimates from leaning on their differences.
        covariance = self.correlations + 0.02 * np.eye(len(self.means))
        for pattern in np.unique(patterns[patterns > 0]):
            rows = np.flatnonzero(patterns == pattern)
            missing = np.isnan(scores[rows[0]])
            slopes = np.linalg.solve(covariance[~missing][:, ~missing], covariance[~missing][:, missing])
            scores[np.ix_(rows, missing)] = scores[np.ix_(rows, ~missing)] @ slopes
        return scores.clip(*(limits - self.means) / self.deviations).reshape(inputs.shape)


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


def chances_of(hazards: Array) -> dict[str, Array]:
    """Cumulative, for each of `HORIZONS`, from the expected filings in each of `WINDOWS`, on a first axis."""
    return dict(zip(HORIZONS, -np.expm1(-np.cumsum(hazards, axis=0)), strict=True))


def rating_hazards(states: Array, bankruptcy_share: float) -> Array:
    """The agencies' record for each state, as bankruptcies in each forward year."""
    return bankruptcy_share * default_rates.hazards_at(states, default_rates.published_hazards())


@dataclass(frozen=True)
class DefaultModel:
    inputs: Inputs
    standardiser: Standardiser
    anchor: Array
    """The slopes of the agency state on the first inputs' scores, and then its intercept."""
    financial_notches: float
    """How much better a financial firm is rated on the same inputs."""
    hazard: Hazard
    fitted_through: np.datetime64
    bankruptcy_share: float
    """Of defaults as the agencies count them."""

    @property
    def parameters(self) -> tuple[str, ...]:
        return (*self.inputs.names, *INTERCEPTS)

    def scores(self, inputs: Array) -> Array:
        """Standardised, with none missing, and without the helpers."""
        return self.standardiser.scores(inputs, self.inputs.limits)[..., : len(self.inputs.names)]

    def estimated(self, known: Mapping[str, Array]) -> dict[str, Array]:
        """Each input, or its expected value if it is unknown."""
        scaled = self.standardiser.scores(self.inputs.of(known), self.inputs.limits)
        inputs = scaled * self.standardiser.deviations + self.standardiser.means
        return {name: inputs[..., at] for at, name in enumerate(self.inputs.names)}

    def _notches(self, scores: Array) -> Array:
        return scores[..., : self.inputs.anchor_count] * self.anchor[:-1]

    def floors(self, scores: Array, is_financial: Array | bool = False) -> Array:
        """For each forward year, the bankruptcy hazard of the rating that goes with the inputs."""
        state = self._notches(scores).sum(axis=-1) + self.anchor[-1] - self.financial_notches * is_financial
        return rating_hazards(state.clip(_BEST_ANCHOR, _WORST_ANCHOR), self.bankruptcy_share)

    def hazards(self, scores: Array, is_financial: Array | bool = False) -> Array:
        """The expected filings in each of `WINDOWS`, on a first axis."""
        floors = self.floors(scores, is_financial)
        return np.array(
            [
                (end - start)
                * total_hazard(self.hazard.at((start + end) / 2), scores, floors[..., int(start)])
                for start, end in WINDOWS
            ]
        )

    def chances(self, scores: Array, is_financial: Array | bool = False) -> dict[str, Array]:
        return chances_of(self.hazards(scores, is_financial))

    def explain(self, scores: Array, is_financial: Array | bool = False) -> tuple[float, Array]:
        """The log of the first year's hazard for a firm with average inputs, and what each input adds to it.

        The floor's effect is shared among the inputs as their notches are.
        """
        average, notches = np.zeros(scores.shape[-1]), self._notches(scores)
        total, baseline = self.floors(scores, is_financial)[..., 0], float(self.floors(average)[0])
        lift = np.where(is_financial, -self.financial_notches / self.inputs.anchor_count, 0)
        notches = notches + lift[..., None]
        shares = np.nan_to_num(divide(notches, notches.sum(axis=-1, keepdims=True)))
        changes = np.zeros(scores.shape)
        changes[..., : self.inputs.anchor_count] = (total - baseline)[..., None] * shares
        for start, end in WINDOWS[FIRST_YEAR]:
            coefficients = self.hazard.at((start + end) / 2)
            own, usual = ((end - start) * total_hazard(coefficients, each, 0.0) for each in (scores, average))
            changes += logarithmic_mean(own, usual)[..., None] * contributions(coefficients, scores)
            total, baseline = total + own, baseline + float(usual)
        return float(np.log(baseline)), changes / logarithmic_mean(total, baseline)[..., None]

    def scored(self, months: IssuerMonths) -> ScoredMonths:
        scores = self.scores(months.inputs)
        return ScoredMonths(months.days, scores, self.floors(scores), months.filed_on)

    def updated(self, windows: Iterable[Outcomes], most_rows: int | None = None) -> "DefaultModel":
        """With this model as the prior. A window with over `most_rows` is thinned."""
        if most_rows:
            windows = (window.thinned(self.hazard.at(window.years_ahead), most_rows) for window in windows)
        return replace(self, hazard=self.hazard.updated([window for window in windows if len(window.filed)]))

    def as_json(self) -> dict[str, Any]:
        return {
            "parameters": self.parameters,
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
    """The agency states that the floor is fitted to. NaN for the rest."""
    last: np.datetime64
    most_years: float
    """The longest horizon that may be fitted on it."""

    def where(self, keep: Array) -> "Era":
        return replace(self, months=self.months.where(keep), anchor_states=self.anchor_states[keep])


def fit_model(
    spec: Inputs, eras: Sequence[Era], financial_inputs: Array, bankruptcy_share: float
) -> DefaultModel:
    """A model from nothing. The inputs of financial firms only set their level."""
    from sklearn.linear_model import LinearRegression

    inputs = np.concatenate([era.months.inputs for era in eras])
    states = np.concatenate([era.anchor_states for era in eras])
    standardiser = Standardiser.of(inputs)
    anchors, financials = (
        standardiser.scores(rows[np.isfinite(rows[:, 0])], spec.limits)[:, : spec.anchor_count]
        for rows in (inputs[np.isfinite(states)], financial_inputs)
    )
    line = LinearRegression(positive=True).fit(anchors, states[np.isfinite(states + inputs[:, 0])])
    anchor = np.append(line.coef_, line.intercept_)
    notches = float(np.median(line.predict(financials))) - _MEDIAN_FINANCIAL
    hazard, last = Hazard.uninformed(len(spec.names)), max(era.last for era in eras)
    prior = DefaultModel(spec, standardiser, anchor, notches, hazard, last, bankruptcy_share)
    return prior.updated(
        window
        for era in eras
        for window in prior.scored(era.months).outcomes(
            era.months.days.min(), era.last, era.months.days.min()
        )
        if window.years_ahead < era.most_years
    )


def shipped_file(spec: Inputs) -> Path:
    return Path(__file__).with_name(f"default_risk_{spec.model}.json")


@cache
def shipped_model(bankruptcy_share: float, spec: Inputs = WITH_PRICES) -> DefaultModel:
    stored = json.loads(shipped_file(spec).read_text(encoding="utf-8"))
    if tuple(stored["parameters"]) != (*spec.names, *INTERCEPTS):
        raise RuntimeError(f"{shipped_file(spec).name} is for other inputs; fit it again")

    def arrays(lists: dict[str, Any]) -> dict[str, Array]:
        return {name: np.array(values) for name, values in lists.items()}

    return DefaultModel(
        spec,
        Standardiser(**arrays(stored["standardiser"])),
        np.array(stored["anchor"]),
        stored["financial_notches"],
        Hazard(**arrays(stored["hazard"])),
        np.datetime64(stored["fitted_through"]),
        bankruptcy_share,
    )
