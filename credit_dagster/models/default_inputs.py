"""What the default model observes. No input reads another issuer, an agency or the level of a share price."""

from collections.abc import Mapping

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
_USUAL_DEFAULT_POINT, _LEAST_DEFAULT_POINT = 0.25, 0.05
"""As shares of total liabilities."""


def without_misscaled_statements(known: Mapping[str, Array]) -> dict[str, Array]:
    """Assets under 1/200 of the market cap are in the wrong unit, and would make any firm look safe."""
    is_misscaled = known["equity_value_mm"] > _OUT_OF_SCALE * known["assets_mm"]
    return {**known} | {line: np.where(is_misscaled, np.nan, known[line]) for line in STATEMENT_LINES}


def _first_known(*candidates: Array) -> Array:
    chosen = candidates[0]
    for candidate in candidates[1:]:
        chosen = np.where(np.isnan(chosen), candidate, chosen)
    return chosen


def _distance(known: Mapping[str, Array], volatility: Array) -> Array:
    """KMV's distance by its default conventions, with liabilities standing in for blank or tiny debt."""
    liabilities = known["liabilities_mm"]
    from_debt = known["short_debt_mm"] + known["long_debt_mm"] / 2
    default_point = _first_known(from_debt, _USUAL_DEFAULT_POINT * liabilities)
    default_point = np.fmax(default_point, _LEAST_DEFAULT_POINT * liabilities)
    solved = solve_merton(known["equity_value_mm"], volatility, default_point, known["risk_free_rate"])
    return solved.distance_to_default


def default_inputs(known: Mapping[str, Array]) -> Array:
    """`INPUTS` and `HELPERS` on a last axis, NaN where unknown, from panels named after the warehouse's columns."""
    equity, assets, liabilities = known["equity_value_mm"], known["assets_mm"], known["liabilities_mm"]
    year, quarter, month = (log(known[name]) for name in VOLATILITIES)
    recent = [volatility.clip(*BOUNDS["recent_volatility"]) for volatility in (quarter, month)]
    uncovered_interest = np.nan_to_num(known["interest_mm"]) - known["ebit_mm"]
    inputs = {
        "distance_to_default": -np.arcsinh(_distance(known, np.exp(_first_known(year, quarter, month))) / 2),
        "market_leverage": log(liabilities / equity),
        "recent_volatility": _first_known((recent[0] + recent[1]) / 2, *recent, year),
        "share_return": -known["return_12m"],
        "interest_shortfall": np.tanh(divide(uncovered_interest, 0.05 * assets)),
        "net_loss": -divide(known["net_income_mm"], assets),
        "debt_to_assets": divide(known["short_debt_mm"] + known["long_debt_mm"], assets),
        "cash_shortfall": np.arcsinh((known["current_liabilities_mm"] - known["cash_mm"]) / equity),
        "amount_owed": log(liabilities),
        "market_cap": log(equity),
        "operating_loss": divide(uncovered_interest, assets),
    }
    return np.stack([inputs[name] for name in (*INPUTS, *HELPERS)], axis=-1).clip(LOWEST, HIGHEST)


def missing_patterns(inputs: Array) -> Array:
    """A bit for each input that is unknown, the first input in the lowest."""
    return np.isnan(inputs) @ (1 << np.arange(inputs.shape[-1]))


def missing_names(pattern: int) -> str:
    return ", ".join(name for bit, name in enumerate(INPUTS) if pattern >> bit & 1)
