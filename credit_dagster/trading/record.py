"""The backtest's daily record, as tables. Books and names are given by position."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from credit_dagster.arrays import Array, month_slices
from credit_dagster.settings import Settings, Strategy
from credit_dagster.trading.books import State
from credit_dagster.trading.engine import Engine, Ranking
from credit_dagster.trading.ledger import CDS, COSTS, EQUITY, GAINS, ROLL
from credit_dagster.trading.market import Market

Columns = dict[str, Array]
TABLES = ("returns", "positions", "trades", "limits", "gains", "targets")
_PERIOD = "period"


class Record:
    """Call `add_day` after each step and `add_period` at each month's last step."""

    def __init__(self, engine: Engine) -> None:
        self.engine = engine
        self._parts: dict[str, list[dict[str, Any]]] = defaultdict(list)
        self._period = np.zeros((len(GAINS) + 1, *engine.memory.side.shape))

    def state(self) -> State:
        """The gains and costs since the last `add_period`."""
        return {_PERIOD: self._period.swapaxes(0, 1)}

    def resume(self, state: Mapping[str, Array]) -> None:
        self._period[:] = state[_PERIOD].swapaxes(0, 1)

    def _add(self, table: str, day: Any, book: Array, **columns: Any) -> None:
        if len(book):
            self._parts[table].append({"date": day, "book": book, **columns})

    def add_day(self, today: Market) -> None:
        engine, day = self.engine, today.days
        books, by_name, names = engine.ledger.books, engine.ledger.gains, len(today.listed)
        self._period[:-1] += by_name
        self._period[-1] += engine.ledger.name_costs
        traded = np.zeros(len(books.cash))
        for (instrument, reason), trades in engine.ledger.trades.items():
            for at, change, cost in trades:
                self._add(
                    "trades",
                    day,
                    at // names,
                    name=at % names,
                    instrument=instrument,
                    reason=reason,
                    traded_weight=change,
                    cost=cost,
                )
                traded += np.bincount(at // names, np.abs(change), len(traded)) / (2 if reason == ROLL else 1)
        for instrument, held, is_fresh in (
            (CDS, books.notional, today.quoted),
            (EQUITY, books.equity, today.priced),
        ):
            book, name = np.nonzero(held != 0)
            self._add(
                "positions",
                day,
                book,
                name=name,
                instrument=instrument,
                weight=held[book, name],
                mark_is_carried=~is_fresh[name],
            )
        gains, costs = by_name[..., :-1].sum(axis=2), np.array([engine.ledger.costs[name] for name in COSTS])
        hedge = by_name[..., -1].sum(axis=0)
        gross = gains.sum(axis=0) + hedge
        net, above_flat = gross - costs.sum(axis=0), engine.ledger.above_flat
        at_flat = net + above_flat if engine.settings.costs.cds_model == "spread" else net
        figures = dict(zip(GAINS + COSTS, [*gains, *costs], strict=True)) | {
            "hedge_gain": hedge,
            "gross_return": gross,
            "net_return": net,
            "flat_net_return": at_flat,
            "spread_net_return": at_flat - above_flat,
            "book_value": books.value,
            "turnover": traded,
            "gross_cds": np.abs(books.notional[:, :-1]).sum(axis=1),
            "gross_equity": np.abs(books.equity[:, :-1]).sum(axis=1),
        }
        started = np.flatnonzero(engine.memory.started)
        self._add("returns", day, started, **{name: values[started] for name, values in figures.items()})
        events = [
            (policy.books.start, rule, count)
            for policy in engine.policies
            for rule, count in policy.events.items()
            if count
        ]
        if events:
            book, rule, count = map(np.array, zip(*events, strict=True))
            self._add("limits", day, book, rule=rule, name_count=count)

    def add_period(self, today: Market) -> None:
        """Each name's gains and costs since the last call, and the book wanted next."""
        engine, period = self.engine, self._period
        book, name = np.nonzero(period.any(axis=0))
        gains = {column: period[i, book, name] for i, column in enumerate(GAINS)}
        self._add("gains", today.days, book, name=name, cost=period[-1, book, name], **gains)
        period[:] = 0.0
        held = engine.ledger.books.positions
        wanted = engine.orders(today, engine.memory.pending, engine.memory.target)
        if engine.model:
            engine.admit(wanted, held, engine.model)
        hedges = engine.hedges(today, wanted)
        available = np.array([[np.isfinite(today.spread_bp[-1])], [today.priced[-1]]])
        moves = engine.hedged & available & engine.beyond_band(hedges, held[..., -1])
        wanted[..., -1] = np.where(moves, hedges, wanted[..., -1])
        at = np.nonzero((wanted != 0) | (held != 0))
        self._add(
            "targets",
            today.days,
            at[1],
            name=at[2],
            instrument=at[0],
            held_weight=held[at],
            target_weight=wanted[at],
        )

    def table(self, name: str) -> Columns:
        """One of `TABLES`; empty if it has no rows."""
        parts = self._parts.pop(name, [])
        sizes = [len(part["book"]) for part in parts]
        return {
            column: np.concatenate(values) if np.ndim(values[0]) else np.repeat(np.array(values), sizes)
            for column in (parts[0] if parts else ())
            for values in [[part[column] for part in parts]]
        }


def run_books(
    market: Market,
    first_row: int,
    settings: Settings,
    strategies: Mapping[str, Strategy],
    rankings: Mapping[str, Ranking],
    state: Mapping[str, Array] | None,
    days_done: int = 0,
    stops_inside_month: bool = False,
) -> tuple[dict[str, Columns], dict[np.datetime64, Columns]]:
    """Run some strategies. Returns the tables, and the state after each month, finished or not.

    `days_done` are the days of the first month that `state` already covers.
    """
    engine = Engine(strategies, settings, market.listed.shape[1])
    record, states = Record(engine), {}
    if state:
        engine.resume(state)
        if days_done:
            record.resume(state)
            engine.model = engine.estimate_risk(market, first_row, days_done)
    for month in month_slices(market.days[first_row:]):
        for row in range(first_row + month.start, first_row + month.stop):
            engine.step(market, row, rankings)
            record.add_day(engine.ledger.today)
        last_day = market.days[first_row + month.stop - 1]
        is_unfinished = stops_inside_month and last_day == market.days[-1]
        carried = engine.state() | (record.state() if is_unfinished else {})
        states[last_day] = {key: values.copy() for key, values in carried.items()}
        record.add_period(engine.ledger.today)
    return {name: record.table(name) for name in TABLES}, states
