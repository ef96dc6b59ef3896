"""From which day a change in the files alters each raw table's values in use."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

import pyarrow as pa

from credit_dagster.engine.runner import Runner
from credit_dagster.trading_days import NEVER
from credit_dagster.warehouse.contracts import contracts

VALUE_TABLES = tuple(
    name for name, table in contracts().items() if name.startswith("raw.") and table.effective
)


def mark_changes(
    runner: Runner, records: Sequence[Mapping[str, Any]], old_ranks: Mapping[int, int]
) -> set[str]:
    """Invalidate the days that differ now that `records` have their ranks. Returns the tables concerned."""
    new_ranks = {record["file_id"]: record["precedence"] for record in records if record["in_use"]}
    if new_ranks == old_ranks:
        return set()
    if not old_ranks:
        for table in VALUE_TABLES:
            runner.record.invalidate(table, NEVER)
        return set(VALUE_TABLES)
    versions = pa.table(
        {
            "file_id": [record["file_id"] for record in records],
            "was": pa.array([old_ranks.get(record["file_id"]) for record in records], pa.int32()),
            "now": pa.array([record["precedence"] for record in records], pa.int32()),
            "vendor": [record["vendor"] for record in records],
            "path": [record["path"] for record in records],
        }
    )
    with runner.warehouse.using(versions=versions):
        affected = _affected_files(runner)
        for table, file_ids in affected.items():
            change = _Change(runner, table, ", ".join(map(str, file_ids)))
            if since := change.first_day():
                runner.record.invalidate(table, since)
            change.drop_repeated_history()
    return set(affected)


def _affected_files(runner: Runner) -> dict[str, list[int]]:
    """By table, the files that came or went, or that changed places with another that has the same ticker."""
    rows = runner.warehouse.execute(
        """
        WITH covered AS (FROM meta.coverage JOIN versions USING (file_id)),
        moved AS (
            SELECT name, file_id FROM covered WHERE was IS NOT NULL AND now IS NOT NULL
            QUALIFY rank() OVER (PARTITION BY name, ticker ORDER BY was)
                != rank() OVER (PARTITION BY name, ticker ORDER BY now)
        )
        SELECT name, list(DISTINCT file_id)
        FROM (FROM moved UNION SELECT name, file_id FROM covered WHERE (was IS NULL) != (now IS NULL))
        GROUP BY name
        """
    )
    return dict(rows.fetchall())


@dataclass(frozen=True)
class _Change:
    runner: Runner
    table: str
    file_ids: str
    """Those affected, as an SQL list."""

    def first_day(self) -> date | None:
        contract, warehouse = contracts()[self.table], self.runner.warehouse
        affected_rows = f"FROM {self.table} WHERE file_id IN ({self.file_ids})"
        if not any(stage.kind == "daily" and self.table in stage.inputs for stage in self.runner.stages):
            # Input stages find their own changes, so any date will do.
            return warehouse.scalar(f"SELECT min({contract.effective}) {affected_rows}")
        key = ", ".join([*contract.key[1:], "vendor"])
        # A return is taken within one file, and a day's fields come from one file. So what a file says of
        # a day includes its day before and its other fields, and matters even where it is outranked.
        said = "(value, currency)" if "currency" in contract.column_names else "value"
        statements = f"[{{kind: 'value', said: {said}}}]"
        if self.table == "raw.prices":
            value = f"({said}, NULL, NULL, count(*) OVER (PARTITION BY file_id, ticker, date))"
            step = f"({said}, lag(date) OVER series, lag(value) OVER series, NULL)"
            move = f"if(lag(date) OVER series IS NULL, NULL, {step})"
            statements = f"[{{kind: 'value', said: {value}}}, {{kind: 'move', said: {move}}}]"
        return warehouse.scalar(
            f"""
            WITH listed AS (
                SELECT {key}, was, now, {statements} AS statements
                FROM {self.table} JOIN versions USING (file_id)
                WHERE date >= $first - 110 AND coalesce(was, now) IS NOT NULL
                    AND ticker IN (SELECT ticker FROM meta.coverage WHERE file_id IN ({self.file_ids}))
                WINDOW series AS (PARTITION BY file_id, ticker, field ORDER BY date)
            ),
            scope AS (SELECT * EXCLUDE statements, unnest(statements, max_depth := 2) FROM listed),
            ranked AS (
                SELECT {key}, kind, said, max(was) AS was, max(now) AS now
                FROM scope WHERE date >= $first AND said IS NOT NULL GROUP BY ALL
            )
            SELECT min({contract.effective}) FROM (
                SELECT {key} FROM ranked
                QUALIFY (was IS NULL) != (now IS NULL)
                    OR rank() OVER (PARTITION BY {key}, kind ORDER BY was)
                    != rank() OVER (PARTITION BY {key}, kind ORDER BY now)
            )
            """,
            first=warehouse.scalar(f"SELECT min(date) {affected_rows}"),
        )

    def drop_repeated_history(self) -> None:
        """A replaced version keeps only the rows that its successor does not repeat.

        They lie on days that the successor's rows have already entered in the journal.
        """
        warehouse = self.runner.warehouse
        pairs = (
            "SELECT a.file_id AS retired, b.file_id AS successor FROM versions a JOIN versions b USING (path) "
            f"WHERE a.was IS NOT NULL AND a.now IS NULL AND b.now IS NOT NULL AND b.file_id IN ({self.file_ids})"
        )
        if not warehouse.scalar(f"SELECT count(*) FROM ({pairs})"):
            return
        columns = [
            name for name in contracts()[self.table].column_names if name not in ("file_id", "sheet", "row")
        ]
        same = " AND ".join(f'old."{name}" IS NOT DISTINCT FROM new."{name}"' for name in columns)
        warehouse.execute(
            f"DELETE FROM {self.table} old USING ({pairs}), {self.table} new "
            f"WHERE old.file_id = retired AND new.file_id = successor AND {same} "
            f"AND old.file_id IN ({self.file_ids}) AND new.file_id IN ({self.file_ids})"
        )
