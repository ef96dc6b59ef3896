"""One year's hazard of bankruptcy, fitted under a Gaussian prior with its signs constrained.

    hazard = floor + exp(c0 + c1 x amount owed) x logistic(b0 + b . risk inputs)

The logistic says how distressed a firm is. The factor before it is how often a firm in full distress
files: one that owes little more often sells shares or fades away. The floor is given, not fitted.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import lsq_linear
from scipy.special import expit, log_expit

from credit_dagster.arrays import Array
from credit_dagster.models.default_inputs import INPUTS
from credit_dagster.models.sampling import thinned

PARAMETERS = (*INPUTS, "distress_intercept", "filing_intercept")
_RISKS, _OWED = slice(len(INPUTS) - 1), len(INPUTS) - 1
_DISTRESS_INTERCEPT, _FILING_INTERCEPT = -2, -1
_LEAST = np.array([0.0] * len(INPUTS) + [-np.inf] * 2)
_ROWS_PER_OUTCOME = 12
"""Twelve month ends tell of each filing, so each row counts as a twelfth of an observation."""


@dataclass(frozen=True)
class Outcomes:
    """Issuer-months, with what followed in a window of up to a year."""

    scores: Array
    """`INPUTS`, standardised, with none missing."""
    floor: Array
    years: Array
    """The length of the window."""
    filed: Array
    weights: Array | float = 1.0
    """How many issuer-months each row stands for."""

    def thinned(self, coefficients: Array, most_rows: int) -> "Outcomes":
        rows, weights = thinned(self.filed, total_hazard(coefficients, self.scores, self.floor), most_rows)
        return Outcomes(self.scores[rows], self.floor[rows], self.years[rows], self.filed[rows], weights)


@dataclass(frozen=True)
class Hazard:
    """`PARAMETERS` as a Gaussian belief: the most likely values, and the inverse of their covariance."""

    coefficients: Array
    precision: Array

    @classmethod
    def uninformed(cls) -> "Hazard":
        """A standard deviation of an input moves the log odds by about one."""
        coefficients, deviations = np.zeros(len(PARAMETERS)), np.ones(len(PARAMETERS))
        coefficients[_DISTRESS_INTERCEPT], deviations[_DISTRESS_INTERCEPT] = -5.0, 5.0
        return cls(coefficients, np.diag(deviations**-2))

    def updated(self, outcomes: Outcomes) -> "Hazard":
        """The posterior, by Fisher scoring with each step solved under the sign constraints."""

        def loss(coefficients: Array) -> float:
            expected = outcomes.years * total_hazard(coefficients, outcomes.scores, outcomes.floor)
            surprises = expected.copy()
            surprises[outcomes.filed] = -np.log(-np.expm1(-expected[outcomes.filed]))
            surprise = (outcomes.weights * surprises).sum()
            moved = coefficients - self.coefficients
            return float(surprise / _ROWS_PER_OUTCOME + moved @ self.precision @ moved / 2)

        coefficients, best = self.coefficients, loss(self.coefficients)
        for _ in range(100):
            gradient, information = _gradient_and_information(coefficients, outcomes)
            precision = self.precision + information
            gradient += self.precision @ (coefficients - self.coefficients)
            step = _constrained_step(gradient, precision, _LEAST - coefficients)
            while (tried := loss(coefficients + step)) > best and np.abs(step).max() > 1e-9:
                step /= 2
            coefficients, best = np.maximum(coefficients + step, _LEAST), tried
            if np.abs(step).max() < 1e-5:
                break
        return Hazard(coefficients, precision)


def _distress_logit(coefficients: Array, scores: Array) -> Array:
    return coefficients[_DISTRESS_INTERCEPT] + scores[..., _RISKS] @ coefficients[_RISKS]


def _log_filing_rate(coefficients: Array, scores: Array) -> Array:
    return coefficients[_FILING_INTERCEPT] + coefficients[_OWED] * scores[..., _OWED]


def total_hazard(coefficients: Array, scores: Array, floor: Array) -> Array:
    return floor + np.exp(_log_filing_rate(coefficients, scores)) * expit(
        _distress_logit(coefficients, scores)
    )


def _gradient_and_information(coefficients: Array, outcomes: Outcomes) -> tuple[Array, Array]:
    """Of the negative log likelihood."""
    scores, distress = outcomes.scores, expit(_distress_logit(coefficients, outcomes.scores))
    fitted = outcomes.years * np.exp(_log_filing_rate(coefficients, scores)) * distress
    odds = np.expm1(fitted + outcomes.years * outcomes.floor)
    through_logit = fitted * (1 - distress)
    derivatives = np.column_stack(
        [scores[:, _RISKS] * through_logit[:, None], scores[:, _OWED] * fitted, through_logit, fitted]
    )
    gradient = (outcomes.weights * np.where(outcomes.filed, -1 / odds, 1.0)) @ derivatives
    information = derivatives.T @ (derivatives * (outcomes.weights / odds)[:, None])
    return gradient / _ROWS_PER_OUTCOME, information / _ROWS_PER_OUTCOME


def _constrained_step(gradient: Array, precision: Array, least_step: Array) -> Array:
    """The minimum of the quadratic model, as a bounded least-squares problem."""
    root = np.linalg.cholesky(precision)
    return lsq_linear(root.T, -np.linalg.solve(root, gradient), (least_step, np.inf), method="bvls").x


def _mean_slope(rise: Array, run: Array, at_start: Array) -> Array:
    is_flat = np.abs(run) < 1e-6
    return np.where(is_flat, at_start, rise / np.where(is_flat, 1.0, run))


def contributions(coefficients: Array, scores: Array, floor: Array, average_floor: float) -> Array:
    """Each input's share of ln(hazard / the hazard of a firm with average inputs). The shares add up.

    Each curved step is replaced by its mean slope between the average firm and this one. The floor
    depends on the distance to default alone, so that input gets all of its effect.
    """
    logit, average_logit = _distress_logit(coefficients, scores), coefficients[_DISTRESS_INTERCEPT]
    through_logit = _mean_slope(
        log_expit(logit) - log_expit(average_logit), logit - average_logit, expit(-average_logit)
    )
    parts = scores * coefficients[: len(INPUTS)]
    parts[..., _RISKS] *= through_logit[..., None]

    floor_change = np.log(floor / average_floor)
    average_excess = coefficients[_FILING_INTERCEPT] + log_expit(average_logit) - np.log(average_floor)
    excess_change = parts.sum(axis=-1) - floor_change
    fitted_share = _mean_slope(
        np.logaddexp(0, average_excess + excess_change) - np.logaddexp(0, average_excess),
        excess_change,
        expit(average_excess),
    )
    parts *= fitted_share[..., None]
    parts[..., INPUTS.index("distance_to_default")] += (1 - fitted_share) * floor_change
    return parts
