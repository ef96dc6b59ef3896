"""One strategy's decisions: its target book at a close, and what it may trade at the next."""

from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, get_args

import numpy as np

from credit_dagster.arrays import TRADING_DAYS, Array
from credit_dagster.models.cds import FIVE_YEARS, risky_annuity
from credit_dagster.settings import Settings, Strategy
from credit_dagster.settings.trading import Rule
from credit_dagster.trading import portfolios, risk
from credit_dagster.trading.market import Market

SMALLEST_TRADE = 1e-6


def spread_risk(today: Market, recovery: float) -> Array:
    """Duration times spread: about the loss on a unit of the current contract if the spread doubles."""
    if "spread_risk" not in today.derived:
        annuity = risky_annuity(today.spread_bp, FIVE_YEARS, today.discount_rate, recovery)
        today.derived["spread_risk"] = today.spread_bp / 1e4 * annuity
    return today.derived["spread_risk"]


class Limits(NamedTuple):
    """The largest weight of each name."""

    by_rule: dict[str, Array | float]
    least: Array
    on_size: Array
    """The least of those that ignore the spread. Only these override the trade band."""


@dataclass
class RiskModel:
    """What is estimated at a month's start from the returns before it."""

    returns: Array
    max_correlation: float

    @cached_property
    def centred(self) -> Array:
        return risk.centred_returns(self.returns)

    @cached_property
    def conflicts(self) -> risk.Conflicts:
        return risk.Conflicts.among(self.centred, self.max_correlation)

    @cached_property
    def residuals(self) -> Array:
        market = self.centred[:, -1]
        return self.centred - np.outer(market, market @ self.centred / (market @ market or 1.0))

    def covariance(self, names: Array, hedged: bool) -> Array:
        """Annual, with Ledoit-Wolf shrinkage; net of the market if the book is hedged."""
        return TRADING_DAYS * risk.shrunk_covariance((self.residuals if hedged else self.centred)[:, names])


@dataclass
class Policy:
    """A strategy under its risk rules, for one book or for several variants. Arrays are of (its books, names)."""

    spec: Strategy
    settings: Settings
    books: slice
    """Their places in the engine. All take the Kelly scale of the first."""
    events: Counter[str] = field(default_factory=Counter)
    """By rule, the names that it bound today."""

    def __post_init__(self) -> None:
        self.rules = set(get_args(Rule)) - {*self.spec.off, *self.settings.risk.off}
        self.trades_cds, self.trades_equity = self.spec.legs != "equity", self.spec.legs != "cds"
        is_limited, config = "counterparty" in self.rules and self.trades_cds, self.settings.risk
        self.most_bought = config.dealers * config.dealer_cap if is_limited else np.inf
        """Bought protection is worth only as much as its seller."""

    def limits(self, today: Market) -> Limits:
        key = ("name_cap" in self.rules, self.trades_cds, "volume_cap" in self.rules and self.trades_equity)
        if key not in today.derived:
            today.derived[key] = self._limits(today)
        return today.derived[key]

    def _limits(self, today: Market) -> Limits:
        config, by_rule = self.settings.risk, dict[str, Array | float]()
        least = on_size = np.full(len(today.listed), np.inf)
        if "name_cap" in self.rules:
            by_rule["name_cap"] = config.name_cap * self._share_of_name_cap(today)
            least, on_size = np.fmin(least, by_rule["name_cap"]), np.fmin(on_size, config.name_cap)
        if "volume_cap" in self.rules and self.trades_equity:
            by_rule["volume_cap"] = today.dollar_volume_mm * (
                config.volume_share / self.settings.backtest.capital_mm
            )
            least, on_size = np.fmin(least, by_rule["volume_cap"]), np.fmin(on_size, by_rule["volume_cap"])
        return Limits(by_rule, least, on_size)

    def _share_of_name_cap(self, today: Market) -> Array | float:
        """A wide name gets less notional, for the same duration times spread."""
        if not self.trades_cds:
            return 1.0
        spread, recovery = self.settings.risk.name_cap_spread_bp, self.settings.cds.recovery
        most = spread / 1e4 * risky_annuity(spread, FIVE_YEARS, today.discount_rate, recovery)
        return np.fmin(most / self._spread_risk(today), 1.0)

    def target(
        self,
        today: Market,
        view: Array,
        strength: Array,
        expected: Array | None,
        held: Array,
        odds: Array,
        model: RiskModel,
    ) -> tuple[Array, Array]:
        """The weight wanted in each leg of each name, and for each book whether its optimiser failed."""
        side, has_failed = (
            self._sides(today, view, strength, held, model),
            np.zeros((len(held), 1), dtype=bool),
        )
        scale = self._scale(today, odds[0], int(np.count_nonzero(side[0])))
        if self.spec.portfolio == "mean_variance":
            weights = np.zeros(side.shape)
            for at in range(len(side)):
                try:
                    weights[at] = scale * self._optimised(
                        today, side[at], strength[at], expected, held[at] / scale, scale, model
                    )
                except portfolios.SolverFailure:
                    self.events["solver_failed"] += 1
                    has_failed[at] = True
        elif self.spec.portfolio == "fixed":
            weights = scale * self.spec.fixed_weight * side
        else:
            weights = scale * portfolios.proportional(side, self._sizes(today), self.spec.neutral)
        return self._within_limits(today, weights), has_failed

    def _within_limits(self, today: Market, weights: Array) -> Array:
        for rule, limit in self.limits(today).by_rule.items():
            sizes = np.abs(weights)
            if bound := int(np.count_nonzero(weights[sizes > limit - 1e-7])):
                self.events[rule] += bound
                weights = np.sign(weights) * np.fmin(sizes, limit)
        if "gross_cap" in self.rules and self.trades_cds:
            weights = self._scaled_to("gross_cap", self.settings.risk.gross_cds, weights, weights != 0)
        if self.most_bought < np.inf:
            weights = self._scaled_to("counterparty", self.most_bought, weights, weights < 0)
        if not self.spec.neutral:
            return weights
        is_in_risk = self.spec.neutral_in == "spread_risk" and self.trades_cds
        return risk.balanced(weights, self._spread_risk(today) if is_in_risk else 1.0)

    def _scaled_to(self, rule: str, cap: float, weights: Array, counts: Array) -> Array:
        """With the weights that count scaled down, in each book where their sum is over the cap."""
        total = risk.by_book(np.abs(weights) * counts)
        if total.max() <= cap + 1e-9:
            return weights
        is_cut = counts & (total > cap + 1e-9)
        self.events[rule] += int(np.count_nonzero(is_cut))
        return np.where(is_cut, weights * (cap / np.maximum(total, cap)), weights)

    def _sizes(self, today: Market) -> Array | float:
        if self.spec.portfolio == "spread_risk":
            return 1 / self._spread_risk(today)
        return today.market_cap_mm if self.spec.portfolio == "cap" else 1.0

    def _spread_risk(self, today: Market) -> Array:
        return spread_risk(today, self.settings.cds.recovery)

    def _sides(self, today: Market, view: Array, strength: Array, held: Array, model: RiskModel) -> Array:
        """The views that can be held. In a conflict, what is held stays, and then the stronger view."""
        eligible = (today.alive_with_cds if self.trades_cds else today.alive) & np.isfinite(
            self._sizes(today)
        )
        if self.trades_equity:
            eligible &= today.listed
        if self.spec.portfolio == "mean_variance":
            eligible &= model.centred.any(axis=0)
        side = np.where(eligible, view, 0.0)
        if "correlation" in self.rules:
            names = model.conflicts.names
            sides = side[:, names]
            orders = names[np.lexsort((-strength[:, names], held[:, names] * sides <= 0, sides == 0))]
            for own, order, count in zip(side, orders, (sides != 0).sum(axis=1).tolist(), strict=True):
                if refused := model.conflicts.refused(own, order[:count].tolist()):
                    self.events["correlation"] += len(refused)
                    own[refused] = 0.0
        return side

    def _kelly_scale(self, odds: Array, names: int) -> float:
        config = self.settings.risk
        if "kelly" not in self.rules or odds[0] + odds[2] < config.kelly_least_trades:
            return 1.0
        return max(config.kelly_fraction * risk.kelly_weight(*odds) * max(names, 1), config.kelly_floor, 1e-3)

    def _scale(self, today: Market, odds: Array, names: int) -> float:
        config, scales = self.settings.risk, {"kelly": self._kelly_scale(odds, names)}
        if "vix" in self.rules and today.vix > 0:
            scales["vix"] = float(config.vix_level / today.vix)
        scale = 1.0
        for rule, value in scales.items():
            if value < 1:
                self.events[rule] += names
                scale *= value
        return scale

    def _optimised(
        self,
        today: Market,
        side: Array,
        strength: Array,
        expected: Array | None,
        held: Array,
        scale: float,
        model: RiskModel,
    ) -> Array:
        config, weights = self.settings.backtest, np.zeros(len(side))
        names = np.flatnonzero(side if expected is None else side * np.isfinite(expected))
        names = np.sort(
            names[np.lexsort((-strength[names], held[names] * side[names] <= 0))][: config.optimiser_names]
        )
        if not len(names):
            return weights
        # Most quotes are too sparse for a covariance, so a spread is taken to move as its share does.
        exposure = self.trades_equity + (
            self._spread_risk(today)[names] if self.trades_cds else np.zeros(len(names))
        )
        covariance = model.covariance(names, "equity_hedge" in self.rules) * np.outer(exposure, exposure)
        gain = (
            side[names] * config.signal_sharpe * np.sqrt(np.diag(covariance))
            if expected is None
            else expected[names] * exposure
        )
        weights[names] = portfolios.mean_variance(
            side[names],
            gain,
            covariance,
            held[names],
            self.limits(today).least[names] / scale,
            self.spec.neutral,
            config.risk_aversion,
            config.turnover_penalty,
        )
        return weights

    def admit(self, orders: Array, positions: Array, model: RiskModel) -> None:
        """Cut today's orders back, in place, so that the book as it really stands keeps its limits.

        The target met them, but names that await a quote have not moved to it yet.
        """
        (cds, equity), (held_cds, held_equity) = orders, positions
        wanted, held = (cds, held_cds) if self.trades_cds else (equity, held_equity)
        if "correlation" in self.rules:
            opening = (wanted != 0) & (wanted * held <= 0) & model.conflicts.has_any[:-1]
            for at in opening.any(axis=1).nonzero()[0].tolist():
                candidates, standing = opening[at].nonzero()[0].tolist(), (wanted[at] != 0) & ~opening[at]
                if refused := model.conflicts.refused(wanted[at], candidates, standing):
                    self.events["correlation"] += len(refused)
                    orders[:, at, refused] = 0.0
        if "gross_cap" in self.rules and self.trades_cds:
            allowed = risk.within_gross(held_cds, cds, self.settings.risk.gross_cds)
            self._cut_back("gross_cap", allowed, orders, positions)
        if -np.minimum(cds, 0).sum(axis=1).min() > self.most_bought:
            bought = risk.within_gross(np.minimum(held_cds, 0), np.minimum(cds, 0), self.most_bought)
            self._cut_back("counterparty", np.where(cds < 0, bought, cds), orders, positions)

    def _cut_back(self, rule: str, allowed: Array, orders: Array, positions: Array) -> None:
        """The CDS orders to what is allowed, and the share orders in proportion."""
        (cds, equity), (held_cds, held_equity) = orders, positions
        cut = (allowed != cds).nonzero()
        if not len(cut[0]):
            return
        self.events[rule] += len(cut[0])
        unmoved = np.abs(allowed[cut] - held_cds[cut]) < SMALLEST_TRADE
        equity[cut] = np.where(unmoved, held_equity[cut], equity[cut] * allowed[cut] / cds[cut])
        cds[cut] = np.where(unmoved, held_cds[cut], allowed[cut])
