"""What went wrong with the downloads, the files and users' models, as lines for the run's summary and the report."""

from datetime import timedelta

from credit_dagster.currencies import MINOR_UNITS
from credit_dagster.text.formats import some
from credit_dagster.text.problems import Problem
from credit_dagster.warehouse.contracts import contracts
from credit_dagster.warehouse.database import Warehouse


def input_faults(warehouse: Warehouse) -> list[str]:
    return (
        _failed_downloads(warehouse)
        + _file_problems(warehouse)
        + _conflicts(warehouse)
        + _refused_corrections(warehouse)
        + _missing_rates(warehouse)
        + _unknown_holidays(warehouse)
        + [
            fault
            for (fault,) in warehouse.execute("SELECT fault FROM meta.model_faults ORDER BY model").fetchall()
        ]
    )


def _missing_rates(warehouse: Warehouse) -> list[str]:
    """Currencies with no exchange rate, and those whose rates start after some prices do."""
    rows = warehouse.execute(
        "SELECT currency, tickers, first_rate_on FROM staging.currencies ORDER BY 1"
    ).fetchall()
    lines = []
    for currency, tickers, first_rate_on in rows:
        whose = some(tickers.split())
        if first_rate_on is None:
            lines.append(
                f"no exchange rate for {currency}, so the figures in it are not used: {whose}. Run without --offline, "
                f"or add the ECB's eurofxref-hist.csv or a file with the columns date,{currency}=X."
            )
        elif warehouse.scalar(
            "SELECT count(*) FROM raw.prices JOIN raw.files USING (file_id) "
            "WHERE in_use AND date < $day AND list_contains($units, currency)",
            day=first_rate_on - timedelta(days=14),
            units=[currency, *(unit for unit, minor in MINOR_UNITS.items() if minor.major == currency)],
        ):
            lines.append(
                f"no exchange rate for {currency} before {first_rate_on}, so earlier prices are not used: {whose}."
            )
    return lines


def _unknown_holidays(warehouse: Warehouse) -> list[str]:
    rows = warehouse.execute(
        "SELECT exchange, year(date), list(ticker ORDER BY ticker) "
        "FROM staging.local_calendars JOIN staging.issuers USING (exchange) "
        "WHERE date = (SELECT max(as_of) FROM marts.latest) AND NOT holidays_known GROUP BY ALL ORDER BY 1"
    )
    return [
        f"the {year} holidays of the exchange .{exchange} are unknown, so a halt shows 7 days later: {some(tickers)}."
        for exchange, year, tickers in rows.fetchall()
    ]


def _service(table: str) -> str:
    name = table.removeprefix("feeds.")
    return name.upper() if len(name) <= 4 else name.title()


def _failed_downloads(warehouse: Warehouse) -> list[str]:
    """A line for each cause of failure in the latest downloads."""
    feeds = [name for name in contracts() if name.startswith("feeds.")]
    statuses = " UNION ALL ".join(f"SELECT '{_service(table)}' AS service, * FROM {table}" for table in feeds)
    rows = warehouse.execute(
        f"""
        SELECT service, part, message, list(ticker ORDER BY ticker) FROM ({statuses})
        WHERE status NOT IN ('ok', 'left_alone') GROUP BY service, part, message
        ORDER BY starts_with(message, 'not tried'), service DESC, part DESC, message
        """
    ).fetchall()
    lines = []
    for service, part, why, names in rows:
        whose = f" for {some(names)}" if any(names) else ""
        lines.append(
            f"{why}." if part in ("advice", "contact") else f"not downloaded: {service} {part}{whose}: {why}."
        )
    return lines


def _file_problems(warehouse: Warehouse, most: int = 40) -> list[str]:
    """What is wrong with the files now present, gravest first, a line for each cause."""
    rows = warehouse.execute(
        r"""
        -- The SEC's files are named by number, so each is given its issuer's ticker.
        WITH owners AS (
            SELECT file_id, min(i.ticker) AS owner FROM raw.sec_firms f
            JOIN staging.issuers i ON format('CIK{:010d}', i.cik) = f.ticker AND source != 'tickers' GROUP BY 1
        ),
        files AS (
            SELECT f.* REPLACE (coalesce(coalesce(owner, i.ticker) || ' (' || path || ')', path) AS path)
            FROM raw.files f LEFT JOIN owners USING (file_id)
            LEFT JOIN (SELECT min(ticker) AS ticker, cik FROM staging.issuers GROUP BY cik) i
                ON i.cik = nullif(regexp_extract(path, 'CIK(\d{10})', 1), '')::BIGINT
        )
        SELECT severity, count(*), list(DISTINCT path ORDER BY path),
            unnest(min(struct_pack(path, row_number := coalesce(row, 0), sheet, message)))
        FROM raw.problems JOIN files USING (file_id)
        WHERE is_present
        -- The messages about single values differ only in their names, dates and figures.
        GROUP BY severity, CASE WHEN severity = 'dropped' AND row IS NOT NULL
            THEN regexp_replace(message, '''[^'']*''|\b[A-Z0-9][A-Z0-9_.,:+-]*\b', '', 'g') ELSE message END
        ORDER BY severity != 'skipped', severity, min(path), min(message)
        """
    ).fetchall()
    lines = []
    for severity, count, paths, path, row, sheet, message in rows[:most]:
        line = f"{severity}: {Problem(severity, message, sheet, row).describe(path)}"
        if count > 1:
            files = f" in {len(paths):,} files: {some(paths)}" if len(paths) > 1 else ""
            line += f" ({count:,} like this{files})"
        lines.append(line)
    if len(rows) > most:
        lines.append(f"... and {len(rows) - most:,} more causes in the table raw.problems")
    return lines


def _conflicts(warehouse: Warehouse, most: int = 10) -> list[str]:
    rows = warehouse.execute(
        "SELECT used_file, other_file, count(*), min(concat_ws(' ', ticker, nullif(field, ''), observed_on)) "
        "FROM staging.file_conflicts GROUP BY ALL ORDER BY 3 DESC, 1, 2"
    ).fetchall()
    lines = [
        f"conflict: {used} is used over {other}, which came earlier. "
        f"Values that differ: {count:,}, such as {example}."
        for used, other, count, example in rows[:most]
    ]
    if len(rows) > most:
        lines.append(f"... and {len(rows) - most:,} more pairs of files in the table staging.file_conflicts")
    return lines


def _refused_corrections(warehouse: Warehouse) -> list[str]:
    rows = warehouse.execute(
        "SELECT source_file, ticker, field, date FROM staging.corrections WHERE is_ambiguous ORDER BY ALL"
    )
    return [
        f"refused: {path}: the correction of {ticker} {field} on {day} is ambiguous, since a year and a shorter "
        "period both end then. Say which in a `months` column."
        for path, ticker, field, day in rows.fetchall()
    ]
