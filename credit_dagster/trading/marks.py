"""The curves on which the ledger marks and trades."""

from dataclasses import dataclass

import numpy as np

from credit_dagster.arrays import Array
from credit_dagster.models.cds import risky_annuity, standard_maturity
from credit_dagster.models.cds_curves import HazardCurves, curves_from, shipped_ratios, tenor_maturities
from credit_dagster.trading.market import TENORS, Market


@dataclass(frozen=True)
class Marks:
    """One day's."""

    curves: HazardCurves
    curve_of: Array
    """For each name, its place in `curves`; -1 with no current quote."""
    market: Market
    on_the_run: Array
    """For each name, the current contract's maturity in days since 1970."""

    def legs(self, name: Array, days_left: Array, is_flat: Array) -> tuple[Array, Array]:
        """The value of the protection and the risky annuity, for names that have a current quote."""
        protection, annuity = self.curves.legs(self.curve_of[name], days_left / 365)
        if is_flat.any():
            spread = self.market.spread_bp[name[is_flat]]
            annuity[is_flat] = risky_annuity(
                spread, days_left[is_flat], self.market.discount_rate, self.curves.recovery
            )
            protection[is_flat] = spread / 1e4 * annuity[is_flat]
        return protection, annuity


def daily_marks(market: Market, recovery: float) -> list[Marks]:
    """For each of its days. A quote is for the contracts that were on the run on its own day."""
    row, name = np.nonzero(np.isfinite(market.spread_bp))
    five_year, uploaded = market.spread_bp[row, name], market.tenor_ratios[row, name]
    has_curve = np.isfinite(uploaded[:, :-1]).any(axis=1, keepdims=True)
    ratios = np.where(has_curve, uploaded, shipped_ratios(five_year, TENORS))
    ratios[:, -1] = 1.0
    quoted_on = market.quoted_on[row, name].astype("datetime64[D]")
    maturities, is_index = tenor_maturities(quoted_on, TENORS), name == market.listed.shape[1] - 1
    maturities[is_index] = tenor_maturities(quoted_on[is_index], TENORS, is_index=True)
    years = (maturities - market.days[row, None]).astype(int) / 365
    curves = curves_from(years, five_year, ratios, market.discount_rate[row], recovery)
    curve_of = np.full(market.listed.shape, -1)
    curve_of[row, name] = np.arange(len(row))
    on_the_run = np.repeat(
        standard_maturity(market.days).astype(int)[:, None], market.listed.shape[1], axis=1
    )
    on_the_run[:, -1] = standard_maturity(market.days, is_index=True).astype(int)
    return [Marks(curves, curve_of[day], market[day], on_the_run[day]) for day in range(len(market.days))]
