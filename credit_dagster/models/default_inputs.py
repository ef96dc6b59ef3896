"""What the default model observes. No input reads another issuer, an agency or the level of a share price."""

from collections.abc import Mapping, Sequence

import numpy as np

from credit_dagster.arrays import Array, divide, log
from credit_dagster.models.merton import solve_merton

RISK_INPUTS = (
    "distance_to_default",
    "market_leverage",
    "recent_volatility",
    "share_return",
    "interest_shortfall",
    "net_loss",
    "debt_to_assets",
    "cash_shortfall",
)
"""Each is turned so that higher is riskier, which lets one constraint keep every sign."""
INPUTS = (*RISK_INPUTS, "amount_owed")
HELPERS = ("market_cap", "operating_loss")
"""These have no coefficient. They only help to estimate an input that is missing."""
BOUNDS = {
    "distance_to_default": (-np.arcsinh(40 / 2), np.arcsinh(2 / 2)),
    "market_leverage": (-4, 4),
    "recent_volatility": (-2, 0.5),
    "share_return": (-1, 3),
    "interest_shortfall": (-1, 1),
    "net_loss": (-0.1, 0.4),
    "debt_to_assets": (0, 1),
    "cash_shortfall": (-1, 3),
    "amount_owed": (1, 9),
    "market_cap": (1, 12),
    "operating_loss": (-0.1, 0.4),
}
LOWEST, HIGHEST = np.array([BOUNDS[name] for name in (*INPUTS, *HELPERS)]).T
STATEMENT_LINES = (
    *("short_debt_mm", "long_debt_mm", "assets_mm", "liabilities_mm", "cash_mm", "current_liabilities_mm"),
    *("ebit_mm", "interest_mm", "net_income_mm"),
)
VOLATILITIES = ("equity_vol", "short_vol", "month_vol")
_OUT_OF_SCALE = 200
_LEAST_DEFAULT_POINT = 0.05
"""As a share of total liabilities."""
_USUAL_CURRENT_SHARE, _USUAL_SHORT_DEBT, _USUAL_LONG_DEBT, USUAL_RATE = 0.4, 0.14, 0.73, 0.05
"""Current liabilities over all, short-term debt over current ones, long-term debt over the rest, and interest."""
OTHER_LIABILITIES_WEIGHT = 0.1
"""The share of a financial firm's deposits, reserves and other liabilities that counts as debt falling due."""


def without_misscaled_statements(known: Mapping[str, Array]) -> dict[str, Array]:
    """Assets under 1/200 of the market cap would make any firm look safe. With no jump to blame, they go."""
    is_misscaled = known["equity_value_mm"] > _OUT_OF_SCALE * known["assets_mm"]
    return {**known} | {line: np.where(is_misscaled, np.nan, known[line]) for line in STATEMENT_LINES}


def _first_known(*candidates: Array) -> Array:
    chosen = candidates[0]
    for candidate in candidates[1:]:
        chosen = np.where(np.isnan(chosen), candidate, chosen)
    return chosen


def other_liabilities(known: Mapping[str, Array]) -> Array:
    return np.maximum(
        known["liabilities_mm"] - np.nan_to_num(known["short_debt_mm"] + known["long_debt_mm"]), 0
    )


def _as_a_financial(known: Mapping[str, Array]) -> dict[str, Array]:
    """Its balance sheet with most other liabilities set against the assets. EBIT and current items mean nothing."""
    counted = OTHER_LIABILITIES_WEIGHT * other_liabilities(known)
    left_out, unknown = other_liabilities(known) - counted, np.full(counted.shape, np.nan)
    return dict.fromkeys(("ebit_mm", "current_liabilities_mm"), unknown) | {
        "short_debt_mm": np.nan_to_num(known["short_debt_mm"]) + counted,
        "long_debt_mm": np.nan_to_num(known["long_debt_mm"]),
        "liabilities_mm": known["liabilities_mm"] - left_out,
        "assets_mm": np.maximum(known["assets_mm"] - left_out, counted),
    }


def _debt(known: Mapping[str, Array]) -> tuple[Array, Array]:
    """Short- and long-term. Where they were never known, they are the usual shares of the liabilities."""
    liabilities = known["liabilities_mm"]
    current = np.minimum(
        _first_known(known["current_liabilities_mm"], _USUAL_CURRENT_SHARE * liabilities), liabilities
    )
    return (
        _first_known(known["short_debt_mm"], _USUAL_SHORT_DEBT * current),
        _first_known(known["long_debt_mm"], _USUAL_LONG_DEBT * (liabilities - current)),
    )


def _distance(known: Mapping[str, Array], default_point: Array, volatility: Array) -> Array:
    """KMV's distance by its default conventions, with liabilities standing in for tiny debt."""
    default_point = np.fmax(default_point, _LEAST_DEFAULT_POINT * known["liabilities_mm"])
    solved = solve_merton(known["equity_value_mm"], volatility, default_point, known["risk_free_rate"])
    return solved.distance_to_default


def default_inputs(known: Mapping[str, Array]) -> Array:
    """`INPUTS` and `HELPERS` on a last axis, NaN where unknown, from panels named after the warehouse's columns."""
    inputs = _unbounded_inputs(known)
    return np.stack([inputs[name] for name in (*INPUTS, *HELPERS)], axis=-1).clip(LOWEST, HIGHEST)


def plain_values(known: Mapping[str, Array]) -> dict[str, Array]:
    """The figure behind each of `INPUTS`, as an analyst would quote it."""
    inputs = _unbounded_inputs(known)
    return {
        "distance_to_default": -2 * np.sinh(inputs["distance_to_default"]),
        "market_leverage": np.exp(inputs["market_leverage"]),
        "recent_volatility": _first_known(
            (known["short_vol"] * known["month_vol"]) ** 0.5, np.exp(inputs["recent_volatility"])
        ),
        "share_return": np.expm1(-inputs["share_return"]),
        "interest_shortfall": np.where(
            known["is_financial"] == 1, np.nan, divide(known["ebit_mm"], known["interest_mm"])
        ),
        "net_loss": -inputs["net_loss"],
        "debt_to_assets": inputs["debt_to_assets"],
        "cash_shortfall": np.sinh(inputs["cash_shortfall"]),
        "amount_owed": np.exp(inputs["amount_owed"]),
    }


def _unbounded_inputs(known: Mapping[str, Array]) -> dict[str, Array]:
    if (is_financial := known["is_financial"] == 1).any():
        own = _as_a_financial(known)
        known = {**known} | {line: np.where(is_financial, own[line], known[line]) for line in own}
    equity, assets, liabilities = known["equity_value_mm"], known["assets_mm"], known["liabilities_mm"]
    short_debt, long_debt = _debt(known)
    year, quarter, month = (log(known[name]) for name in VOLATILITIES)
    recent = [volatility.clip(*BOUNDS["recent_volatility"]) for volatility in (quarter, month)]
    interest = _first_known(known["interest_mm"], USUAL_RATE * (short_debt + long_debt))
    uncovered_interest = np.nan_to_num(interest) - known["ebit_mm"]
    distance = _distance(known, short_debt + long_debt / 2, np.exp(_first_known(year, quarter, month)))
    has_debt_ratio = np.isfinite(known["long_debt_mm"]) & ~is_financial
    return {
        "distance_to_default": -np.arcsinh(distance / 2),
        "market_leverage": log(liabilities / equity),
        "recent_volatility": _first_known((recent[0] + recent[1]) / 2, *recent, year),
        "share_return": -known["return_12m"],
        "interest_shortfall": np.tanh(divide(uncovered_interest, 0.05 * assets)),
        "net_loss": -divide(known["net_income_mm"], assets),
        "debt_to_assets": np.where(has_debt_ratio, divide(short_debt + long_debt, assets), np.nan),
        "cash_shortfall": np.arcsinh((known["current_liabilities_mm"] - known["cash_mm"]) / equity),
        "amount_owed": log(liabilities),
        "market_cap": log(equity),
        "operating_loss": divide(uncovered_interest, assets),
    }


def missing_patterns(inputs: Array) -> Array:
    """A bit for each input that is unknown, the first input in the lowest."""
    return np.isnan(inputs) @ (1 << np.arange(inputs.shape[-1]))


def names_in(pattern: int, names: Sequence[str]) -> str:
    return ", ".join(name for bit, name in enumerate(names) if pattern >> bit & 1)
