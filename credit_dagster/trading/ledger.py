"""The ledger: positions, cash, marks, carry and costs of several books at once.

Amounts are fractions of a fixed capital. Positive is long the issuer: shares held, protection sold.
Cash starts at zero and earns nothing but funding, so every return is in excess of cash.
"""

from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from credit_dagster.arrays import Array
from credit_dagster.models.cds import DAY_COUNT, risky_annuity, standard_maturity, upfront
from credit_dagster.settings import Cds, Costs
from credit_dagster.trading.market import Market

INSTRUMENTS = ("cds", "equity")
CDS, EQUITY = range(2)
REASONS = ("signal", "roll", "exit", "default", "hedge")
SIGNAL, ROLL, EXIT, DEFAULT, HEDGE = range(len(REASONS))
GAINS = ("equity_mark", "cds_mark", "carry")
COSTS = ("cds_cost", "roll_cost", "equity_cost", "impact_cost", "short_cost", "hedge_cost", "margin_cost")
_SLOT = {name: i for i, name in enumerate(GAINS + COSTS)}
# The margin on five-year sold protection in FINRA's Rule 4240, by spread.
_MARGIN_FROM_BP, _MARGIN_SHARES, _INDEX_MARGIN = (
    (100, 300, 500, 700),
    np.array([0.04, 0.07, 0.15, 0.2, 0.25]),
    0.02,
)


@dataclass
class Books:
    """Arrays of (books, names), and cash for each book."""

    equity: Array
    notional: Array
    coupon_bp: Array
    maturity: Array
    """Days since 1970."""
    upfront: Array
    """The latest mark, per unit of notional."""
    cash: Array

    @classmethod
    def empty(cls, books: int, names: int) -> "Books":
        equity, notional, coupon_bp, maturity, mark = np.zeros((5, books, names))
        return cls(equity, notional, coupon_bp, maturity, mark, np.zeros(books))

    @property
    def positions(self) -> Array:
        """A copy of the weights, as (instruments, books, names)."""
        return np.array([self.notional, self.equity])

    @property
    def value(self) -> Array:
        return self.cash + (self.equity - self.notional * self.upfront).sum(axis=1)


@dataclass
class Ledger:
    """Call `open_day`, then any trades, then read `amounts` and `trades`."""

    books: Books
    costs: Costs
    terms: Cds
    trades: dict[tuple[int, int], list[tuple[Array, Array, Array]]] = field(default_factory=dict)
    """Today's trades by instrument and reason: flat positions in (books, names), weights and costs."""

    def open_day(self, today: Market, elapsed_days: int) -> None:
        """Accrue and mark everything, settle defaults, and close what has left the data."""
        books, years = self.books, elapsed_days / DAY_COUNT
        self.today, self.trades = today, defaultdict(list)
        self.day_number = today.days.astype(int)
        self.on_the_run = np.full(len(today.listed), standard_maturity(today.days).astype(int))
        self.on_the_run[-1] = standard_maturity(today.days, is_index=True).astype(int)
        self.above_flat = np.zeros(len(books.cash))
        """What today's CDS trades cost by their spreads, less what they cost at the flat rate."""
        self.amounts = np.zeros((len(_SLOT), *books.equity.shape))
        prime = (
            today.prime_rate
            if np.isfinite(today.prime_rate)
            else today.cash_rate + self.costs.prime_fallback_bp / 1e4
        )
        borrow = max(
            float(prime + self.costs.short_spread_bp / 1e4), 0.0
        )  # The proceeds earn cash, in carry.
        funded = books.equity - books.notional * books.upfront
        carry = (books.notional * books.coupon_bp / 1e4 - funded * today.cash_rate) * years
        short_cost = np.maximum(-books.equity, 0) * (borrow * years)
        margin = _MARGIN_SHARES[np.searchsorted(_MARGIN_FROM_BP, today.spread_bp, side="right")]
        margin[-1] = _INDEX_MARGIN
        margin_cost = np.maximum(books.notional, 0) * (margin * self.costs.margin_spread_bp / 1e4 * years)
        books.cash += (carry - short_cost - margin_cost).sum(axis=1)
        self.amounts[_SLOT["margin_cost"]] = margin_cost
        self.amounts[_SLOT["carry"]], self.amounts[_SLOT["short_cost"]] = carry, short_cost

        gain = books.equity * np.expm1(np.where(today.priced, today.log_return, 0.0))
        books.equity += gain
        self.amounts[_SLOT["equity_mark"]] = gain

        at = np.flatnonzero(books.notional)
        name, earlier = at % len(today.listed), books.upfront.take(at)
        mark = np.where(today.defaulted[name], 1 - self.terms.recovery, self._price(at))
        mark = np.where(np.isnan(mark), earlier, mark)
        books.upfront.put(at, mark)
        self.amounts[_SLOT["cds_mark"]].put(at, books.notional.take(at) * (earlier - mark))

        gone = today.defaulted | ~today.listed
        for instrument, held, leaves in (
            (CDS, books.notional, gone | np.isnan(today.spread_bp)),
            (EQUITY, books.equity, gone),
        ):
            if held[:, leaves].any():
                self.trade(instrument, np.where(today.defaulted, 0.0, held), DEFAULT)
                self.trade(instrument, np.where(leaves, 0.0, held), EXIT)

    def _price(self, at: Array) -> Array:
        books = self.books
        spread = self.today.spread_bp[at % books.notional.shape[1]]
        days_left = books.maturity.take(at) - self.day_number
        return upfront(
            spread, books.coupon_bp.take(at), days_left, self.today.discount_rate, self.terms.recovery
        )

    def roll(self, may_roll: Array | bool = True) -> None:
        """Move off-the-run contracts that have a real quote into the current one."""
        books = self.books
        due = (books.notional != 0) & (books.maturity != self.on_the_run) & self.today.quoted & may_roll
        if due.any():
            held = books.notional.copy()
            self.trade(CDS, np.where(due, 0.0, held), ROLL)
            self.trade(CDS, held, ROLL)

    def trade(self, instrument: int, wanted: Array, reason: int) -> None:
        """Move one instrument's positions to `wanted`, at today's marks."""
        books, costs, names = self.books, self.costs, wanted.shape[1]
        held = books.notional if instrument == CDS else books.equity
        at = np.flatnonzero(wanted != held)
        if not len(at):
            return
        name, change = at % names, wanted.take(at) - held.take(at)
        size, is_hedge = np.abs(change) / 1e4, name == names - 1
        if instrument == CDS:
            self._write_contracts(at[held.take(at) == 0])
            paid = -change * books.upfront.take(at)
            # A default settles at auction, with no spread to cross.
            crossed = size * (reason != DEFAULT) * ~is_hedge
            by_spread = self._crossing_bp(at)
            self.above_flat += np.bincount(at // names, crossed * (by_spread - costs.cds_bp), len(books.cash))
            rate = by_spread if costs.cds_model == "spread" else costs.cds_bp
            charges = {"roll_cost" if reason == ROLL else "cds_cost": crossed * rate}
        else:
            paid = change
            charges = {"equity_cost": size * costs.equity_bp, "impact_cost": size * self._impact_bp(name)}
        charges = {slot: charge * ~is_hedge for slot, charge in charges.items()} | {
            "hedge_cost": size * costs.index_bp * is_hedge
        }
        cost = np.zeros(len(at))
        for slot, charge in charges.items():
            self.amounts[_SLOT[slot]].ravel()[at] += charge
            cost += charge
        books.cash -= np.bincount(at // names, paid + cost, len(books.cash))
        held.put(at, wanted.take(at))
        self.trades[instrument, reason].append((at, change, cost))

    def _crossing_bp(self, at: Array) -> Array:
        """Half the bid-ask times the risky annuity, and no less than the flat rate."""
        today, name = self.today, at % self.books.notional.shape[1]
        spread, days_left = today.spread_bp[name], self.books.maturity.take(at) - self.day_number
        # A name that leaves the data has no spread, so that of its last mark serves.
        marked = self.books.coupon_bp.take(at) + 1e4 * self.books.upfront.take(at) / np.maximum(
            days_left / 365, 0.25
        )
        spread = np.where(np.isnan(spread), np.maximum(marked, 1), spread)
        uploaded = today.bid_ask_bp[name]
        bid_ask = np.where(np.isnan(uploaded), self.costs.bid_ask_share * spread, uploaded)
        annuity = risky_annuity(spread, days_left, today.discount_rate, self.terms.recovery)
        return np.maximum(bid_ask / 2 * annuity, self.costs.cds_bp)

    def _write_contracts(self, at: Array) -> None:
        """New positions are on the run, with the coupon nearer their spread."""
        if len(at):
            books = self.books
            name = at % books.notional.shape[1]
            spread = self.today.spread_bp[name]
            books.coupon_bp.put(at, np.where(spread >= self.terms.high_coupon_from_bp, 500.0, 100.0))
            books.maturity.put(at, self.on_the_run[name])
            books.upfront.put(at, self._price(at))

    def _impact_bp(self, name: Array) -> Array:
        """Rises with the log of smallness. A name of unknown size pays the most."""
        costs = self.costs
        smallness = np.log10(costs.small_cap_mm / self.today.market_cap_mm[name])
        graded = costs.impact_least_bp + (costs.impact_most_bp - costs.impact_least_bp) * np.fmin(
            smallness, 1
        )
        return np.where(smallness <= 0, 0.0, graded)
