"""Runs stages, and keeps account of the day through which each one is valid.

A changed input or setting lowers that day for every stage downstream. A stage asked for a range
also fills any gap before it and repairs any stale days after it, so no order of runs can leave
tables that differ from one full backfill.
"""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date, timedelta
from functools import cached_property

import numpy as np
import pyarrow as pa

from credit_dagster import trading_days
from credit_dagster.arrays import month_slices
from credit_dagster.engine.stage import Batch, Stage, Tables
from credit_dagster.engine.workers import Workers
from credit_dagster.errors import CreditError
from credit_dagster.settings import Settings
from credit_dagster.warehouse.contracts import Contract, contracts
from credit_dagster.warehouse.database import Rows, Warehouse

NEVER, ALWAYS = date(1800, 1, 1), date(9000, 1, 1)
ISSUER_DAYS_PER_BATCH = 1_500_000
DAY = timedelta(days=1)
Days = tuple[date, date]


@dataclass
class Runner:
    warehouse: Warehouse
    settings: Settings
    stages: Sequence[Stage]
    """Every stage, each after those that it reads."""
    workers: Workers = field(default_factory=Workers)

    @cached_property
    def last_finished(self) -> date:
        return trading_days.last_finished()

    def span(self) -> Days | None:
        """The first and last finished trading day that the share prices cover."""
        first, last = self.warehouse.row(
            "SELECT min(first_price_on), max(last_price_on) FROM raw.files WHERE in_use"
        )
        if first is None:
            return None
        days = trading_days.between(max(first, self.settings.data.first_day), min(last, self.last_finished))
        return (days[0].item(), days[-1].item()) if len(days) else None

    def horizon(self) -> date:
        """The last day that any daily stage has stored."""
        stored = self.warehouse.scalar("SELECT max(stored_through) FROM meta.stages") or NEVER
        return min(stored, span[1]) if (span := self.span()) else NEVER

    def valid_through(self) -> dict[str, date]:
        return dict(self.warehouse.execute("SELECT stage, valid_through FROM meta.stages").fetchall())

    def stale(self) -> list[Stage]:
        """The stages whose tables are behind their inputs."""
        valid, horizon = self.valid_through(), self.horizon()
        return [stage for stage in self.stages if valid[stage.name] < self._due(stage, horizon)]

    def pending(self) -> Days | None:
        """The days that a run must cover to bring every daily stage up to date."""
        if (span := self.span()) is None:
            return None
        valid = self.valid_through()
        done = min(valid[stage.name] for stage in self.stages if stage.kind == "daily")
        days = trading_days.between(max(done + DAY, span[0]), span[1])
        return (days[0].item(), span[1]) if len(days) else None

    @staticmethod
    def _due(stage: Stage, horizon: date) -> date:
        if stage.kind == "monthly_summary" and horizon > NEVER:
            return trading_days.month_ends_before(horizon + DAY, 1)[0].item()
        return ALWAYS if stage.kind == "input" else horizon

    def changed_stages(self) -> list[tuple[Stage, str]]:
        """The stages whose settings, code or first day are not those on record, with their new fingerprints."""
        known = dict(self.warehouse.execute("SELECT stage, fingerprint FROM meta.stages").fetchall())
        span, changed = self.span(), []
        for stage in self.stages:
            parts = [stage.version, stage.sql, [self.settings.value(name) for name in stage.settings]]
            parts.append(span and span[0] if stage.kind == "daily" else None)
            if (fingerprint := hashlib.sha256(repr(parts).encode()).hexdigest()) != known.get(stage.name):
                changed.append((stage, fingerprint))
        return changed

    def notice_settings(self) -> None:
        """Mark the changed stages, and all after them, as stale. Call it in a transaction."""
        known = self.valid_through()
        for stage, fingerprint in self.changed_stages():
            if stage.name not in known:
                self.warehouse.execute(
                    "INSERT INTO meta.stages VALUES ($s, '', $never, NULL)", s=stage.name, never=NEVER
                )
            self.warehouse.execute(
                "UPDATE meta.stages SET fingerprint = $f WHERE stage = $s", f=fingerprint, s=stage.name
            )
            self._lower([stage.name, *(() if stage.kind == "input" else self._readers(stage.outputs))], NEVER)

    def _readers(self, tables: Sequence[str]) -> list[str]:
        """The stages downstream of tables. The walk stops at an input stage, which finds its own changes."""
        changed, found = set(tables), []
        for stage in self.stages:
            if changed & set(stage.inputs):
                found.append(stage.name)
                changed |= set(() if stage.kind == "input" else stage.outputs)
        return found

    def upstream(self, tables: Sequence[str]) -> list[Stage]:
        """The stages that tables come from, directly or not, in running order."""
        needed, found = set(tables), []
        for stage in reversed(self.stages):
            if needed & set(stage.outputs):
                needed |= set(stage.inputs)
                found.append(stage)
        return found[::-1]

    def _lower(self, stages: list[str], through: date) -> None:
        self.warehouse.execute(
            "UPDATE meta.stages SET valid_through = least(valid_through, $through) WHERE list_contains($stages, stage)",
            through=through,
            stages=stages,
        )

    def invalidate(self, table: str, since: date) -> None:
        """Record that a table has changed from a day on. Call it in the transaction that changes it."""
        if readers := self._readers([table]):
            self._lower(readers, since - DAY)

    def run(self, stage: Stage, requested: Days | None = None) -> Days | None:
        """Bring a stage up to date, and return the days computed if it is a daily one."""
        if stage.kind == "daily":
            return self._run_daily(stage, requested)
        due = self._due(stage, self.horizon())
        if self.valid_through()[stage.name] < due:
            self._require_inputs(stage, due)
            span = self.span()
            batch = Batch(
                self.warehouse, self.settings, stage.name, span[0] if span else NEVER, due, self.workers
            )
            tables = stage.compute(batch)
            with self.warehouse.transaction():
                for name in stage.outputs:
                    self._replace_whole(contracts()[name], tables[name])
                self.warehouse.execute(
                    "UPDATE meta.stages SET valid_through = $d WHERE stage = $s", d=due, s=stage.name
                )
        return None

    def _replace_whole(self, contract: Contract, rows: Rows) -> None:
        if not contract.effective:
            self.warehouse.replace(contract.name, rows)
            return
        compared = ", ".join(f'"{name}"' for name in contract.column_names if name not in contract.labels)
        self.warehouse.execute(
            f"CREATE OR REPLACE TEMP TABLE earlier AS SELECT {compared} FROM {contract.name}"
        )
        self.warehouse.replace(contract.name, rows)
        now = f"SELECT {compared} FROM {contract.name}"
        since, differs = self.warehouse.row(
            f"SELECT min({contract.effective}), count(*) > 0 FROM "
            f"((FROM earlier EXCEPT {now}) UNION ALL ({now} EXCEPT FROM earlier))"
        )
        self.warehouse.execute("DROP TABLE earlier")
        if differs:
            self.invalidate(contract.name, since)
        elif contract.labels:  # The numbers stand, but inputs that copy the labels must be rebuilt.
            self.invalidate(contract.name, ALWAYS)

    def _require_inputs(self, stage: Stage, through: date) -> date:
        """The day through which a stage's inputs are valid, which must reach `through`."""
        valid, upstream = self.valid_through(), self.upstream(stage.inputs)
        for other in upstream:
            if valid[other.name] < self._due(other, through):
                raise CreditError(
                    f"{stage.name} needs {other.name}, which is not up to date. "
                    "Include the upstream assets in the run, or use `credit run`."
                )
        return min((valid[other.name] for other in upstream if other.kind == "daily"), default=ALWAYS)

    def _run_daily(self, stage: Stage, requested: Days | None) -> Days | None:
        if (span := self.span()) is None:
            raise CreditError(
                "there are no share prices for a finished trading day. Add price files to the inbox."
            )
        start, end = requested or span
        end, valid = min(end, span[1]), self.valid_through()[stage.name]
        available = self._require_inputs(stage, end if end >= span[0] else NEVER)
        if valid < (horizon := self.horizon()):
            end = max(end, min(horizon, available))
        if stage.whole_months:  # Stopping inside a month that is stored would leave it half replaced.
            end = max(end, min(valid, (end.replace(day=28) + 4 * DAY).replace(day=1) - DAY))
        start = min(start, valid + DAY)
        start = max(start.replace(day=1) if stage.whole_months else start, span[0])
        with self.warehouse.transaction():
            self._trim(stage, span)
        for first, last in self._batches(start, end):
            batch = Batch(self.warehouse, self.settings, stage.name, first, last, self.workers)
            self._store(stage, batch, stage.compute(batch))
        return (start, end) if start <= end else None

    def _trim(self, stage: Stage, span: Days) -> None:
        """Drop the days that the prices no longer cover, as when a file is withdrawn."""
        outside = {"first": span[0], "last": span[1]}
        for name in stage.outputs:
            self.warehouse.execute(f"DELETE FROM {name} WHERE date < $first OR date > $last", **outside)
        self.warehouse.execute(
            "DELETE FROM meta.checkpoints WHERE stage = $s AND (date < $first OR date > $last)",
            s=stage.name,
            **outside,
        )
        self.warehouse.execute(
            "UPDATE meta.stages SET valid_through = least(valid_through, $last), stored_through = $last "
            "WHERE stage = $s AND stored_through > $last",
            s=stage.name,
            last=span[1],
        )

    def _batches(self, start: date, end: date) -> Iterator[Days]:
        """Whole months, as many at a time as keep memory bounded."""
        days = trading_days.between(start, end)
        issuers = max(self.warehouse.scalar("SELECT count(*) FROM staging.issuers"), 1)
        months = month_slices(days)
        count = int(np.ceil(len(days) * issuers / ISSUER_DAYS_PER_BATCH))
        for group in np.array_split(np.arange(len(months)), min(count, len(months))) if months else ():
            yield days[months[group[0]].start].item(), days[months[group[-1]].stop - 1].item()

    def _store(self, stage: Stage, batch: Batch, tables: Tables) -> None:
        """A batch's tables, saved states and progress, in one transaction."""
        place = {"s": stage.name, "last": batch.end}
        with self.warehouse.transaction():
            for name in stage.outputs:
                self.warehouse.replace(name, tables[name], (batch.start, batch.end))
            if batch.checkpoints:
                self.warehouse.execute(
                    "DELETE FROM meta.checkpoints WHERE stage = $s AND date BETWEEN $first AND $last",
                    first=batch.start,
                    **place,
                )
                states = {"date": list(batch.checkpoints), "state": list(batch.checkpoints.values())}
                with self.warehouse.using(states=pa.table(states)):
                    self.warehouse.execute(
                        "INSERT INTO meta.checkpoints SELECT $s, date, state FROM states", s=stage.name
                    )
            self.warehouse.execute(
                "UPDATE meta.stages SET valid_through = greatest(valid_through, $last), "
                "stored_through = greatest(stored_through, $last) WHERE stage = $s",
                **place,
            )
