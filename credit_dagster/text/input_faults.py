"""What went wrong with the downloads and the files, as lines for the run's summary and the report."""

from credit_dagster.sources.extracts.notes import Problem
from credit_dagster.text.formats import some
from credit_dagster.warehouse.database import Warehouse


def input_faults(warehouse: Warehouse) -> list[str]:
    return _failed_downloads(warehouse) + _file_problems(warehouse)


def _failed_downloads(warehouse: Warehouse) -> list[str]:
    """A line for each cause of failure in the latest downloads."""
    rows = warehouse.execute(
        """
        SELECT service, part, message, list(ticker ORDER BY ticker) FROM (
            SELECT 'Yahoo' AS service, * FROM feeds.yahoo UNION ALL SELECT 'FRED', * FROM feeds.fred
        ) WHERE status != 'ok' GROUP BY ALL ORDER BY service DESC, part DESC, message
        """
    ).fetchall()
    return [
        f"not downloaded: {service} {part} for {some(names)}: {why}." for service, part, why, names in rows
    ]


def _file_problems(warehouse: Warehouse, most: int = 40) -> list[str]:
    """What is wrong with the files now present, gravest first, a few lines for each."""
    rows = warehouse.execute(
        """
        SELECT path, severity, message, sheet, row, count(*) OVER () FROM raw.problems JOIN raw.files USING (file_id)
        WHERE is_present
        QUALIFY row_number() OVER (PARTITION BY file_id ORDER BY row NULLS FIRST, message) <= 8
        ORDER BY severity != 'skipped', severity, path, row
        """
    ).fetchall()
    lines = [
        f"{severity}: {Problem(severity, *rest).describe(path)}" for path, severity, *rest, _ in rows[:most]
    ]
    if rows and (more := rows[0][-1] - len(lines)):
        lines.append(f"... and {more:,} more in the table raw.problems")
    return lines
