"""The facilities on one day: their terms, with what is assumed of them, and their borrowers' default curves."""

from dataclasses import dataclass
from datetime import date
from functools import cached_property

import numpy as np
import pandas as pd

from credit_dagster.arrays import Array, first_known
from credit_dagster.engine.stage import Batch
from credit_dagster.models import default_rates, portfolio
from credit_dagster.models.default_rates import YEARS
from credit_dagster.models.portfolio import ASSUMABLE
from credit_dagster.settings import Portfolio
from credit_dagster.warehouse.sql_models import sql_part

HISTORY = "marts.facility_history"
_MEMORY = f"""
SELECT loan_id, triggered_stage, stage_2_until, stage_3_until FROM {HISTORY}
WHERE date = (SELECT max(date) FROM {HISTORY} WHERE date < $day) AND (triggered_stage > 1 OR stage_2_until IS NOT NULL)
"""


def hazards_with(one_year_chance: Array) -> Array:
    """The forward hazards of the rating that has that chance of default, scaled to match it."""
    chance = np.nan_to_num(one_year_chance, nan=0.5).clip(1e-8, 1 - 1e-12)
    hazards = default_rates.hazards_at(default_rates.state_with(chance), default_rates.published_hazards())
    return hazards * (-np.log1p(-chance) / hazards[:, 0])[:, None]


@dataclass
class Book:
    """Arrays have one entry for each facility, and amounts are in its own currency."""

    day: date
    rows: pd.DataFrame
    memory: pd.DataFrame
    """By `loan_id`, from the valuation before: the facilities that were in a worse stage or on probation."""
    config: Portfolio
    bankruptcy_share: float
    treasury_rate: float

    @classmethod
    def on(
        cls, day: date, market: Batch, is_latest: bool, memory: pd.DataFrame | None = None
    ) -> "Book | None":
        """`market` ends on the last trading day up to `day`. None if no tape describes it."""
        warehouse, settings = market.warehouse, market.settings
        if not warehouse.scalar(
            "SELECT bool_or(coalesce(as_of <= $day, $is_latest)) FROM staging.exposures",
            day=day,
            is_latest=is_latest,
        ):
            return None
        query = sql_part("facilities").query(settings, day, market.end)
        return cls(
            day,
            warehouse.frame(query.sql, **query.parameters, is_latest=is_latest),
            warehouse.frame(_MEMORY, day=day) if memory is None else memory,
            settings.portfolio,
            settings.default_risk.bankruptcy_share,
            warehouse.scalar("SELECT max(discount_rate) FROM staging.macro WHERE date = $day", day=market.end)
            or 0.0,
        )

    def numbers(self, column: str) -> Array:
        return self.rows[column].to_numpy(float)

    def holds(self, column: str) -> Array:
        return self.rows[column].eq(True).to_numpy(bool)

    def remembered(self, column: str) -> pd.Series:
        return self.memory.set_index("loan_id")[column].reindex(self.rows["loan_id"])

    @cached_property
    def borrowers(self) -> Array:
        return pd.factorize(self.rows["ticker"])[0]

    @cached_property
    def converted(self) -> Array:
        """The part of the undrawn amount that counts as exposure."""
        factors = self.config.cancellable_conversion_factor, self.config.conversion_factor
        return np.nan_to_num(self.numbers("undrawn")) * np.where(self.holds("is_cancellable"), *factors)

    @cached_property
    def exposure(self) -> Array:
        return self.numbers("amount") + self.converted

    @cached_property
    def lgd(self) -> Array:
        config = self.config
        kinds = [self.holds("is_subordinated"), self.holds("is_financial")]
        unsecured = np.select(kinds, [config.subordinated_lgd, config.financial_lgd], config.senior_lgd)
        return first_known(
            self.numbers("lgd"), portfolio.secured_lgd(unsecured, self.exposure, self.numbers("collateral"))
        )

    @cached_property
    def years(self) -> Array:
        return np.nan_to_num(self.numbers("years"), nan=self.config.assumed_maturity_years)

    @cached_property
    def life(self) -> Array:
        """A loan that is still on the tape at its maturity is taken to run for another year, as a bullet."""
        return np.where(self.years > 0, self.years, 1.0)

    @cached_property
    def repayment(self) -> Array:
        return self.rows["repayment"].where(self.years > 0).fillna(portfolio.BULLET).to_numpy(object)

    @cached_property
    def rate(self) -> Array:
        """Continuously compounded."""
        return np.nan_to_num(np.log1p(self.numbers("rate")), nan=self.treasury_rate)

    @cached_property
    def days_past_due(self) -> Array:
        return np.nan_to_num(np.fmax(self.numbers("days_past_due"), self.numbers("days_past_maturity"))).clip(
            0
        )

    @cached_property
    def assumed(self) -> Array:
        """A bit for each of `ASSUMABLE` that the tape does not give."""
        is_missing = self.rows.rename(columns={"years": "maturity"})[list(ASSUMABLE)].isna()
        return is_missing.to_numpy() @ (1 << np.arange(len(ASSUMABLE)))

    @cached_property
    def is_on_fallback(self) -> Array:
        return (
            np.isnan(self.numbers("bankruptcy_1y")) | self.rows["warning"].eq("ended").to_numpy(bool)
        ) & ~self.holds("in_default")

    @cached_property
    def fallback_probability(self) -> Array:
        """That of the agencies' last rating, or else the setting."""
        rates = np.interp(
            self.numbers("agency_mean"), default_rates.LIVE_STATES, default_rates.one_year_rates()
        )
        return np.nan_to_num(rates, nan=self.config.fallback_probability)

    def _hazards(self, prefix: str) -> Array:
        """Of any default, as (facilities, forward years). The fallback is a floor under a borrower that has ended."""
        bankruptcy = np.column_stack([self.numbers(f"{prefix}_{year}y") for year in range(1, YEARS + 1)])
        hazards = default_rates.forward_hazards(bankruptcy) / self.bankruptcy_share
        at = self.is_on_fallback | np.isnan(hazards[:, 0])
        hazards[at] = np.fmax(hazards[at], hazards_with(self.fallback_probability[at]))
        return hazards.clip(1e-9)

    @cached_property
    def hazards(self) -> Array:
        return self._hazards("bankruptcy")

    @cached_property
    def hazards_at_origin(self) -> Array:
        return self._hazards("first_bankruptcy")

    @cached_property
    def cycle_probability(self) -> Array:
        own = self.numbers("cycle_probability")
        return np.fmax(own, np.where(self.is_on_fallback | np.isnan(own), self.fallback_probability, 0))
