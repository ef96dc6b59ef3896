"""What a stage is, and what it is handed for one range of days."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from credit_dagster import trading_days
from credit_dagster.arrays import Array, month_slices
from credit_dagster.engine.states import packed, unpacked
from credit_dagster.engine.workers import Workers
from credit_dagster.settings import Settings
from credit_dagster.warehouse.contracts import Contract, contracts
from credit_dagster.warehouse.database import Rows, Warehouse, sql_text

Panel = dict[str, Array]
"""Columns of a table as (days, issuers) arrays of floats."""
Tables = Mapping[str, Rows]
SAVED_TABLES = _CHECKPOINTS, _FITS, PAUSES = "meta.checkpoints", "meta.fits", "meta.pauses"
"""States at month ends, the unfinished month's fits, and each stage's state on the day that it stopped inside a month.

They are apart, since DuckDB writes a table's blobs again whenever one changes.
"""
_OF_ISSUERS = (
    "ticker, sector, listed, has_market, is_financial, is_utility, is_outside_us, closes_before_new_york"
)


@dataclass
class Batch:
    """A stage's view of the warehouse. Its panels never reach past `end`."""

    warehouse: Warehouse
    settings: Settings
    stage: str
    start: date
    end: date
    workers: Workers = field(default_factory=Workers)
    unchanged_through: date = trading_days.NEVER
    """The stage's inputs and settings are as they were when it last computed the days up to this."""
    days_done: int = 0
    """If the batch resumes inside a month, the days of that month before it. It then ends before the month does."""
    saved: dict[str, dict[date, bytes]] = field(default_factory=lambda: {table: {} for table in SAVED_TABLES})

    @cached_property
    def days(self) -> Array:
        return trading_days.between(self.start, self.end)

    @property
    def first_day(self) -> date:
        """That of the batch's first month, which is before `start` if it resumes."""
        return self.with_history(self.days_done)[0].item()

    @property
    def stops_inside_month(self) -> bool:
        return self.days[-1] not in trading_days.month_ends()

    def first_day_of(self, month: slice) -> np.datetime64:
        """The day on which one of the batch's `month_slices` began, which is the day of that month's fit."""
        return self.with_history(self.days_done)[month.start]

    def with_history(self, count: int) -> Array:
        """The batch's days, after the `count` trading days before them."""
        return np.concatenate([trading_days.before(self.start, count), self.days])

    def with_month_ends(self, count: int) -> Array:
        """The batch's days, after the `count` month ends before them."""
        return np.concatenate([trading_days.month_ends_before(self.start, count), self.days])

    @cached_property
    def issuers(self) -> dict[str, Array]:
        """Columns of `staging.issuers`, in the order of every panel's columns."""
        found = self.warehouse.arrow(f"SELECT {_OF_ISSUERS} FROM staging.issuers ORDER BY ticker")
        return {name: found[name].to_numpy() for name in found.column_names}

    @property
    def tickers(self) -> Array:
        return self.issuers["ticker"]

    def of_some(self, is_chosen: Array) -> "Batch":
        """The same days, with panels that have only some of the issuers."""
        some = replace(self)
        some.issuers = {name: values[is_chosen] for name, values in self.issuers.items()}
        return some

    def with_a_market(self) -> "Batch":
        """Without the unlisted firms that never had a price or a quote."""
        return self.of_some(self.issuers["has_market"].astype(bool))

    def panel(self, table: str, columns: Iterable[str], days: Array | None = None) -> Panel:
        """Columns of a daily table, NaN where null. `present` marks the cells that have a row."""
        days, names = self.days if days is None else days, list(columns)
        shape = (len(days), len(self.tickers))
        row, found = self._on_days(table, ["ticker", *(f"({name})::DOUBLE" for name in names)], days)
        column = pc.index_in(found.column(0), pa.array(self.tickers, pa.string())).fill_null(-1).to_numpy()
        # Rows of other tickers go to a spare cell after the last.
        at, size = np.where(column < 0, -1, row * shape[1] + column), shape[0] * shape[1]

        def spread(values: Any, elsewhere: Any) -> Array:
            cells = np.full(size + 1, elsewhere)
            cells[at] = values
            return cells[:size].reshape(shape)

        panel = {"present": spread(True, False)}
        for number, name in enumerate(names, 1):
            panel[name] = spread(found.column(number).to_numpy(), np.nan)
        return panel

    def rows_before(self, table: str, columns: Iterable[str], wanted: Array) -> dict[str, Array]:
        """Each wanted issuer's last row before the batch, however long ago, as arrays over issuers."""
        names, yesterday = list(columns), trading_days.before(self.start, 1)
        found = self.panel(table, names, yesterday)
        if (absent := wanted & ~found["present"][0]).any():
            rows = f"""(
                SELECT * REPLACE (DATE '{yesterday[0]}' AS date) FROM {table}
                WHERE date < '{self.start}' AND ticker IN (FROM absent)
                QUALIFY date = max(date) OVER (PARTITION BY ticker)
            )"""
            with self.warehouse.using(absent=pa.table({"ticker": self.tickers[absent]})):
                earlier = self.panel(rows, names, yesterday)
            found = {name: np.where(absent, earlier[name], found[name]) for name in names}
        return {name: found[name][0] for name in names}

    def macro(self, days: Array | None = None) -> Panel:
        """The columns of `staging.macro`, each as (days, 1) so that it broadcasts over issuers."""
        days = self.days if days is None else days
        row, found = self._on_days("staging.macro", ["COLUMNS(* EXCLUDE date)::DOUBLE"], days)
        macro = {name: np.full((len(days), 1), np.nan) for name in found.column_names}
        for name, values in macro.items():
            values[row, 0] = found[name].to_numpy()
        return macro

    def _on_days(self, table: str, columns: list[str], days: Array) -> tuple[Array, pa.Table]:
        """A table's rows on some ascending days, never past the batch, and each row's position among the days.

        The table may be a query, and use the batch's end as `$last`.
        """
        first, last = (days[0].item(), days[-1].item()) if len(days) else (trading_days.ALWAYS, self.end)
        is_unbroken = len(days) == len(trading_days.between(first, last))
        among = "" if is_unbroken else f"AND date IN ({', '.join(map(sql_text, days))})"
        found = self.warehouse.arrow(
            f"SELECT date, {', '.join(columns)} FROM {table} "
            f"WHERE date BETWEEN $first AND least($until, $last) {among}",
            first=first,
            until=last,
            last=self.end,
        )
        position = np.full(days[-1].astype(int) + 1 if len(days) else 0, -1)
        position[days.astype(int)] = np.arange(len(days))
        row = position[found.column(0).cast(pa.int32()).to_numpy()]
        if (row < 0).any():  # Rows of days on which New York is closed.
            row, found = row[row >= 0], found.filter(row >= 0)
        return row, found.remove_column(0)

    def rows(
        self, present: Array, labels: Mapping[str, Iterable[str]] | None = None, /, **panels: Any
    ) -> pa.Table:
        """Panels back to rows, for the batch's own days: any history above them is cut off.

        A panel named in `labels` holds positions in that list of words.
        """
        count = len(self.days)
        at = np.flatnonzero(present[-count:])
        day, issuer = np.divmod(at, len(self.tickers))
        columns = {"date": pa.array(self.days[day]), "ticker": words(issuer, self.tickers)}
        for name, panel in panels.items():
            values = np.broadcast_to(panel[-count:], (count, len(self.tickers))).ravel()[at]
            columns[name] = (
                words(values, labels[name])
                if labels and name in labels
                else pa.array(values, from_pandas=True)
            )
        return pa.table(columns)

    def save(self, day: np.datetime64, state: Mapping[str, Array]) -> None:
        """Keep the state at a month end or on the batch's last day, so that the next day can start from it."""
        self.save_packed(day, packed(self.tickers, state))

    def save_packed(self, day: np.datetime64, state: bytes) -> None:
        self.saved[_CHECKPOINTS if day in trading_days.month_ends() else PAUSES][day.astype(date)] = state

    def restore(self) -> dict[str, Array] | None:
        """The state saved on the day before `start`; None at the start of the data."""
        yesterday = trading_days.before(self.start, 1)[0].item()
        return self._kept(PAUSES if self.days_done else _CHECKPOINTS, yesterday)

    def save_fit(self, fit: Mapping[str, Array]) -> None:
        """Keep what was fitted for the batch's last month, so that its other evenings need not read the past."""
        if self.stops_inside_month:
            fitted_on = self.first_day_of(month_slices(self.days)[-1])
            self.saved[_FITS][fitted_on.astype(date)] = packed(self.tickers, fit)

    def restore_fit(self) -> dict[str, Array] | None:
        """The saved fit, if the batch lies within its month and nothing that it was fitted on has changed."""
        is_unchanged = self.start <= self.unchanged_through and len(month_slices(self.days)) == 1
        return self._kept(_FITS, self.first_day) if self.days_done or is_unchanged else None

    def _kept(self, table: str, day: date) -> dict[str, Array] | None:
        found = self.warehouse.execute(f"SELECT stage, state FROM {table} WHERE date = $day", day=day)
        if (stored := dict(found.fetchall()).get(self.stage)) is None:
            return None
        tickers, arrays = unpacked(stored)
        if tickers.tolist() != self.tickers.tolist():
            raise RuntimeError(f"{self.stage}: the saved state is for another list of issuers")
        return arrays


def words(positions: Array, labels: Iterable[str]) -> pa.Array:
    """The label at each position, as a column; null where the position is NaN."""
    indices = pa.array(positions, from_pandas=True).cast(pa.int32())
    return pa.DictionaryArray.from_arrays(indices, pa.array(list(labels), pa.string()))


@dataclass(frozen=True)
class Stage:
    """A step that writes `outputs` from `inputs`."""

    outputs: tuple[str, ...]
    inputs: tuple[str, ...]
    compute: Callable[[Batch], Tables]
    settings: tuple[str, ...] = ()
    """The settings or sections that its results depend on."""
    kind: Literal["input", "daily", "summary", "monthly_summary"] = "daily"
    """Inputs and summaries are rebuilt whole; a monthly summary only when a finished month changes."""
    whole_months: bool = False
    """Whether it refits or resumes at month starts. A range begins at one, or else where the stage last stopped."""
    monthly_outputs: tuple[str, ...] = ()
    """Those with one set of rows a month, which any batch in that month replaces."""
    one_row_each: str = "staging.issuers"
    """The table that lists what it has a row for each day. Its length sizes the batches."""
    version: int = 1
    """Raise it when the results change, so that stored days are computed again."""
    group: str = ""
    """Its group in Dagster's UI; unset, its schema."""
    sql: str = ""
    contract: Contract | None = None
    """Only a user's model or strategy brings its own. Such a stage may fail without stopping any of ours."""
    fills: tuple[str, ...] = ()
    """For a user's strategy, the tables of another stage in which it keeps its own rows."""
    facts: tuple[object, ...] = ()
    """Whatever else its results depend on."""

    @property
    def is_users(self) -> bool:
        return self.contract is not None

    def contract_of(self, table: str) -> Contract:
        return self.contract or contracts()[table]

    @property
    def name(self) -> str:
        return self.outputs[0]


def upstream(stages: Sequence[Stage], tables: Iterable[str]) -> list[Stage]:
    """The stages that tables come from, directly or not, in running order."""
    needed, found = set(tables), []
    for stage in reversed(stages):
        if needed.intersection(stage.outputs):
            needed.update(stage.inputs)
            found.append(stage)
    return found[::-1]


def downstream(stages: Sequence[Stage], tables: Iterable[str]) -> list[Stage]:
    """The stages that a change in tables reaches. It stops at an input stage, which finds its own changes."""
    changed, found = set(tables), []
    for stage in stages:
        if changed.intersection(stage.inputs):
            found.append(stage)
            if stage.kind != "input":
                changed.update(stage.outputs)
    return found
