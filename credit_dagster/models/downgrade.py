"""The chance that the agencies' mean falls by a notch or more within twelve months."""

from collections.abc import Mapping

import numpy as np
from sklearn.linear_model import LogisticRegression

from credit_dagster.arrays import Array, daily_median, divide, log

HORIZON_DAYS = 365


def warning_inputs(known: Mapping[str, Array]) -> Array:
    """The inputs on a last axis, each of about unit scale and zero where it is unknown."""
    agency, year = known["agency_mean"], known["return_12m"].clip(-1.5, 1)
    inputs = (
        (known["blind_expected_state"] - agency).clip(-5, 5) / 1.5,
        (known["implied_state"] - agency).clip(-6, 6) / 2,
        (agency - 9) / 3,
        year / 0.3,
        (year - daily_median(year)) / 0.3,
        known["return_3m"].clip(-1, 0.5) / 0.15,
        (known["return_36m"] - known["return_12m"]).clip(-2, 1.5) / 0.5,
        log(known["equity_vol"] / 0.25).clip(-2, 2) / 0.4,
        log(divide(known["short_vol"], known["long_vol"])).clip(-1.5, 1.5) / 0.3,
        log(known["cds_spread_bp"] / known["earlier_spread_bp"]).clip(-2, 2) / 0.4,
        divide(known["ebit_mm"] - known["average_ebit_mm"], known["assets_mm"]).clip(-0.1, 0.1) / 0.03,
        # The fewer the agencies, the more one action moves their mean.
        (known["agency_count"] - 2.5) / 0.7,
        np.minimum(known["agency_watch"], 0) * 3,
        known["agency_outlook"] * 3,
        known["agency_momentum"] * 2,
    )
    return np.nan_to_num(np.stack(inputs, axis=-1))


def fit_downgrades(inputs: Array, fell: Array, least_events: int) -> Array | None:
    """Logistic coefficients, the intercept first; None with too few of either outcome.

    The penalty is strong because twelve overlapping months tell of each downgrade.
    """
    if min(fell.sum(), (~fell).sum()) < least_events:
        return None
    model = LogisticRegression(C=0.05, solver="newton-cholesky", tol=1e-5).fit(inputs, fell)
    return np.append(model.intercept_, model.coef_)


def downgrade_probability(inputs: Array, coefficients: Array) -> Array:
    return 1 / (1 + np.exp(-coefficients[0] - (inputs * coefficients[1:]).sum(axis=-1)))
