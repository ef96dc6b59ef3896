"""Each strategy's ranking of the issuers."""

from collections.abc import Collection
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from credit_dagster.arrays import Array, daily_median, last_row_where, rolling_mean
from credit_dagster.engine.stage import Batch, Panel
from credit_dagster.models import rating_index
from credit_dagster.models.cds import FIVE_YEARS, risky_annuity
from credit_dagster.models.hindsight import fitted_through
from credit_dagster.models.structural_spread import spread_sensitivity_bp, structural_spread_bp
from credit_dagster.settings import Strategy
from credit_dagster.trading import signals
from credit_dagster.trading.engine import Ranking
from credit_dagster.trading.market import Market
from credit_dagster.trading.study import window_of

_STORED_SIGNALS = {
    "credit_score": ("marts.credit_scores", "credit_score"),
    "nu": ("marts.cds_drift", "nu"),
    "relative_value": ("marts.relative_value", "excess_spread"),
    "downgrade": ("marts.early_warnings", "-downgrade_probability"),
}
TABLES = (*(table for table, _ in _STORED_SIGNALS.values()), "marts.signals", "marts.credit_states")
_FROM_THE_RATING = ("credit_vix", "credit_score", "downgrade", "rating_news")
_CARRIED_ROWS = 25
_DEBT = "short_debt_mm + long_debt_mm"


@dataclass
class Rankings:
    """Strategies that rank alike share their panels. Only the rows of the batch's own days are filled."""

    batch: Batch
    market: Market
    _percentiles: dict[tuple[object, ...], Array] = field(default_factory=dict)

    def of(self, spec: Strategy) -> Ranking:
        # Across issuers, only those that it could trade are ranked.
        needs_cds = spec.rank == "cross_section" and spec.legs != "equity"
        key = (spec.signal, spec.rank, spec.window_days, spec.score_weight, needs_cds, spec.legs == "cds")
        if key not in self._percentiles:
            self._percentiles[key] = self._as_the_market(self._percentile(spec, needs_cds))
        has_forecast = (spec.signal, spec.portfolio) == ("nu", "mean_variance")
        return Ranking(
            self._percentiles[key],
            self._expected_return if has_forecast else None,
            self._shares_per_notional if spec.legs == "hedged" else None,
        )

    def _as_the_market(self, panel: Array) -> Array:
        count, shaped = len(self.batch.days), np.full(self.market.listed.shape, np.nan)
        shaped[-count:, :-1] = panel[-count:]
        return shaped

    def _percentile(self, spec: Strategy, needs_cds: bool) -> Array:
        batch, config = self.batch, self.batch.settings.signal
        if (spec.signal, spec.rank, spec.window_days, spec.score_weight) == (
            "credit_vix",
            "own_history",
            None,
            None,
        ):
            return batch.panel("marts.signals", ["percentile"])["percentile"]
        if spec.rank == "own_history":
            signal = self._signal(spec, config.history_days)
            return signals.own_percentile(signal, config.history_days, len(batch.days))
        values = self._signal(spec, 0)[-len(batch.days) :]
        if spec.rank == "sign":
            return signals.sign_percentile(values)
        is_unquoted = np.isnan(self.market.spread_bp[-len(values) :, :-1])
        has_no_share = self.market.unlisted[-len(values) :, :-1] & (spec.legs != "cds")
        return signals.cross_percentile(np.where((needs_cds & is_unquoted) | has_no_share, np.nan, values))

    def _signal(self, spec: Strategy, history: int) -> Array:
        """Sound on the batch's days and the `history` before them."""
        batch, window = self.batch, window_of(spec, self.batch.settings) or 1
        days = batch.with_history(history + window + 5)
        if spec.signal == "credit_vix":
            weight = batch.settings.signal.score_weight if spec.score_weight is None else spec.score_weight
            scores = batch.panel("marts.credit_scores", ["credit_score"], days)["credit_score"]
            return signals.credit_vix_signal(scores, batch.macro(days)["vix"], window, weight)
        if spec.signal == "share_return":
            return signals.share_return(
                batch.panel("staging.prices", ["total_return"], days)["total_return"], window
            )
        if spec.signal == "rating_news":
            agencies = batch.panel("intermediate.issuer_days", ["agency_mean", "agency_watch"], days)
            states = batch.panel("marts.credit_states", ["blind_state"], days)["blind_state"]
            return signals.rating_news(agencies["agency_mean"], agencies["agency_watch"], states, window)
        if spec.signal == "structural_gap":
            values = self._structural_gap(batch.with_history(history + window + signals.QUOTE_LIFE_ROWS))
        elif spec.signal not in _STORED_SIGNALS:
            values = _models_signal(batch, spec.signal, len(days) - len(batch.days))
        else:
            table, column = _STORED_SIGNALS[spec.signal]
            values = batch.panel(table, [column], days)[column]
        return values if window == 1 else rolling_mean(values, window) + 0 * values

    def _firms(self, days: Array) -> tuple[Panel, Array, tuple[Array, Array, Array, float]]:
        """The days' quotes, the issuers that have any, and what the structural model needs of those."""
        quoted = "(FROM intermediate.issuer_days WHERE cds_spread_bp IS NOT NULL)"
        known = self.batch.panel(quoted, ["cds_spread_bp", "cds_is_real", "equity_value_mm", _DEBT], days)
        names = np.flatnonzero(known["present"].any(axis=0))
        vol = (
            self.batch.panel("intermediate.equity_stats", ["long_vol"], days)["long_vol"]
            if len(names)
            else known[_DEBT]
        )
        firms = (known["equity_value_mm"][:, names], known[_DEBT][:, names], vol[:, names])
        return known, names, (*firms, self.batch.settings.cds.recovery)

    def _structural_gap(self, days: Array) -> Array:
        known, names, firms = self._firms(days)
        gap, is_real = np.full(known["present"].shape, np.nan), known["cds_is_real"][:, names] == 1
        gap[:, names] = signals.structural_gap(
            known["cds_spread_bp"][:, names], is_real, structural_spread_bp(*firms)
        )
        return gap

    @cached_property
    def _shares_per_notional(self) -> Array:
        known, names, firms = self._firms(self.batch.days)
        ratio, rate = np.full(known["present"].shape, np.nan), self.batch.macro()["discount_rate"]
        annuity = risky_annuity(known["cds_spread_bp"][:, names], FIVE_YEARS, rate, firms[-1])
        ratio[:, names] = (annuity * spread_sensitivity_bp(*firms) / 1e4).clip(0, 1)
        return self._as_the_market(ratio)

    @cached_property
    def _expected_return(self) -> Array:
        values = self.batch.panel("marts.cds_drift", ["expected_return"])["expected_return"]
        return self._as_the_market(values - daily_median(values))


def _models_signal(batch: Batch, table: str, history: int) -> Array:
    """A day on which the model has no row at all takes its last day's, so that a monthly model can be traded."""
    rows = f"(SELECT date::DATE AS date, ticker::VARCHAR AS ticker, signal FROM {table})"
    known = batch.panel(rows, ["signal"], batch.with_history(history + _CARRIED_ROWS))
    last = last_row_where(np.asarray(known["present"].any(axis=1, keepdims=True)))[:, 0]
    is_current = (last >= 0) & (np.arange(len(last)) - last <= _CARRIED_ROWS)
    values = known["signal"][last]
    return np.where(is_current[:, None] & np.isfinite(values), values, np.nan)[_CARRIED_ROWS:]


def hindsight_days(batch: Batch, spec: Strategy, sources: Collection[str] = ()) -> Array:
    """The batch's days on which a strategy's signal rests on coefficients that were fitted on later years.

    `sources` are the tables that a user's model comes from.
    """
    if spec.signal == "relative_value" or "marts.default_risk" in sources:
        return batch.days[batch.days <= np.datetime64(fitted_through())]
    days = batch.days[batch.days <= rating_index.first_vintage()]
    if not (len(days) and (spec.signal in _FROM_THE_RATING or "marts.credit_states" in sources)):
        return days[:0]
    uses_defaults = batch.panel("marts.credit_states", ["uses_defaults"], days)["uses_defaults"]
    return days[(uses_defaults == 1).any(axis=1)]
