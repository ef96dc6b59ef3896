"""What the default model for unlisted firms observes: ratios of one statement, and its size."""

from collections.abc import Mapping

import numpy as np

from credit_dagster.arrays import Array, divide, log
from credit_dagster.models.default_inputs import Inputs, statement_ratios, with_financials_netted

_TINY = 1e-6
"""In place of zero under a logarithm. The bounds then apply."""
_HEAVY_LOSS = 0.15
"""Of the assets. Beyond it, a loss counts for little more."""


def _ratios(known: Mapping[str, Array]) -> dict[str, Array]:
    assets, liabilities = known["assets_mm"], np.maximum(known["liabilities_mm"], _TINY)
    is_financial = known["is_financial"] == 1
    return {
        "liabilities_to_assets": divide(liabilities, assets),
        "short_debt_to_assets": np.where(is_financial, np.nan, divide(known["short_debt_mm"], assets)),
        "cash_to_liabilities": divide(known["cash_mm"], liabilities),
        "revenue": known["revenue_mm"],
    }


def _unbounded_inputs(known: Mapping[str, Array]) -> dict[str, Array]:
    known = with_financials_netted(known)
    shared, own = statement_ratios(known), _ratios(known)
    current_ratio = divide(known["current_assets_mm"], np.maximum(known["current_liabilities_mm"], _TINY))
    return shared | {
        "liabilities_to_assets": log(own["liabilities_to_assets"]),
        "short_debt_to_assets": np.sqrt(own["short_debt_to_assets"].clip(0)),
        "net_loss": np.tanh(shared["net_loss"] / _HEAVY_LOSS),
        "cash_to_liabilities": -log(own["cash_to_liabilities"].clip(_TINY)),
        "revenue": -log(own["revenue"].clip(_TINY)),
        "current_ratio": -log(current_ratio.clip(_TINY)),
    }


def plain_values(known: Mapping[str, Array]) -> dict[str, Array]:
    """The figure behind each input that only this model has, as an analyst would quote it."""
    return _ratios(with_financials_netted(known))


STATEMENTS_ALONE = Inputs(
    "statements",
    {
        "liabilities_to_assets": (np.log(0.05), np.log(2)),
        "debt_to_assets": (0, 1),
        "short_debt_to_assets": (0, np.sqrt(0.5)),
        "interest_shortfall": (-1, 1),
        "net_loss": (-1, 1),
        "cash_to_liabilities": (-np.log(3), -np.log(0.01)),
        "revenue": (-np.log(50_000), -np.log(10)),
        "amount_owed": (1, 9),
    },
    {"current_ratio": (-np.log(8), -np.log(0.2)), "operating_loss": (-0.1, 0.4)},
    _unbounded_inputs,
    anchor_count=7,
)
