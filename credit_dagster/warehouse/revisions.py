"""Whether the results to be published differ from the published ones on earlier days, and what has changed since."""

from collections.abc import Iterator
from datetime import date
from pathlib import Path

import duckdb

from credit_dagster.text.formats import some
from credit_dagster.warehouse.database import Warehouse, sql_text

_RESULTS = {
    "marts.kmv": ("ticker", "distance_to_default"),
    "marts.default_risk": ("ticker", "default_probability_1y"),
    "marts.credit_states": ("ticker", "expected_state"),
    "marts.credit_scores": ("ticker", "credit_score"),
    "marts.cds_drift": ("ticker", "nu"),
    "marts.signals": ("ticker", "signal"),
    "marts.early_warnings": ("ticker", "downgrade_probability"),
    "marts.allowance_history": ("stage", "allowance"),
    "marts.backtest_returns": ("strategy", "net_return"),
}
"""The figures that are compared, with what they are of."""
# A file that has only grown, or a new download, changes earlier days only if it was behind.
_FILES = """
WITH now AS (FROM raw.files WHERE in_use), was AS (FROM published.raw.files WHERE in_use),
behind AS (
    SELECT file_id FROM meta.coverage new LEFT JOIN published.meta.coverage old USING (file_id, name, ticker)
    WHERE new.last_day IS DISTINCT FROM old.last_day AND coalesce(old.last_day < $through, true)
)
SELECT DISTINCT
    CASE
        WHEN starts_with(path, '@feeds/') THEN 'downloads'
        WHEN was.path IS NULL THEN 'new files'
        WHEN now.path IS NULL THEN 'removed files'
        WHEN now.sha256 != was.sha256 THEN 'changed files'
        ELSE 'files read anew, for hints, aliases, the issuer list or a new release'
    END AS cause,
    if(cause = 'downloads', split_part(path, '/', 2), path) AS name
FROM now FULL JOIN was USING (path)
WHERE (now.file_id IS DISTINCT FROM was.file_id OR now.file_id IN (FROM behind))
    AND NOT starts_with(path, '@closes/') AND NOT (starts_with(path, '@history/') AND now.path IS NOT NULL)
ORDER BY cause = 'downloads', cause, name
"""


def revision(warehouse: Warehouse, published: Path, last_serial: int) -> str | None:
    """A line for the user, if any figure differs."""
    first = warehouse.scalar(
        "SELECT min(since) FROM meta.changes WHERE serial > $serial AND list_contains($tables, name)",
        serial=last_serial,
        tables=list(_RESULTS),
    )
    if first is None or not published.exists():
        return None
    try:
        warehouse.execute(f"ATTACH {sql_text(published)} AS published (READ_ONLY)")
        through = warehouse.scalar("SELECT max(as_of) FROM published.marts.latest")
        if not (through and first <= through and (days := _changed_days(warehouse, first, through))):
            return None
        causes = "; ".join(_causes(warehouse, through)) or "a new release, or the order of the files"
        which = (
            f"{len(days):,} earlier days, from {days[0]} to {days[-1]}"
            if days[1:]
            else f"the earlier day {days[0]}"
        )
        return f"Results have changed on {which}. Since the last run: {causes}."
    except duckdb.Error:
        return "Earlier days may have changed. The results before these are of an earlier release, or cannot be read."
    finally:
        warehouse.execute("DETACH DATABASE IF EXISTS published")


def _changed_days(warehouse: Warehouse, first: date, last: date) -> list[date]:
    """A strategy that is added or removed changes no result."""
    in_range = "WHERE date BETWEEN $first AND $last"
    changes = " UNION ".join(
        f"""
        SELECT DISTINCT date FROM (FROM {table} {in_range}) now
        {"JOIN" if owner == "strategy" else "FULL JOIN"} (FROM published.{table} {in_range}) was USING (date, {owner})
        WHERE coalesce(abs(now.{figure} - was.{figure}) > 1e-8, now.{figure} IS DISTINCT FROM was.{figure})
        """
        for table, (owner, figure) in _RESULTS.items()
    )
    return [day for (day,) in warehouse.execute(f"{changes} ORDER BY 1", first=first, last=last).fetchall()]


def _causes(warehouse: Warehouse, through: date) -> Iterator[str]:
    settings = warehouse.frame("FROM meta.settings EXCEPT FROM published.meta.settings ORDER BY name")
    if len(settings):
        yield f"changed settings ({some(settings['name'].tolist())})"
    for cause, names in warehouse.frame(_FILES, through=through).groupby("cause", sort=False)["name"]:
        yield f"{cause} ({some(names.tolist())})"
