"""The day loop. A target set at one close trades at the next at the earliest, and only at a real quote."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import get_args

import numpy as np

from credit_dagster.arrays import Array
from credit_dagster.settings import BENCHMARK_NAMES, Settings, Strategy
from credit_dagster.settings.trading import Rule
from credit_dagster.trading import ledger
from credit_dagster.trading.books import Books, State
from credit_dagster.trading.ledger import CDS, EQUITY, Ledger
from credit_dagster.trading.market import Market
from credit_dagster.trading.marks import Marks, daily_marks
from credit_dagster.trading.signals import Views
from credit_dagster.trading.strategy import SMALLEST_TRADE, Policy, RiskModel, spread_risk

BUY_AND_HOLD, UNROLLED, CREDIT_INDEX, MARKET_NEUTRAL = BENCHMARK_NAMES
_DAYS_MARKED_AT_ONCE = 23


def _passive(legs: str, *rules: str) -> Strategy:
    off = tuple(rule for rule in get_args(Rule) if rule not in rules)
    return Strategy.model_validate({"signal": "always", "legs": legs, "rebalance": "monthly", "off": off})


BENCHMARKS = {
    BUY_AND_HOLD: _passive("cds", "name_cap", "gross_cap"),
    UNROLLED: _passive("cds", "name_cap", "gross_cap").model_copy(update={"least_years_left": 3.0}),
    CREDIT_INDEX: _passive("cds"),
    MARKET_NEUTRAL: _passive("equity", "name_cap", "equity_hedge"),
}


def benchmark_of(spec: Strategy) -> str:
    """The one that trades the same market, and rolls as the strategy does."""
    if spec.legs == "equity":
        return MARKET_NEUTRAL
    return UNROLLED if (spec.least_years_left or 5) < 4.5 else BUY_AND_HOLD


@dataclass(frozen=True)
class Ranking:
    """What a strategy sees: panels shaped like the market's."""

    percentile: Array
    expected_return: Array | None = None
    hedge_ratio: Array | None = None
    """The value of shares to sell short for each unit of protection sold."""

    def of(self, names: Array) -> "Ranking":
        others = (self.expected_return, self.hedge_ratio)
        return Ranking(
            self.percentile[:, names], *(None if panel is None else panel[:, names] for panel in others)
        )


@dataclass
class Memory:
    """What the strategies carry from day to day, as arrays of (books, names) or (books, ...)."""

    side: Array
    since: Array
    target: Array
    pending: Array
    """Targets that still wait for their first chance to trade."""
    trade_gain: Array
    trade_size: Array
    """The largest size of the open trade, with its sign."""
    odds: Array
    """Of closed trades: wins, their summed returns, losses, and theirs."""
    started: Array
    share_ratio: Array
    """The share leg's target over the CDS leg's."""
    lapsed: Array
    """The side of a view that was dropped at its time limit, until its signal eases."""
    waiting: Array
    """For books that wait a quote: the target that passed up its first chance; NaN if there is none."""

    @classmethod
    def empty(cls, books: int, names: int) -> "Memory":
        shape = (books, names)
        return cls(
            side=np.zeros(shape),
            since=np.zeros(shape),
            target=np.zeros(shape),
            pending=np.zeros(shape, dtype=bool),
            trade_gain=np.zeros(shape),
            trade_size=np.zeros(shape),
            odds=np.zeros((books, 4)),
            started=np.zeros(books, dtype=bool),
            share_ratio=np.ones(shape),
            lapsed=np.zeros(shape),
            waiting=np.full(shape, np.nan),
        )


class Engine:
    """Runs several strategies side by side over one market."""

    def __init__(
        self,
        strategies: Mapping[str, Strategy],
        settings: Settings,
        names: int,
        other_marks: Collection[str] = (),
        variants: Collection[str] = (),
    ) -> None:
        """Books in `other_marks` are marked as `cds.marks` does not say.

        A book in `variants` shares the policy of the book before it. Only its ranking, its thresholds, and its
        choice of quotes and rolls are its own.
        """
        self.names, self.settings = list(strategies), settings
        specs = list(strategies.values())
        firsts = [book for book, name in enumerate(strategies) if name not in variants]
        self.policies = [
            Policy(specs[first], settings, slice(first, stop))
            for first, stop in pairwise([*firsts, len(specs)])
        ]
        policy_of = [policy for policy in self.policies for _ in specs[policy.books]]
        is_flat = np.array([(settings.cds.marks == "flat") != (name in other_marks) for name in strategies])
        self.ledger = Ledger(Books.empty(len(strategies), names), settings, is_flat)
        self.is_hedge = np.arange(names) == names - 1
        self._marks: dict[int, Marks] = {}
        self.memory = Memory.empty(len(strategies), names)
        self.model: RiskModel | None = None
        self.legs = np.array([[[p.trades_cds] for p in policy_of], [[p.trades_equity] for p in policy_of]])
        self.hedged = np.array(
            [[rule in p.rules for p in policy_of] for rule in ("index_hedge", "equity_hedge")]
        )
        self.hedged &= self.legs[..., 0]
        self.thresholds = np.array([settings.thresholds(spec) for spec in specs]).T[..., None]
        self.skips_doubted = np.array([[spec.skips_doubted_quotes] for spec in specs])
        self.waits = np.array([[spec.waits_a_quote] for spec in specs])
        self.rolls_under_days = np.full((len(specs), names), np.inf)
        self.rolls_under_days[:, :-1] = [[365 * (spec.least_years_left or np.inf)] for spec in specs]

    def state(self) -> State:
        return self.ledger.books.state() | vars(self.memory)

    def resume(self, state: Mapping[str, Array]) -> None:
        self.ledger.books = Books.from_state(state)
        self.memory = Memory(**{name: state[name].copy() for name in vars(self.memory)})

    def estimate_risk(self, market: Market, row: int, days_done: int = 0) -> RiskModel:
        """For the month that began `days_done` days before a row."""
        returns = market.returns_before(row, self.settings.backtest.covariance_days + days_done)
        return RiskModel(returns[: len(returns) - days_done], self.settings.risk.max_correlation)

    def step(self, market: Market, row: int, rankings: Mapping[str, Ranking]) -> None:
        """Run one day. The market must hold at least the day before it."""
        if row not in self._marks:
            self._marks = dict(
                enumerate(
                    daily_marks(market[row : row + _DAYS_MARKED_AT_ONCE], self.settings.cds.recovery), row
                )
            )
        today = self._marks[row].market
        yesterday = self._marks[row - 1].market if row - 1 in self._marks else market[row - 1]
        month, last_month = (day.days.astype("datetime64[M]").astype(int) for day in (today, yesterday))
        if month != last_month or self.model is None:
            self.model = self.estimate_risk(market, row)
        for policy in self.policies:
            policy.events.clear()
        self.ledger.open_day(self._marks[row], int((today.days - yesterday.days).astype(int)))
        self._execute(today, yesterday, self.model)
        self._hedge(today, yesterday)
        self._count_closed_trades()
        weeks = [(day.days.astype(int) + 3) // 7 for day in (today, yesterday)]
        due = {
            "daily": True,
            "weekly": weeks[0] != weeks[1],
            "monthly": month != last_month,
            "quarterly": month // 3 != last_month // 3,
        }
        weekday_number = int(np.busday_count("1970-01-01", today.days))
        for policy in self.policies:
            if due[policy.spec.rebalance]:
                own = [rankings[name] for name in self.names[policy.books] if name in rankings]
                self._decide(policy, today, weekday_number, row, own, self.model)

    def held(self) -> Array:
        """Each name's weight in each book: its CDS leg, or its shares where the book has no CDS."""
        return np.where(self.legs[CDS], self.ledger.books.notional, self.ledger.books.equity)

    def beyond_band(self, wanted: Array, held: Array) -> Array:
        """A position at the very edge stays, whatever the last bits say."""
        band = np.maximum(self.settings.backtest.trade_band * np.abs(wanted), SMALLEST_TRADE * (wanted != 0))
        return np.abs(wanted - held) > band * (1 + 1e-9)

    def _policies_where(self, of_books: Array | np.bool) -> list[Policy]:
        holds = np.asarray(of_books).tolist()
        return [policy for policy in self.policies if any(holds[policy.books])]

    def admit(self, wanted: Array, held: Array, model: RiskModel) -> None:
        """Cut orders back, in place, to what each book's limits allow."""
        for policy in self._policies_where((wanted != held).any(axis=(0, 2))):
            policy.admit(wanted[:, policy.books, :-1], held[:, policy.books, :-1], model)

    def orders(self, known: Market, ready: Array, target: Array) -> Array:
        """The CDS and equity positions wanted, if the names in `ready` can trade. Hedges are left as they are."""
        wanted, cells = self.ledger.books.positions, np.flatnonzero(ready)
        limit, size_limit = np.full((2, *ready.shape), np.inf)
        for policy in self._policies_where(ready.any(axis=1)):
            _, limit[policy.books], size_limit[policy.books] = policy.limits(known)
        limit, size_limit = limit.take(cells), size_limit.take(cells)
        target = target.take(cells).clip(-limit, limit)  # A limit may have tightened while the order waited.
        has_leg = self.legs & ready
        has_leg[CDS] &= np.isfinite(self.ledger.today.spread_bp)
        for instrument, goal in ((CDS, target), (EQUITY, target * self.memory.share_ratio.take(cells))):
            held = wanted[instrument].take(cells)
            is_due = self.beyond_band(goal, held) | (np.abs(held) > size_limit + 1e-9)
            moves = np.flatnonzero(is_due & has_leg[instrument].take(cells))
            wanted[instrument].put(cells[moves], goal[moves])
        return wanted

    def _execute(self, today: Market, yesterday: Market, model: RiskModel) -> None:
        """Both legs of a name trade together, on a day when each has a price. Shares can be sold once quotes stop."""
        books, memory = self.ledger.books, self.memory
        alive, waiting_for = today.alive, np.where(np.isnan(memory.waiting), 0.0, memory.waiting)
        has_no_cds_order = (books.notional == 0) | np.isnan(today.spread_bp)
        only_closes_shares = (memory.target == 0) & has_no_cds_order & (waiting_for == 0)
        quoted = (today.quoted & ~(today.doubted & self.skips_doubted)) | only_closes_shares
        can_trade = alive & (quoted | ~self.legs[CDS]) & (today.priced | ~self.legs[EQUITY])
        ready = can_trade & np.where(self.waits, np.isfinite(memory.waiting), memory.pending)
        target = np.where(self.waits, waiting_for, memory.target)
        passed_up = np.where(memory.pending & self.waits & alive, memory.target, np.nan)
        memory.waiting = np.where(can_trade | ~alive, passed_up, memory.waiting)
        memory.pending &= alive & ~can_trade
        wanted, held = self.orders(yesterday, ready, target), books.positions
        cds, equity = wanted
        self.admit(wanted, held, model)
        # What is to be closed is not rolled first.
        self.ledger.trade(
            CDS,
            np.where(np.abs(cds) < np.abs(held[CDS]), cds, held[CDS]) * (cds * held[CDS] > 0),
            ledger.SIGNAL,
        )
        self.ledger.roll(self.rolls_under_days)
        self.ledger.trade(CDS, cds, ledger.SIGNAL)
        self.ledger.trade(EQUITY, equity, ledger.SIGNAL)

    def hedges(self, known: Market, positions: Array) -> Array:
        """The index and market weights that offset each book's duration times spread, and its beta."""
        risk = spread_risk(known, self.settings.cds.recovery)
        per_unit = np.array([risk / risk[-1], known.beta])
        exposed = positions * np.where(np.isnan(per_unit), 1.0, per_unit)[:, None]
        exposed[CDS] *= self.ledger.aged_risk()
        exposed[EQUITY] *= known.listed
        return -exposed[..., :-1].sum(axis=-1)

    def _hedge(self, today: Market, yesterday: Market) -> None:
        positions = self.ledger.books.positions
        wanted, held = self.hedges(yesterday, positions), positions[..., -1]
        tradable = np.array([[today.quoted[-1] and np.isfinite(yesterday.spread_bp[-1])], [today.priced[-1]]])
        moves = self.hedged & tradable & self.beyond_band(wanted, held)
        missing = (
            self.hedged & (wanted != 0) & np.array([[np.isnan(today.spread_bp[-1])], [not today.priced[-1]]])
        )
        for mask, rules in (
            (moves, ("index_hedge", "equity_hedge")),
            (missing, ("no_index_quotes", "no_market_price")),
        ):
            for rule, of_books in zip(rules, mask, strict=True):
                for policy in self._policies_where(of_books):
                    policy.events[rule] += 1
        positions[..., -1] = np.where(moves, wanted, held)
        for instrument in np.flatnonzero(moves.any(axis=1)):
            self.ledger.trade(int(instrument), positions[instrument], ledger.HEDGE)
        if np.isnan(today.prime_rate) and self.settings.costs.short_model == "prime":
            for policy in self._policies_where((positions[EQUITY, :, :-1] < 0).any(axis=1)):
                policy.events["no_prime_rate"] += 1

    def _count_closed_trades(self) -> None:
        memory, held = self.memory, self.held()
        memory.trade_gain += self.ledger.gains.sum(axis=0) - self.ledger.name_costs
        closed = (memory.trade_size != 0) & (memory.trade_size * held <= 0)
        cells = np.flatnonzero(closed & ~self.is_hedge)
        results = memory.trade_gain.take(cells) / np.abs(memory.trade_size.take(cells))
        book, count = cells // held.shape[1], np.where(results > 0, 0, 2)
        np.add.at(memory.odds, (book, count), 1)
        np.add.at(memory.odds, (book, count + 1), np.abs(results))
        memory.trade_gain[closed] = 0.0
        memory.trade_size = np.where(
            closed | (np.abs(held) > np.abs(memory.trade_size)), held, memory.trade_size
        )
        memory.started |= held.any(axis=1)

    def _decide(
        self, policy: Policy, today: Market, day: int, row: int, rankings: list[Ranking], model: RiskModel
    ) -> None:
        spec, own, memory, books = policy.spec, policy.books, self.memory, self.ledger.books
        own_names = self.is_hedge if self.names[own.start] == CREDIT_INDEX else ~self.is_hedge
        held, expected = (books.notional if policy.trades_cds else books.equity)[own], None
        if not rankings:
            view, strength = np.ones(held.shape) * own_names, np.zeros(held.shape)
        else:
            views, first = Views(memory.side[own], memory.since[own]), rankings[0]
            percentile = np.array([ranking.percentile[row] for ranking in rankings])
            lower, upper = self.thresholds[:, own]
            view = views.update(percentile, lower, upper, spec.between, spec.holding_days, day)
            if spec.longest_days:
                view, memory.lapsed[own] = views.drop_the_old(memory.lapsed[own], day - spec.longest_days)
            memory.side[own], memory.since[own] = views.side, views.since
            if first.hedge_ratio is not None:
                ratio = first.hedge_ratio[row]
                memory.share_ratio[own] = np.where(np.isnan(ratio), memory.share_ratio[own], -ratio)
                view = np.where(np.isnan(ratio), 0.0, view)
            strength = view * (percentile - 0.5)
            expected = None if first.expected_return is None else first.expected_return[row]
        target, has_failed = policy.target(today, view, strength, expected, held, memory.odds[own], model)
        memory.target[own] = np.where(has_failed, held, target)
        memory.pending[own] = today.covered & own_names & ~has_failed
