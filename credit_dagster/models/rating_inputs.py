"""What the rating model observes. An issuer's own agency rating is never among it."""

from collections.abc import Mapping

import numpy as np

from credit_dagster.arrays import Array, daily_median, divide, first_known, log

SAFER, RISKIER = -1, 1
SIGNS = {
    "distance_to_default": SAFER,
    "cds_spread": RISKIER,
    "market_cap": SAFER,
    "revenue": SAFER,
    "coverage": SAFER,
    "leverage": RISKIER,
    "return_on_assets": SAFER,
    "margin": SAFER,
    "volatility": RISKIER,
    "earlier_return": SAFER,
    "pays_dividends": SAFER,
    "share_turnover": RISKIER,
}
"""What more of each input means. No fit may reverse that."""
ISSUER_INPUTS = tuple(SIGNS)
MARKET_INPUTS = (
    "distance_to_default",
    "market_cap",
    "volatility",
    "earlier_return",
    "pays_dividends",
    "share_turnover",
)
"""Those that need a share price."""
MACRO_INPUTS = ("inflation", "treasury_10y", "vix", "vix_1y", "vix_3y")
INPUTS = (*ISSUER_INPUTS, "utility", *MACRO_INPUTS)
DRIVERS = (*ISSUER_INPUTS, "utility", "macro")
"""The inputs as their contributions are stored, with the macro ones summed."""
LEAST_SCALE = np.array([0.01] * len(ISSUER_INPUTS) + [0.1, 0.01, 0.01, 0.2, 0.2, 0.2])
"""Floors on each input's standard deviation, so that one that barely moved in training gets no weight."""
LEAST_CROSS_SECTION = 10
_SAFEST_DISTANCE = 40.0
LEAST_RATED_REVENUE_MM = 400
"""Only one rated firm in twenty is smaller, so an unlisted one is not marked down any further for its size."""


def _pays_dividends(known: Mapping[str, Array]) -> Array:
    """Not the yield, which a collapse in the price raises. Rounding in adjusted closes leaves a trace of one."""
    return np.heaviside(known["dividend_yield"] - 0.0005, 0)


def own_inputs(known: Mapping[str, Array]) -> Array:
    """The issuer inputs on a last axis, from panels named after the warehouse's columns.

    Logs and clips tame the tails, so that the index is close to linear in each.
    """
    debt = known["short_debt_mm"] + known["long_debt_mm"]
    distance = np.where(debt == 0, _SAFEST_DISTANCE, known["distance_to_default"])
    coverage = np.where(known["interest_mm"] == 0, 50, divide(known["average_ebit_mm"], known["interest_mm"]))
    inputs = (
        np.arcsinh(distance.clip(-2, _SAFEST_DISTANCE) / 2),
        log(known["cds_spread_bp"]),
        log(known["equity_value_mm"]),
        log(
            np.where(
                known["is_unlisted"] == 1,
                known["revenue_mm"].clip(LEAST_RATED_REVENUE_MM),
                known["revenue_mm"],
            )
        ),
        # Below zero, more interest would raise it.
        np.arcsinh(coverage.clip(0, 50) / 2),
        divide(debt, known["assets_mm"]).clip(0, 1),
        divide(known["average_ebit_mm"], known["assets_mm"]).clip(-0.1, 0.3),
        divide(known["ebit_mm"], known["revenue_mm"]).clip(-0.1, 0.4),
        log(known["long_vol"]).clip(-2.5, 0.7),
        # Agencies lag, and a fit would learn to undo a fresh fall in price. So the last year is left out.
        (known["return_36m"] - known["return_12m"]).clip(-2, 1.5),
        _pays_dividends(known),
        log(divide(known["dollar_volume_mm"], known["equity_value_mm"])).clip(-7, -3),
    )
    return np.stack(inputs, axis=-1)


def without_prices(inputs: Array, is_unlisted: Array) -> Array:
    """The inputs, less the last market figures of firms that are no longer listed."""
    needs_a_price = np.isin(INPUTS[: inputs.shape[-1]], MARKET_INPUTS)
    return np.where(is_unlisted[..., None] & needs_a_price, np.nan, inputs) if is_unlisted.any() else inputs


def plain_values(known: Mapping[str, Array]) -> dict[str, Array]:
    """The figure behind each of `ISSUER_INPUTS`, as an analyst would quote it."""
    debt = known["short_debt_mm"] + known["long_debt_mm"]
    return {
        "distance_to_default": known["distance_to_default"],
        "cds_spread": known["cds_spread_bp"],
        "market_cap": known["equity_value_mm"],
        "revenue": known["revenue_mm"],
        "coverage": divide(known["average_ebit_mm"], known["interest_mm"]),
        "leverage": divide(debt, known["assets_mm"]),
        "return_on_assets": divide(known["average_ebit_mm"], known["assets_mm"]),
        "margin": divide(known["ebit_mm"], known["revenue_mm"]),
        "volatility": known["long_vol"],
        "earlier_return": np.expm1(known["return_36m"] - known["return_12m"]),
        "pays_dividends": _pays_dividends(known),
        "share_turnover": divide(known["dollar_volume_mm"], known["equity_value_mm"]),
    }


def _with_context(own: Array, is_utility: Array, macro: Mapping[str, Array]) -> Array:
    context = [is_utility, *(macro.get(name, np.nan) for name in MACRO_INPUTS)]
    return np.concatenate(
        [own, np.stack([np.broadcast_to(c, own.shape[:2]) for c in context], axis=-1)], axis=-1
    )


def peer_median(values: Array, is_unlisted: Array) -> Array:
    """Each day's median over the listed issuers, or over all if those are too few. NaN if all are too."""
    if is_unlisted.any():
        everyone = np.zeros_like(is_unlisted)
        of_listed = np.where(is_unlisted[..., None] if values.ndim > 2 else is_unlisted, np.nan, values)
        return first_known(peer_median(of_listed, everyone), peer_median(values, everyone))
    enough = np.isfinite(values).sum(axis=1, keepdims=True) >= LEAST_CROSS_SECTION
    return np.where(enough, daily_median(values), np.nan)


def relative_inputs(own: Array, is_unlisted: Array, is_utility: Array, macro: Mapping[str, Array]) -> Array:
    """For a fitted model: each input against that day's median, with inflation and the 10-year yield."""
    centred = own - peer_median(without_prices(own, is_unlisted), is_unlisted)
    # Inflation is capped, or a slope fitted in calm years would be stretched over a spike.
    backdrop = {"inflation": macro["inflation"].clip(-0.02, 0.04), "treasury_10y": macro["treasury_10y"]}
    return _with_context(centred, is_utility, backdrop)


def absolute_inputs(own: Array, is_utility: Array, macro: Mapping[str, Array]) -> Array:
    """For the default model: no other issuer is read, and the VIX stands in for the cross-section."""
    return _with_context(own, is_utility, {name: log(macro[name]) for name in ("vix", "vix_1y", "vix_3y")})
