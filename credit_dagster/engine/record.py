"""The record of what is valid, in `meta.stages`. A changed input or setting lowers it for all that follows."""

import hashlib
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property

import pyarrow as pa

from credit_dagster import trading_days
from credit_dagster.engine.plan import Standing
from credit_dagster.engine.stage import PAUSES, SAVED_TABLES, Stage, downstream
from credit_dagster.settings import Settings
from credit_dagster.trading_days import DAY, NEVER, Days
from credit_dagster.warehouse.contracts import STRATEGIES_SCHEMA, USERS_SCHEMA, contracts
from credit_dagster.warehouse.database import Warehouse, sql_text

_IN_USE = "JOIN raw.files USING (file_id) WHERE in_use"
_UNLISTED = f"FROM raw.issuers {_IN_USE} AND NOT listed"
_HAS_A_LISTED_PRICE = f"""
SELECT EXISTS (
    FROM meta.coverage {_IN_USE} AND name = 'raw.prices'
        AND ticker IN (SELECT ticker FROM raw.issuers {_IN_USE} AND listed IS NOT false)
)"""
_FIRST_NEWS = "SELECT least({})".format(
    ", ".join(
        f"(SELECT min(date) FROM raw.{table} {_IN_USE})"
        for table in ("prices", "statements", "filing_facts", "rating_actions", "cds_quotes")
    )
)


def fingerprint(stage: Stage, settings: Settings, *more: object) -> str:
    """A hash of what decides a stage's results, apart from its inputs."""
    if stage.is_users:  # Its tests may change, and a model that it reads may be removed.
        more = (*more, stage.contract, stage.inputs)
    more = (*more, *stage.facts)
    columns = [stage.contract_of(table).column_names for table in stage.outputs]
    parts = [stage.version, stage.sql, columns, [settings.value(name) for name in stage.settings], *more]
    return hashlib.sha256(repr(parts).encode()).hexdigest()


@dataclass
class Record:
    """Call the methods that change it inside the transaction that makes the change."""

    warehouse: Warehouse
    settings: Settings
    stages: Sequence[Stage]

    @cached_property
    def last_finished(self) -> date:
        return trading_days.last_finished()

    def span(self) -> Days | None:
        """The first and last finished trading day that the share prices cover.

        If only unlisted firms are known, it runs from the first news of them to the last finished day.
        """
        first, last, has_unlisted = self.warehouse.row(
            f"SELECT min(first_price_on), max(last_price_on), EXISTS ({_UNLISTED}) FROM raw.files WHERE in_use"
        )
        if has_unlisted and not self.warehouse.scalar(_HAS_A_LISTED_PRICE):
            first, last = self.warehouse.scalar(_FIRST_NEWS), self.last_finished
        if first is None:
            return None
        return trading_days.within(max(first, self.settings.data.first_day), min(last, self.last_finished))

    def standing(self) -> Standing:
        rows = self.warehouse.execute(
            f"SELECT stage, valid_through, stored_through, date FROM meta.stages LEFT JOIN {PAUSES} USING (stage)"
        ).fetchall()
        valid = {name: day for name, day, _, _ in rows}
        stored = {name: day or NEVER for name, _, day, _ in rows}
        paused = {name: day for name, _, _, day in rows if day}
        span = self.span()
        horizon = max(
            stored[stage.name] for stage in self.stages if stage.kind == "daily" and not stage.is_users
        )
        return Standing(span, valid, stored, horizon if span else NEVER, paused)

    def stale(self) -> list[Stage]:
        """Our stages whose tables are behind their inputs. A user's model holds nothing up."""
        return [stage for stage in filter(self.standing().is_stale, self.stages) if not stage.is_users]

    def settle(self) -> None:
        """Take in whatever has changed in the settings, the code and the days that have prices."""
        span = self.span()
        recorded = dict(self.warehouse.execute("SELECT stage, fingerprint FROM meta.stages").fetchall())
        for stage in self.stages:
            first_day = span[0] if span and stage.kind == "daily" else None
            if (current := fingerprint(stage, self.settings, first_day)) != recorded.get(stage.name):
                self._start_afresh(stage, current, is_new=stage.name not in recorded)
        for name in recorded.keys() - {stage.name for stage in self.stages}:
            if name.startswith(f"{STRATEGIES_SCHEMA}."):
                self._forget_strategy(name)
            if name.split(".")[0] in (USERS_SCHEMA, STRATEGIES_SCHEMA):
                self._forget_model(name)
        if span:
            self._withdraw_days_after(span[1])
        self._note_settings()

    def _start_afresh(self, stage: Stage, current: str, is_new: bool) -> None:
        if is_new:
            self.warehouse.execute(
                "INSERT INTO meta.stages VALUES ($stage, '', $never, NULL)", stage=stage.name, never=NEVER
            )
        self.warehouse.execute(
            "UPDATE meta.stages SET fingerprint = $current WHERE stage = $stage",
            current=current,
            stage=stage.name,
        )
        if stage.is_users:  # Its table may be missing, or have no dates.
            self.warehouse.execute(
                "UPDATE meta.stages SET stored_through = NULL WHERE stage = $stage", stage=stage.name
            )
            self.note_fault(stage, None)
        followers = [] if stage.kind == "input" else downstream(self.stages, stage.outputs)
        self._lower([stage, *followers], NEVER)

    def _forget_model(self, name: str) -> None:
        """Its file has been removed."""
        self.warehouse.execute(f"DROP TABLE IF EXISTS {name}")
        self.warehouse.execute("DELETE FROM meta.stages WHERE stage = $name", name=name)
        self.warehouse.execute("DELETE FROM meta.changes WHERE name = $name", name=name)
        self.warehouse.delete("meta.model_faults", model=name)

    def _forget_strategy(self, name: str) -> None:
        for table in SAVED_TABLES:
            self.warehouse.delete(table, stage=name)
        for table, contract in contracts().items():
            if contract.daily and "strategy" in contract.column_names:
                self.warehouse.delete(table, strategy=name.partition(".")[2])
                self.invalidate(table, NEVER + DAY)

    def own_rows(self, stage: Stage, table: str) -> str:
        """The condition for a stage's rows of a table, in which users' strategies may keep theirs too."""
        guests = {
            other.name: sql_text(other.name.partition(".")[2])
            for other in self.stages
            if table in other.fills
        }
        if stage.name in guests:
            return f"strategy = {guests[stage.name]}"
        return f"strategy NOT IN ({', '.join(guests.values())})" if guests else "true"

    def withdraw_invalid_rows(self, stage: Stage) -> None:
        """Those of a strategy that has failed, so that no verdict rests on them."""
        since = self.standing().valid_through[stage.name] + DAY
        for table in stage.fills:
            rows = f"FROM {table} WHERE date >= $since AND {self.own_rows(stage, table)}"
            if self.warehouse.scalar(f"SELECT EXISTS ({rows})", since=since):
                self.warehouse.delete(table, (since, trading_days.ALWAYS), self.own_rows(stage, table))
                self.invalidate(table, since)

    def fault_of(self, model: str) -> str | None:
        """Why a user's model was not computed when it was last tried."""
        return self.warehouse.scalar(
            "SELECT max(fault) FROM meta.model_faults WHERE model = $name", name=model
        )

    def note_fault(self, stage: Stage, fault: str | None) -> None:
        if fault != self.fault_of(stage.name):
            self.warehouse.delete("meta.model_faults", model=stage.name)
            if fault:
                self.warehouse.execute(
                    "INSERT INTO meta.model_faults VALUES ($name, $fault)", name=stage.name, fault=fault
                )

    def _withdraw_days_after(self, last: date) -> None:
        """As when the newest price files are removed."""
        beyond = self.warehouse.frame("SELECT stage FROM meta.stages WHERE stored_through > $last", last=last)
        for stage in self.stages:
            if stage.kind == "daily" and stage.name in set(beyond["stage"]):
                self.drop_days(stage, (last + DAY, trading_days.ALWAYS))
                self.warehouse.execute(
                    "UPDATE meta.stages SET stored_through = $last WHERE stage = $stage",
                    last=last,
                    stage=stage.name,
                )
                self._lower([stage], last)
                if stage.whole_months:  # Its tables may sum up the month on its last day, which has gone.
                    self._lower([stage], trading_days.month_start(last) - DAY)

    def drop_days(self, stage: Stage, days: Days) -> None:
        for table in filter(self.warehouse.has_table, (*stage.outputs, *stage.fills)):
            self.warehouse.delete(table, days, self.own_rows(stage, table))
        for table in SAVED_TABLES:
            self.warehouse.delete(table, days, stage=stage.name)

    def _note_settings(self) -> None:
        """So that a reader of the published copy can tell whether they have changed since."""
        used = {name: repr(self.settings.value(name)) for stage in self.stages for name in stage.settings}
        if used != dict(self.warehouse.execute("FROM meta.settings").fetchall()):
            with self.warehouse.using(used=pa.table({"name": list(used), "value": list(used.values())})):
                self.warehouse.execute("DELETE FROM meta.settings; INSERT INTO meta.settings FROM used")
            self.warehouse.note_change("meta.settings")

    def _lower(self, stages: Collection[Stage], through: date) -> None:
        if stages:
            self.warehouse.execute(
                "UPDATE meta.stages SET valid_through = least(valid_through, $through) "
                "WHERE list_contains($stages, stage)",
                through=through,
                stages=[stage.name for stage in stages],
            )

    def invalidate(self, table: str, since: date) -> None:
        """Record that a table has changed from a day on."""
        followers = downstream(self.stages, [table])
        self._lower(followers, since - DAY)
        self._lower(
            [stage for stage in followers if stage.kind == "summary"], NEVER
        )  # They also copy labels.

    def advance(self, stage: Stage, last: date) -> None:
        """Record that a stage has stored its results through a day."""
        if stage.kind == "daily":
            changes = "valid_through = greatest(valid_through, $last), stored_through = greatest(stored_through, $last)"
        elif stage.kind == "input":
            changes = "valid_through = $last"
        else:
            changes = "valid_through = $last, stored_through = $last"
        self.warehouse.execute(
            f"UPDATE meta.stages SET {changes} WHERE stage = $stage", last=last, stage=stage.name
        )
