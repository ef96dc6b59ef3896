"""What it costs to trade and to hold, in basis points. Each function takes one day's market."""

import numpy as np

from credit_dagster.arrays import Array
from credit_dagster.settings import Costs
from credit_dagster.trading.books import Contracts
from credit_dagster.trading.market import Market

# The margin on five-year sold protection in FINRA's Rule 4240, by spread.
_MARGIN_FROM_BP = (100, 300, 500, 700)
_MARGIN_SHARES, _INDEX_MARGIN = np.array([0.04, 0.07, 0.15, 0.2, 0.25]), 0.02
_HARD_TO_BORROW_BELOW_MM, _HARD_TO_BORROW_ABOVE_BP = 500, 1000


def margin_bp(today: Market, costs: Costs) -> Array:
    """For each name, the yearly cost of the margin on sold protection."""
    margin = _MARGIN_SHARES[np.searchsorted(_MARGIN_FROM_BP, today.spread_bp, side="right")]
    margin[-1] = _INDEX_MARGIN
    return margin * costs.margin_spread_bp


def borrow_bp(today: Market, costs: Costs) -> Array:
    """For each name, the yearly cost of a short. Its proceeds earn the cash rate, in the carry."""
    if costs.short_model == "institution":
        is_hard = (today.market_cap_mm < _HARD_TO_BORROW_BELOW_MM) | (
            today.spread_bp > _HARD_TO_BORROW_ABOVE_BP
        )
        fees = np.where(is_hard, costs.hard_borrow_bp, costs.borrow_bp)
    else:
        has_prime = np.isfinite(today.prime_rate)
        prime_bp = 1e4 * today.prime_rate if has_prime else 1e4 * today.cash_rate + costs.prime_fallback_bp
        fees = np.full(len(today.listed), max(float(prime_bp) + costs.short_spread_bp, 0.0))
    fees[-1] = costs.fund_borrow_bp
    return fees


def crossing_bp(contracts: Contracts, today: Market, costs: Costs) -> Array:
    """Half the bid-ask times the risky annuity, and no less than the flat rate."""
    uploaded = today.bid_ask_bp[contracts.name]
    in_upfront = np.where(
        np.isnan(uploaded), costs.bid_ask_share * 1e4 * contracts.protection, uploaded * contracts.annuity
    )
    return np.maximum(in_upfront / 2, costs.cds_bp)


def impact_bp(market_cap_mm: Array, costs: Costs) -> Array:
    """Rises with the log of smallness. A name of unknown size pays the most."""
    smallness = np.log10(costs.small_cap_mm / market_cap_mm)
    graded = costs.impact_least_bp + (costs.impact_most_bp - costs.impact_least_bp) * np.fmin(smallness, 1)
    return np.where(smallness <= 0, 0.0, graded)
