"""What the default models observe. No input reads another issuer, an agency or the level of a share price."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from credit_dagster.arrays import Array, divide, first_known, log
from credit_dagster.models.merton import solve_merton


@dataclass(frozen=True, eq=False)
class Inputs:
    """Those of one model. Each is turned so that higher is riskier, which lets one constraint keep every sign."""

    model: str
    bounds: Mapping[str, tuple[float, float]]
    """Of the inputs that have a coefficient, with the amount owed last."""
    helper_bounds: Mapping[str, tuple[float, float]]
    """Helpers only serve to estimate an input that is missing."""
    unbounded: Callable[[Mapping[str, Array]], dict[str, Array]]
    anchor_count: int
    """How many of the first inputs give the agency rating behind the floor."""

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.bounds)

    @property
    def limits(self) -> Array:
        """The lowest values of the inputs and helpers, and the highest."""
        return np.array([*self.bounds.values(), *self.helper_bounds.values()]).T

    def of(self, known: Mapping[str, Array]) -> Array:
        """The inputs and helpers on a last axis, NaN where unknown, from panels named after the warehouse's columns."""
        inputs = self.unbounded(known)
        return np.stack([inputs[name] for name in (*self.bounds, *self.helper_bounds)], -1).clip(*self.limits)

    def has_any(self, inputs: Array) -> Array:
        return np.isfinite(inputs[..., : len(self.bounds)]).sum(axis=-1) > 0


STATEMENT_LINES = (
    *("short_debt_mm", "long_debt_mm", "assets_mm", "liabilities_mm", "cash_mm", "current_liabilities_mm"),
    *("ebit_mm", "interest_mm", "net_income_mm", "revenue_mm", "current_assets_mm"),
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


def other_liabilities(known: Mapping[str, Array]) -> Array:
    return np.maximum(
        known["liabilities_mm"] - np.nan_to_num(known["short_debt_mm"] + known["long_debt_mm"]), 0
    )


def with_financials_netted(known: Mapping[str, Array]) -> Mapping[str, Array]:
    """Most of a financial firm's other liabilities are set against its assets. EBIT and current items mean nothing."""
    if not (is_financial := known["is_financial"] == 1).any():
        return known
    counted = OTHER_LIABILITIES_WEIGHT * other_liabilities(known)
    left_out = other_liabilities(known) - counted
    netted = dict.fromkeys(("ebit_mm", "current_assets_mm", "current_liabilities_mm"), np.nan) | {
        "short_debt_mm": np.nan_to_num(known["short_debt_mm"]) + counted,
        "long_debt_mm": np.nan_to_num(known["long_debt_mm"]),
        "liabilities_mm": known["liabilities_mm"] - left_out,
        "assets_mm": np.maximum(known["assets_mm"] - left_out, counted),
    }
    return {**known} | {line: np.where(is_financial, netted[line], known[line]) for line in netted}


def _debt(known: Mapping[str, Array]) -> tuple[Array, Array]:
    """Short- and long-term. Where they were never known, they are the usual shares of the liabilities."""
    liabilities = known["liabilities_mm"]
    current = np.minimum(
        first_known(known["current_liabilities_mm"], _USUAL_CURRENT_SHARE * liabilities), liabilities
    )
    return (
        first_known(known["short_debt_mm"], _USUAL_SHORT_DEBT * current),
        first_known(known["long_debt_mm"], _USUAL_LONG_DEBT * (liabilities - current)),
    )


def default_point_of(known: Mapping[str, Array]) -> Array:
    """By KMV's default conventions, with liabilities standing in for tiny debt."""
    short_debt, long_debt = _debt(known)
    return np.fmax(short_debt + long_debt / 2, _LEAST_DEFAULT_POINT * known["liabilities_mm"])


def listed_twins(known: Mapping[str, Array], estimated: Mapping[str, Array]) -> dict[str, Array]:
    """The firms as if all were listed, with the market figures that their estimated inputs stand for."""
    liabilities = with_financials_netted(known)["liabilities_mm"]
    figures = dict.fromkeys(VOLATILITIES, np.exp(estimated["recent_volatility"])) | {
        "equity_value_mm": liabilities / np.exp(estimated["market_leverage"]),
        "return_12m": -estimated["share_return"],
    }
    filled = {name: first_known(known[name], values) for name, values in figures.items()}
    return {**known} | filled | {"is_unlisted": 0 * known["is_unlisted"]}


def plain_values(known: Mapping[str, Array]) -> dict[str, Array]:
    """The figure behind each input of `WITH_PRICES`, as an analyst would quote it."""
    inputs = _unbounded_inputs(known)
    return {
        "distance_to_default": -2 * np.sinh(inputs["distance_to_default"]),
        "market_leverage": np.exp(inputs["market_leverage"]),
        "recent_volatility": first_known(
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


def statement_ratios(known: Mapping[str, Array]) -> dict[str, Array]:
    """The inputs and helpers that both models read."""
    assets, debt = known["assets_mm"], np.add(*_debt(known))
    interest = first_known(known["interest_mm"], USUAL_RATE * debt)
    uncovered_interest = np.nan_to_num(interest) - known["ebit_mm"]
    has_debt_ratio = np.isfinite(known["long_debt_mm"]) & (known["is_financial"] != 1)
    return {
        "interest_shortfall": np.tanh(divide(uncovered_interest, 0.05 * assets)),
        "net_loss": -divide(known["net_income_mm"], assets),
        "debt_to_assets": np.where(has_debt_ratio, divide(debt, assets), np.nan),
        "amount_owed": log(known["liabilities_mm"]),
        "operating_loss": divide(uncovered_interest, assets),
    }


def _unbounded_inputs(known: Mapping[str, Array]) -> dict[str, Array]:
    known = with_financials_netted(known)
    equity = known["equity_value_mm"]
    year, quarter, month = (log(known[name]) for name in VOLATILITIES)
    recent = [volatility.clip(*WITH_PRICES.bounds["recent_volatility"]) for volatility in (quarter, month)]
    volatility = np.exp(first_known(year, quarter, month))
    distance = solve_merton(
        equity, volatility, default_point_of(known), known["risk_free_rate"]
    ).distance_to_default
    return statement_ratios(known) | {
        "distance_to_default": -np.arcsinh(distance / 2),
        "market_leverage": log(known["liabilities_mm"] / equity),
        "recent_volatility": first_known((recent[0] + recent[1]) / 2, *recent, year),
        "share_return": -known["return_12m"],
        "cash_shortfall": np.arcsinh((known["current_liabilities_mm"] - known["cash_mm"]) / equity),
        "market_cap": log(equity),
    }


WITH_PRICES = Inputs(
    "share_price",
    {
        "distance_to_default": (-np.arcsinh(40 / 2), np.arcsinh(2 / 2)),
        "market_leverage": (-4, 4),
        "recent_volatility": (-2, 0.5),
        "share_return": (-1, 3),
        "interest_shortfall": (-1, 1),
        "net_loss": (-0.1, 0.4),
        "debt_to_assets": (0, 1),
        "cash_shortfall": (-1, 3),
        "amount_owed": (1, 9),
    },
    {"market_cap": (1, 12), "operating_loss": (-0.1, 0.4)},
    _unbounded_inputs,
    anchor_count=1,
)


def missing_patterns(inputs: Array) -> Array:
    """A bit for each input that is unknown, the first input in the lowest."""
    return np.isnan(inputs) @ (1 << np.arange(inputs.shape[-1]))


def names_in(pattern: int, names: Sequence[str]) -> str:
    return ", ".join(name for bit, name in enumerate(names) if pattern >> bit & 1)
