"""Each issuer's chance of bankruptcy from the model that fits what is known of it, with the reasons.

A listed firm has the model with prices. An unlisted one has the model on statements, which two things can
only make worse: its last share price, for a time, and what the agencies and the CDS market say.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from credit_dagster.arrays import Array
from credit_dagster.models.default_inputs import WITH_PRICES, missing_patterns, names_in
from credit_dagster.models.default_risk import FIRST_YEAR, WINDOWS, DefaultModel, rating_hazards
from credit_dagster.models.statement_inputs import STATEMENTS_ALONE

MODELS = (WITH_PRICES.model, STATEMENTS_ALONE.model, "rating")
DRIVERS = tuple(
    dict.fromkeys((*WITH_PRICES.names, *STATEMENTS_ALONE.names, "last_share_price", "rating_or_cds"))
)
MISSING_NAMES = [
    names_in(pattern, spec.names)
    for spec in (WITH_PRICES, STATEMENTS_ALONE)
    for pattern in range(1 << len(spec.names))
]
_LEAST_FIRMS = 30
"""A shorter list is filled up with firms at the shipped level, so that its own risk is not scaled away."""
_SHIPPED_HAZARD = 0.01
"""About the yearly rate of bankruptcy in the years that the models were fitted on."""


@dataclass(frozen=True)
class Forecast:
    """For some issuer-days. All is NaN where nothing is known."""

    hazards: Array
    """The expected filings in each of `WINDOWS`, on a first axis."""
    model: Array
    """Positions in `MODELS`."""
    missing: Array
    """Positions in `MISSING_NAMES`; NaN if no input was estimated."""
    baseline: Array
    drivers: dict[str, Array]
    """With the baseline, they add up to the log of the first year's hazard."""

    @classmethod
    def unknown(cls, shape: tuple[int, ...]) -> "Forecast":
        model, missing, baseline = np.full((3, *shape), np.nan)
        drivers = {name: np.zeros(shape) for name in DRIVERS}
        return cls(np.full((len(WINDOWS), *shape), np.nan), model, missing, baseline, drivers)

    def read(self, model: DefaultModel, known: Mapping[str, Array], cells: Array) -> Array:
        """Put a model's forecast in those of some cells that have any of its inputs, and return which."""
        spec = model.inputs
        inputs = spec.of({name: values[cells] for name, values in known.items()})
        has_any, cells = spec.has_any(inputs), cells.copy()
        cells[cells], inputs = has_any, inputs[has_any]
        scores, is_financial = model.scores(inputs), known["is_financial"][cells]
        self.hazards[:, cells] = model.hazards(scores, is_financial)
        self.model[cells] = MODELS.index(spec.model)
        patterns = missing_patterns(inputs[:, : len(spec.names)])
        first_name = 0 if spec is WITH_PRICES else 1 << len(WITH_PRICES.names)
        self.missing[cells] = np.where(patterns > 0, first_name + patterns, np.nan)
        self.baseline[cells], parts = model.explain(scores, is_financial)
        effects = dict(zip(spec.names, parts.T, strict=True))
        for name, values in self.drivers.items():
            values[cells] = effects.get(name, 0.0)
        return cells

    def raise_to(self, driver: str, least: Array, cells: Array) -> None:
        before = self.hazards[:, cells]
        after = self.hazards[:, cells] = np.fmax(before, least)
        self.drivers[driver][cells] = np.log(after[FIRST_YEAR].sum(axis=0) / before[FIRST_YEAR].sum(axis=0))


@dataclass(frozen=True)
class Forecaster:
    with_prices: DefaultModel
    statements_alone: DefaultModel
    level: float
    """The factor on the hazards from statements."""
    band_notches: int
    """How much better than its rating an unlisted firm's statements may make it look."""

    def forecast(self, known: Mapping[str, Array]) -> Forecast:
        """From panels named after the warehouse's columns, with `outside_state` for the rating or the CDS."""
        forecast, is_unlisted = Forecast.unknown(known["present"].shape), known["is_unlisted"] == 1
        forecast.read(self.with_prices, known, (known["is_unlisted"] == 0) | (known["price_weight"] > 0))
        if is_unlisted.any():
            self._from_statements(forecast, known, is_unlisted)
            self._from_outside(forecast, known["outside_state"], is_unlisted)
        return forecast

    def _from_statements(self, forecast: Forecast, known: Mapping[str, Array], is_unlisted: Array) -> None:
        by_last_price = forecast.hazards.copy()
        cells = forecast.read(self.statements_alone, known, is_unlisted)
        forecast.hazards[:, cells] *= self.level
        forecast.baseline[cells] += np.log(self.level)
        weight = known["price_weight"][cells]
        faded = by_last_price[:, cells] ** weight * forecast.hazards[:, cells] ** (1 - weight)
        forecast.raise_to("last_share_price", faded, cells)

    def _from_outside(self, forecast: Forecast, state: Array, is_unlisted: Array) -> None:
        is_rated = is_unlisted & np.isfinite(state)
        has_only_that = is_rated & np.isnan(forecast.model)
        others = is_rated & ~has_only_that
        forecast.raise_to("rating_or_cds", self._at_rating(state[others] - self.band_notches), others)
        hazards = forecast.hazards[:, has_only_that] = self._at_rating(state[has_only_that])
        forecast.model[has_only_that] = MODELS.index("rating")
        baseline, _ = self.statements_alone.explain(np.zeros(len(STATEMENTS_ALONE.names)))
        forecast.baseline[has_only_that] = baseline
        forecast.drivers["rating_or_cds"][has_only_that] = np.log(hazards[FIRST_YEAR].sum(axis=0)) - baseline

    def _at_rating(self, states: Array) -> Array:
        by_year = rating_hazards(states, self.with_prices.bankruptcy_share)
        return np.array([(end - start) * by_year[..., int(start)] for start, end in WINDOWS])


def level_for(default_rate: float, bankruptcy_share: float, first_year: Array, firm_count: int) -> float:
    """The factor on some issuer-months' hazards of bankruptcy that makes their mean chance of any default a rate."""
    from scipy.optimize import brentq

    own_weight = min(firm_count / _LEAST_FIRMS, 1)
    hazards = np.append(first_year, _SHIPPED_HAZARD) / bankruptcy_share
    weights = np.append(np.full(len(first_year), own_weight / max(len(first_year), 1)), 1 - own_weight)

    def excess(log_level: float) -> float:
        return float(weights @ -np.expm1(-np.exp(log_level) * hazards) - default_rate)

    return float(np.exp(brentq(excess, -20, 20, xtol=1e-13)))
