"""Carries out what the planner gives, each batch in one transaction."""

import time
from collections import defaultdict
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, field, replace
from datetime import date
from functools import partial

import duckdb
import numpy as np
import pyarrow as pa

from credit_dagster import system, trading_days
from credit_dagster.arrays import month_slices
from credit_dagster.engine.plan import Request, plan
from credit_dagster.engine.record import Record
from credit_dagster.engine.side_by_side import Task, side_by_side
from credit_dagster.engine.stage import PAUSES, Batch, Stage, Tables, downstream, upstream
from credit_dagster.engine.workers import Workers
from credit_dagster.errors import CreditError
from credit_dagster.settings import Settings
from credit_dagster.trading_days import ALWAYS, DAY, NEVER, Days
from credit_dagster.warehouse.contracts import Contract, contracts
from credit_dagster.warehouse.database import Query, Rows, Warehouse, sql_fault

ISSUER_DAYS_PER_BATCH = 1_500_000
"""Shared between the stages that compute at once."""
MONTHS_PER_BATCH = 66
"""Also for few issuers, so that the backtest can begin before the later years are rated."""
FAILED_AT = "Failed at "


@dataclass
class Runner:
    warehouse: Warehouse
    settings: Settings
    stages: Sequence[Stage]
    """Every stage, each after those that it reads."""
    workers: Workers = field(default_factory=Workers)
    written: set[str] = field(default_factory=set)
    """The tables written, until the caller has dealt with them."""
    seconds: defaultdict[str, float] = field(default_factory=lambda: defaultdict(float))
    """By table, the time that this took."""

    def __post_init__(self) -> None:
        self.record = Record(self.warehouse, self.settings, self.stages)
        self.warehouse.contracts |= {stage.name: stage.contract for stage in self.stages if stage.contract}

    @contextmanager
    def working_on(self, *tables: str) -> Iterator[None]:
        """Time the work on some tables. An error gets a note that names the first of them."""
        began = time.perf_counter()
        try:
            yield
        except Exception as error:
            error.add_note(FAILED_AT + tables[0])
            raise
        for table in tables:
            self.seconds[table] += time.perf_counter() - began

    def plan(self, request: Request) -> dict[str, Days]:
        return plan(self.stages, self.record.standing(), request)

    def needed_for(self, tables: Sequence[str]) -> set[str]:
        """The names of the stages that some tables come from, for `Request.only`."""
        return {stage.name for stage in upstream(self.stages, tables)}

    def run(self, request: Request) -> dict[str, Days]:
        """Carry out a request, and return what was computed."""
        return {stage.name: days for stage, days in self.as_stored(request)}

    def as_stored(self, request: Request) -> Generator[tuple[Stage, Days], None, None]:
        """Carry out a request, yielding each stage that had work, with its days, once they are stored.

        Input stages go one by one, since each finds its own changes. So do users' stages, which may fail,
        and those that follow them.
        """
        chosen = [stage for stage in self.stages if request.only is None or stage.name in request.only]
        for stage in chosen:
            if stage.kind == "input" and (days := self._run_alone(stage, request)):
                yield stage, days
        users = [stage for stage in self.stages if stage.is_users]
        last = {stage.name for stage in (*users, *downstream(self.stages, [each.name for each in users]))}
        ours = [stage for stage in chosen if stage.kind != "input" and stage.name not in last]
        work = self.plan(replace(request, only=[stage.name for stage in ours]))
        tasks = [task for stage in ours for task in self._tasks(stage, work.get(stage.name))]
        store = partial(self._run_in_a_thread, again_from=request.again_from)
        with closing(side_by_side(self.stages, tasks, store, self.settings.operation.stages_at_once)) as done:
            for stage in done:
                yield stage, work[stage.name]
        for stage in chosen:
            run = self._run_users_model if stage.is_users else self._run_alone
            if stage.name in last and (days := run(stage, request)):
                yield stage, days

    def _run_alone(self, stage: Stage, request: Request) -> Days | None:
        days = self.plan(replace(request, only=[stage.name])).get(stage.name)
        for task in self._tasks(stage, days):
            self._run_task(task, request.again_from)
        return days

    def _run_in_a_thread(self, task: Task, again_from: date) -> None:
        with closing(self.warehouse.for_another_thread()) as warehouse:
            runner = replace(self, warehouse=warehouse)
            runner.record.last_finished = self.record.last_finished
            runner._run_task(task, again_from)

    def _tasks(self, stage: Stage, days: Days | None) -> list[Task]:
        """For a daily stage, whole months, as many at a time as keep memory bounded."""
        if days is None:
            return []
        if stage.kind != "daily":
            return [Task(stage, days)]
        dates = trading_days.between(*days)
        months = month_slices(dates)
        issuers = max(self.warehouse.scalar(f"SELECT count(*) FROM {stage.one_row_each}"), 1)
        most_issuer_days = ISSUER_DAYS_PER_BATCH / self.settings.operation.stages_at_once
        count = int(np.ceil(max(len(dates) * issuers / most_issuer_days, len(months) / MONTHS_PER_BATCH)))
        return [
            Task(stage, (dates[months[group[0]].start].item(), dates[months[group[-1]].stop - 1].item()))
            for group in np.array_split(np.arange(len(months)), min(count, len(months)))
        ]

    def _run_task(self, task: Task, again_from: date) -> None:
        stage, days = task
        with self.working_on(*stage.outputs):
            if stage.kind == "daily":
                self._compute_days(stage, days, again_from)
            else:
                self._build_whole(stage, days)
        self.written.update(stage.outputs)

    def _run_users_model(self, stage: Stage, request: Request) -> Days | None:
        """A fault is recorded and not raised, and the table stays as it was."""
        days, fault, file = None, None, stage.contract_of(stage.name).file
        try:
            days = self._run_alone(stage, request)
        except CreditError as error:
            fault = f"{file} was not computed: {error}"
        except duckdb.Error as error:
            fault = f"{file} was not computed: {sql_fault(error)}"
        if days or fault:
            with self.warehouse.transaction():
                self.record.note_fault(stage, fault)
                if fault:
                    self.record.withdraw_invalid_rows(stage)
        return days

    def _build_whole(self, stage: Stage, days: Days) -> None:
        tables = stage.compute(Batch(self.warehouse, self.settings, stage.name, *days, self.workers))
        with self.warehouse.transaction():
            self._lay_out(stage, tables)
            for name in stage.outputs:
                if stage.kind == "input":
                    self._replace_input(contracts()[name], tables[name])
                else:
                    self.warehouse.replace(name, tables[name])
            self.record.advance(stage, days[1])

    def _lay_out(self, stage: Stage, tables: Tables) -> None:
        """A user's table takes its query's columns whenever it is computed from the start."""
        query = tables[stage.name]
        if not (stage.is_users and isinstance(query, Query)):
            return
        if stage.kind != "daily" or self.record.standing().valid_days(stage) is None:
            self.warehouse.lay_out_for(stage.name, query)

    def _replace_input(self, contract: Contract, rows: Rows) -> None:
        """Store an input if it has changed, and mark the days that this affects."""
        warehouse = self.warehouse
        warehouse.execute(f"CREATE OR REPLACE TEMP TABLE rebuilt AS FROM {contract.name} LIMIT 0")
        warehouse.append(contract.name, rows, into="rebuilt")
        numbers = [name for name in contract.column_names if name not in contract.labels]
        if since := self._first_difference(contract, numbers):
            self.record.invalidate(contract.name, since)
        elif contract.labels and self._first_difference(contract, contract.column_names):
            since = ALWAYS  # The numbers stand, but what copies the labels must be rebuilt.
            self.record.invalidate(contract.name, since)
        if since:
            warehouse.replace(contract.name, Query("SELECT * FROM rebuilt"))
        warehouse.execute("DROP TABLE rebuilt")

    def _first_difference(self, contract: Contract, columns: list[str]) -> date | None:
        listed = ", ".join(f'"{name}"' for name in columns)
        old, new = (f"SELECT {listed} FROM {table}" for table in (contract.name, "rebuilt"))
        return self.warehouse.scalar(
            f"SELECT min({contract.effective}) FROM (({old} EXCEPT {new}) UNION ALL ({new} EXCEPT {old}))"
        )

    def _compute_days(self, stage: Stage, days: Days, again_from: date) -> None:
        standing = self.record.standing()
        unchanged_through = min(
            standing.valid_through[stage.name], trading_days.month_start(again_from) - DAY
        )
        if standing.valid_days(stage) is None and (stage.fills or not stage.is_users):
            # The prices may now start later than the stored days do.
            with self.warehouse.transaction():
                self.record.drop_days(stage, (NEVER, days[0] - DAY))
        batch = Batch(self.warehouse, self.settings, stage.name, *days, self.workers, unchanged_through)
        if stage.whole_months and standing.span:
            month_start = max(trading_days.month_start(batch.start), standing.span[0])
            batch.days_done = len(trading_days.between(month_start, batch.start - DAY))
            if batch.stops_inside_month:
                batch.save(batch.days[-1], {})  # A stage that carries a state saves its own over this.
        self._store(stage, batch, stage.compute(batch))
        if len(month_slices(batch.days)) > 1:
            system.release_free_memory()

    def _store(self, stage: Stage, batch: Batch, tables: Tables) -> None:
        """A batch's tables, saved states and progress, in one transaction."""
        with self.warehouse.transaction():
            self._lay_out(stage, tables)
            for name in (*stage.outputs, *stage.fills):
                first = batch.first_day if name in stage.monthly_outputs else batch.start
                self.warehouse.replace(
                    name, tables[name], (first, batch.end), self.record.own_rows(stage, name)
                )
            for name in stage.fills:
                self.record.invalidate(name, batch.start)
            for table, states in batch.saved.items() if stage.whole_months else ():
                replaced = None if table == PAUSES else (batch.first_day, batch.end)  # A stage has one pause.
                self._store_states(table, stage, replaced, states)
            self.record.advance(stage, batch.end)

    def _store_states(self, table: str, stage: Stage, days: Days | None, states: dict[date, bytes]) -> None:
        self.warehouse.delete(table, days, stage=stage.name)
        if states:
            with self.warehouse.using(
                states=pa.table({"date": list(states), "state": list(states.values())})
            ):
                self.warehouse.execute(
                    f"INSERT INTO {table} SELECT $stage, date, state FROM states", stage=stage.name
                )
