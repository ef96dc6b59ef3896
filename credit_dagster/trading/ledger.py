"""The ledger: the marks, carry, trades and costs of several books at once.

Cash starts at zero and earns nothing but funding, so every return is in excess of cash.
A position with no price or current quote keeps its value, and neither earns nor costs, until it has one again.
"""

from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from credit_dagster.arrays import Array
from credit_dagster.models.cds import DAY_COUNT, settlement_growth
from credit_dagster.settings import Settings
from credit_dagster.trading import costs
from credit_dagster.trading.books import Books, Contracts
from credit_dagster.trading.marks import Marks

INSTRUMENTS = ("cds", "equity")
CDS, EQUITY = range(2)
REASONS = ("signal", "roll", "exit", "default", "hedge", "expiry")
SIGNAL, ROLL, EXIT, DEFAULT, HEDGE, EXPIRY = range(len(REASONS))
GAINS = ("equity_mark", "cds_mark", "carry")
COSTS = ("cds_cost", "roll_cost", "equity_cost", "impact_cost", "short_cost", "hedge_cost", "margin_cost")
_EQUITY_MARK, _CDS_MARK, _CARRY = range(len(GAINS))


@dataclass
class Ledger:
    """Call `open_day`, then any trades, then read `gains`, `name_costs`, `costs` and `trades`."""

    books: Books
    settings: Settings
    is_flat: Array
    """For each book, whether it marks every contract at the 5-year spread."""
    trades: dict[tuple[int, int], list[tuple[Array, Array, Array]]] = field(default_factory=dict)
    """Today's trades by instrument and reason: flat positions in (books, names), weights and costs."""

    def open_day(self, marks: Marks, elapsed_days: int) -> None:
        """Accrue and mark everything, and settle what has defaulted, expired or waited too long."""
        today, (books, names) = marks.market, self.books.equity.shape
        self.marks, self.today, self.trades = marks, today, defaultdict(list)
        self.day_number = int(today.days.astype(int))
        self.on_the_run = marks.on_the_run
        self.gains, self.name_costs = np.zeros((len(GAINS), books, names)), np.zeros((books, names))
        self.costs = {name: np.zeros(books) for name in COSTS}
        self.above_flat = np.zeros(books)
        """What today's CDS trades cost by their spreads, less what they cost at the flat rate."""
        self._open_shares(elapsed_days)
        self._open_contracts(elapsed_days)

    def _charge(self, kind: str, cells: Array, amounts: Array) -> None:
        if not amounts.any():
            return
        books = self.books
        by_book = np.bincount(cells // books.equity.shape[1], amounts, len(books.cash))
        self.name_costs += books.summed_in(cells, amounts)
        self.costs[kind] += by_book
        books.cash -= by_book

    def _open_shares(self, elapsed_days: int) -> None:
        books, today, years = self.books, self.today, elapsed_days / DAY_COUNT
        cells = np.flatnonzero(books.equity != 0)
        book, name = np.divmod(cells, len(today.listed))
        held, is_listed = books.equity.take(cells), today.listed[name]
        funding = -held * is_listed * (today.cash_rate * years)
        books.cash += np.bincount(book, funding, len(books.cash))
        self.gains[_CARRY].put(cells, funding)
        borrow = costs.borrow_bp(today, self.settings.costs)[name]
        self._charge("short_cost", cells, np.maximum(-held, 0) * is_listed * borrow * (years / 1e4))

        # A share that is in default and no longer listed is worth nothing.
        growth = np.where(
            today.defaulted & ~today.listed, -1.0, np.expm1(np.where(today.priced, today.log_return, 0.0))
        )
        gain = held * growth[name]
        self.gains[_EQUITY_MARK].put(cells, gain)
        books.equity.put(cells, held + gain)
        if (is_worthless := growth[name] == -1).any():
            self.trades[EQUITY, DEFAULT].append(
                (cells[is_worthless], -held[is_worthless], 0 * held[is_worthless])
            )

        waited = np.where(is_listed, 0, books.unlisted_days.take(cells) + elapsed_days)
        books.unlisted_days.put(cells, waited)
        is_given_up = ~is_listed & (today.ended[name] | (waited > self.settings.backtest.unpriced_days))
        for leaves, reason in (((today.defaulted & today.priced)[name], DEFAULT), (is_given_up, EXIT)):
            if leaves.any():
                self._trade_shares(cells[leaves], np.zeros(leaves.sum()), reason)

    def _open_contracts(self, elapsed_days: int) -> None:
        books, today, held = self.books, self.today, self.books.contracts
        has_quote, has_expired = np.isfinite(today.spread_bp)[held.name], held.maturity <= self.day_number
        years = (elapsed_days - np.maximum(self.day_number - held.maturity, 0)) / DAY_COUNT
        carry = (held.coupon_bp / 1e4 + held.upfront * today.cash_rate) * years
        books.cash += np.bincount(held.book, held.notional * carry, len(books.cash))
        self.gains[_CARRY] += books.by_cell(held, held.notional * carry)
        margin = costs.margin_bp(today, self.settings.costs)[held.name] * has_quote
        self._charge("margin_cost", books.cells(held), np.maximum(held.notional, 0) * margin * (years / 1e4))

        earlier = held.upfront.copy()
        held.upfront += carry  # With no quote, the mark takes back the carry.
        self._mark(held, np.flatnonzero(has_quote))
        has_defaulted = today.defaulted[held.name] & (held.maturity > self.day_number - elapsed_days)
        held.upfront[has_expired] = 0.0
        held.upfront[has_defaulted] = 1 - self.settings.cds.recovery
        self.gains[_CDS_MARK] = books.by_cell(held, held.notional * (earlier - held.upfront))

        waited = self.day_number - held.marked_on
        is_given_up = waited > self.settings.backtest.unpriced_days
        is_given_up |= (today.ended & ~today.covered & (today.quoted | np.isnan(today.spread_bp)))[held.name]
        if not (has_defaulted | has_expired | is_given_up).any():
            return
        reasons = np.select([has_defaulted, has_expired, is_given_up], [DEFAULT, EXPIRY, EXIT], -1)
        for reason in np.unique(reasons[reasons >= 0]).tolist():
            self._reduce(reasons == reason, 1.0, reason)
            reasons = reasons[reasons != reason]

    def _mark(self, contracts: Contracts, at: Array) -> None:
        days_left = contracts.maturity[at] - self.day_number
        protection, annuity = self.marks.legs(contracts.name[at], days_left, self.is_flat[contracts.book[at]])
        value = protection - contracts.coupon_bp[at] / 1e4 * annuity
        contracts.upfront[at] = value * settlement_growth(self.today.discount_rate)
        contracts.protection[at], contracts.annuity[at], contracts.marked_on[at] = (
            protection,
            annuity,
            self.day_number,
        )

    def trade(self, instrument: int, wanted: Array, reason: int) -> None:
        """Move one instrument's positions to `wanted`, at today's marks.

        A name's contracts are reduced in proportion, and an addition goes into the current contract.
        """
        books = self.books
        if instrument == EQUITY:
            cells = np.flatnonzero(wanted != books.equity)
            self._trade_shares(cells, wanted.take(cells), reason)
            return
        if not len(cells := np.flatnonzero(wanted != books.notional)):
            return
        held, goal = books.notional.take(cells), wanted.take(cells)
        kept_share = np.divide(goal, held, out=np.ones(len(cells)), where=held != 0).clip(0, 1)
        if (kept_share < 1).any():
            closed_share = np.zeros(books.notional.size)
            closed_share[cells] = 1 - kept_share
            closed_share = closed_share[books.cells(books.contracts)]
            self._reduce(closed_share > 0, closed_share[closed_share > 0], reason)
        is_added_to = np.abs(goal) > np.abs(held) * (goal * held > 0)
        self._add(cells[is_added_to], (goal - held * kept_share)[is_added_to], reason)
        books.notional.put(cells, goal)

    def roll(self, under_days: Array) -> None:
        """Switch into the current contract those with fewer days left than `under_days`, an array of (books, names).

        It takes a real quote that no check doubts. A switch crosses the spread once, so each half pays half.
        """
        books, held, today = self.books, self.books.contracts, self.today
        is_due = (held.maturity != self.on_the_run[held.name]) & (
            today.quoted & ~today.doubted & today.covered
        )[held.name]
        is_due &= held.maturity - self.day_number < under_days.take(books.cells(held))
        if is_due.any():
            before = books.notional.copy()
            cells, closed = self._reduce(is_due, 1.0, ROLL)
            self._add(cells, closed, ROLL)
            books.notional = before

    def _reduce(self, which: Array, share: Array | float, reason: int) -> tuple[Array, Array]:
        """Close a share of some contracts. Returns their cells, and the notional closed in each."""
        books, part = self.books, self.books.contracts[which]
        closed = part.notional * share
        books.contracts.notional[which] -= closed
        books.contracts = books.contracts[books.contracts.notional != 0]
        cells, changes = self._settle(part, -closed, reason)
        books.notional.put(cells, books.by_cell(books.contracts, books.contracts.notional).take(cells))
        return cells, -changes

    def _add(self, cells: Array, notional: Array, reason: int) -> None:
        """New contracts are on the run, with the coupon nearer their spread."""
        if len(cells):
            book, name = np.divmod(cells, len(self.on_the_run))
            coupon = np.where(
                self.today.spread_bp[name] >= self.settings.cds.high_coupon_from_bp, 500.0, 100.0
            )
            new = Contracts(
                book, name, notional, coupon, 1.0 * self.on_the_run[name], *np.zeros((4, len(cells)))
            )
            self._mark(new, np.arange(len(cells)))
            self.books.contracts += new
            self._settle(new, notional, reason)

    def _settle(self, contracts: Contracts, change: Array, reason: int) -> tuple[Array, Array]:
        """Pay for a change in some contracts, and record it as one trade for each name."""
        books, config, cells = self.books, self.settings.costs, self.books.cells(contracts)
        books.cash += np.bincount(contracts.book, change * contracts.upfront, len(books.cash))
        crossed = np.abs(change) / 1e4 * {DEFAULT: 0.0, EXPIRY: 0.0, ROLL: 0.5}.get(reason, 1.0)
        is_index = contracts.name == len(self.on_the_run) - 1
        by_spread, single = costs.crossing_bp(contracts, self.today, config), crossed * ~is_index
        self.above_flat += np.bincount(contracts.book, single * (by_spread - config.cds_bp), len(books.cash))
        single_cost = single * (by_spread if config.cds_model == "spread" else config.cds_bp)
        index_cost = crossed * is_index * config.index_bp
        self._charge("roll_cost" if reason == ROLL else "cds_cost", cells, single_cost)
        self._charge("hedge_cost", cells, index_cost)
        traded, of_contract = np.unique(cells, return_inverse=True)
        changes = np.bincount(of_contract, change)
        self.trades[CDS, reason].append((traded, changes, np.bincount(of_contract, single_cost + index_cost)))
        return traded, changes

    def _trade_shares(self, cells: Array, wanted: Array, reason: int) -> None:
        books, config = self.books, self.settings.costs
        change = wanted - books.equity.take(cells)
        if not change.any():
            return
        cells, wanted, change = (values[change != 0] for values in (cells, wanted, change))
        book, name = np.divmod(cells, len(self.on_the_run))
        size, is_fund = np.abs(change) / 1e4, name == len(self.on_the_run) - 1
        charges = {
            "equity_cost": size * ~is_fund * config.equity_bp,
            "impact_cost": size * ~is_fund * costs.impact_bp(self.today.market_cap_mm[name], config),
            "hedge_cost": size * is_fund * config.index_bp,
        }
        for kind, amounts in charges.items():
            self._charge(kind, cells, amounts)
        books.cash -= np.bincount(book, change, len(books.cash))
        books.equity.put(cells, wanted)
        books.unlisted_days.put(cells, 0)
        self.trades[EQUITY, reason].append((cells, change, np.sum(list(charges.values()), axis=0)))

    def aged_risk(self) -> Array:
        """For each book and name, its contracts' duration times spread over that of as much of the current one.

        It is one where nothing is held, and zero with no current quote.
        """
        books, held = self.books, self.books.contracts
        is_aged = (held.maturity != self.on_the_run[held.name]) & (held.marked_on == self.day_number)
        aged, risk = np.flatnonzero(is_aged), np.ones(books.notional.shape)
        if len(aged):
            # Many books hold a name, so its current contract is priced once for each way of marking.
            names = len(self.on_the_run)
            wanted, current = self.is_flat[held.book[aged]] * names + held.name[aged], np.zeros(2 * names)
            distinct = np.flatnonzero(np.bincount(wanted))
            is_flat, name = np.divmod(distinct, names)
            current[distinct], _ = self.marks.legs(
                name, self.on_the_run[name] - self.day_number, is_flat == 1
            )
            cells = books.cells(held)[aged]
            share = held.notional[aged] / books.notional.take(cells)
            changes = share * (held.protection[aged] / current[wanted] - 1)
            risk += books.summed_in(cells, changes)
        return risk * np.isfinite(self.today.spread_bp)
