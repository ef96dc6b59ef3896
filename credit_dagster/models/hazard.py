"""The hazard of bankruptcy at each forward time, fitted under a Gaussian prior with its signs constrained.

    hazard = floor + exp(c0 + c1 x amount owed) x logistic(b0 + b . risk inputs)

The logistic says how distressed a firm is. The factor before it is how often a firm in full distress
files: one that owes little more often sells shares or fades away. The floor is given, not fitted.

Each coefficient moves smoothly from a near value to a far one: at t years ahead the near one weighs exp(-t).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit, exprel, log_expit

from credit_dagster.arrays import Array
from credit_dagster.models.sampling import thinned

INTERCEPTS = ("distress_intercept", "filing_intercept")
"""The parameters are the risk inputs, the amount owed, and these."""
_RISKS, _OWED, _DISTRESS_INTERCEPT, _FILING_INTERCEPT = slice(-3), -3, -2, -1
_NEAR_TO_FAR = 0.5
"""The prior correlation of a coefficient's near and far values."""
_ROWS_PER_OUTCOME = 12
"""Twelve month ends tell of each filing, so each row counts as a twelfth of an observation."""


@dataclass(frozen=True)
class Outcomes:
    """Issuer-months, with what followed in a window of up to a year."""

    scores: Array
    """The inputs, standardised, with none missing. The amount owed comes last."""
    floor: Array
    years: Array
    """The length of the window."""
    filed: Array
    years_ahead: float
    """The middle of the window."""
    weights: Array | float = 1.0
    """How many issuer-months each row stands for."""

    def thinned(self, coefficients: Array, most_rows: int) -> "Outcomes":
        rows, weights = thinned(self.filed, total_hazard(coefficients, self.scores, self.floor), most_rows)
        kept = {name: getattr(self, name)[rows] for name in ("scores", "floor", "years", "filed")}
        return replace(self, **kept, weights=weights)

    def surprise(self, coefficients: Array) -> float:
        """The negative log likelihood."""
        surprises = self.years * total_hazard(coefficients, self.scores, self.floor)
        surprises[self.filed] = -np.log(-np.expm1(-surprises[self.filed]))
        return float((self.weights * surprises).sum() / _ROWS_PER_OUTCOME)


@dataclass(frozen=True)
class Hazard:
    """The near and then the far parameters as a Gaussian belief: its mode, and its inverse covariance."""

    coefficients: Array
    precision: Array

    @classmethod
    def uninformed(cls, input_count: int) -> "Hazard":
        """A standard deviation of an input moves the log odds by about one."""
        count = input_count + len(INTERCEPTS)
        coefficients, deviations = np.zeros(count), np.ones(count)
        coefficients[_DISTRESS_INTERCEPT], deviations[_DISTRESS_INTERCEPT] = -5.0, 5.0
        correlations = np.array([[1, _NEAR_TO_FAR], [_NEAR_TO_FAR, 1]])
        return cls(np.tile(coefficients, 2), np.kron(np.linalg.inv(correlations), np.diag(deviations**-2)))

    def blend(self, years_ahead: float) -> Array:
        """The matrix that turns the near and far values into the coefficients at a forward time."""
        nearness = np.exp(-years_ahead)
        return np.kron([nearness, 1 - nearness], np.eye(len(self.coefficients) // 2))

    def at(self, years_ahead: float) -> Array:
        return self.blend(years_ahead) @ self.coefficients

    def updated(self, windows: Sequence[Outcomes]) -> "Hazard":
        """The posterior, by Fisher scoring with each step solved under the sign constraints."""
        blends = [self.blend(window.years_ahead) for window in windows]
        signed = np.zeros(len(self.coefficients) // 2 - len(INTERCEPTS))
        least = np.tile([*signed, -np.inf, -np.inf], 2)

        def loss(coefficients: Array) -> float:
            surprise = sum(
                window.surprise(mix @ coefficients) for window, mix in zip(windows, blends, strict=True)
            )
            moved = coefficients - self.coefficients
            return float(surprise + moved @ self.precision @ moved / 2)

        coefficients, best = self.coefficients, loss(self.coefficients)
        for _ in range(100):
            gradient, precision = self.precision @ (coefficients - self.coefficients), self.precision.copy()
            for window, mix in zip(windows, blends, strict=True):
                slopes, information = _gradient_and_information(mix @ coefficients, window)
                gradient += slopes @ mix
                precision += mix.T @ information @ mix
            step = _constrained_step(gradient, precision, least - coefficients)
            while (tried := loss(coefficients + step)) > best and np.abs(step).max() > 1e-9:
                step /= 2
            coefficients, best = np.maximum(coefficients + step, least), tried
            if np.abs(step).max() < 1e-5:
                break
        return Hazard(coefficients, precision)


def _distress_logit(coefficients: Array, scores: Array) -> Array:
    return coefficients[_DISTRESS_INTERCEPT] + scores[..., :-1] @ coefficients[_RISKS]


def _log_filing_rate(coefficients: Array, scores: Array) -> Array:
    return coefficients[_FILING_INTERCEPT] + coefficients[_OWED] * scores[..., -1]


def total_hazard(coefficients: Array, scores: Array, floor: Array | float) -> Array:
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
        [scores[:, :-1] * through_logit[:, None], scores[:, -1] * fitted, through_logit, fitted]
    )
    gradient = (outcomes.weights * np.where(outcomes.filed, -1 / odds, 1.0)) @ derivatives
    information = derivatives.T @ (derivatives * (outcomes.weights / odds)[:, None])
    return gradient / _ROWS_PER_OUTCOME, information / _ROWS_PER_OUTCOME


def _constrained_step(gradient: Array, precision: Array, least_step: Array) -> Array:
    """The minimum of the quadratic model, as a bounded least-squares problem."""
    root = np.linalg.cholesky(precision)
    from scipy.optimize import lsq_linear

    return lsq_linear(root.T, -np.linalg.solve(root, gradient), (least_step, np.inf), method="bvls").x


def logarithmic_mean(one: Array, other: Array | float) -> Array:
    """(a - b) / ln(a / b). With it as the weight, the log changes of a sum's terms add up to the sum's own."""
    return other * exprel(np.log(one / other))


def contributions(coefficients: Array, scores: Array) -> Array:
    """Each input's share of ln(fitted hazard / that of a firm with average inputs). The shares add up.

    The logistic's curve is replaced by its mean slope between the average firm and this one.
    """
    logit, average_logit = _distress_logit(coefficients, scores), coefficients[_DISTRESS_INTERCEPT]
    rise, run = log_expit(logit) - log_expit(average_logit), logit - average_logit
    is_flat = np.abs(run) < 1e-6
    mean_slope = np.where(is_flat, expit(-average_logit), rise / np.where(is_flat, 1.0, run))
    parts = scores * coefficients[: -len(INTERCEPTS)]
    parts[..., :-1] *= mean_slope[..., None]
    return parts
