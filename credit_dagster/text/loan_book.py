"""What a reader of the allowance must know, for the run's summary, a close and the Risk page."""

from collections.abc import Iterator
from datetime import date

import pyarrow as pa

from credit_dagster.text.formats import amount, percent, some
from credit_dagster.warehouse.database import Warehouse

_TAPES = """
SELECT date, list(path ORDER BY precedence DESC)
FROM (SELECT DISTINCT file_id, date FROM raw.exposures WHERE (is_holding IS NOT NULL) = $of_bonds)
JOIN raw.files USING (file_id) WHERE in_use AND NOT starts_with(path, '@history/') GROUP BY 1 ORDER BY 1
"""
_IDLE_OVERRIDES = """
SELECT DISTINCT coalesce(loan_id, ticker) FROM staging.loan_overrides
WHERE CASE WHEN loan_id IS NULL THEN ticker NOT IN (SELECT ticker FROM staging.exposures)
    ELSE loan_id NOT IN (SELECT loan_id FROM staging.exposures) END
ORDER BY 1
"""


def tape_faults(warehouse: Warehouse) -> Iterator[str]:
    """Tapes and overrides that are not used."""
    last_day = warehouse.scalar("SELECT max(as_of) FROM marts.latest")
    for of_bonds in (False, True):
        yield from _unused(dict(warehouse.execute(_TAPES, of_bonds=of_bonds).fetchall()), last_day)
    if idle := [name for (name,) in warehouse.execute(_IDLE_OVERRIDES).fetchall()]:
        yield f"Overrides that match no facility or borrower on any tape: {some(idle)}."


def _unused(tapes: dict[date | None, list[str]], last_day: date | None) -> Iterator[str]:
    for day, (used, *others) in tapes.items():
        if others:
            which = f"are tapes as of {day}" if day else "are undated tapes. Give each an `As Of` column"
            yield f"{used} is used and not {some(others)}, though all {which}."
    if None in tapes and len(tapes) > 1:
        yield f"{tapes[None][0]} is undated, so the latest day uses it and none of the dated tapes."
    if later := [str(day) for day in tapes if day and last_day and day > last_day]:
        yield f"Tapes dated after the last day, {last_day}, do not count yet: {some(later)}."


def book_faults(warehouse: Warehouse, facilities: pa.Table | None = None) -> list[str]:
    """What the base allowance leaves out or only assumes: that of the last day, or of some other rows."""
    if facilities is None:
        return list(_book_faults(warehouse, "marts.portfolio_risk"))
    with warehouse.using(facilities=facilities):
        return list(_book_faults(warehouse, "facilities"))


def _book_faults(warehouse: Warehouse, table: str) -> Iterator[str]:
    base = f"FROM {table} WHERE scenario = 'base'"
    dropped = warehouse.execute(
        f"""
        SELECT path, count(*) FROM raw.problems JOIN raw.files USING (file_id)
        WHERE in_use AND severity = 'dropped' AND path = (
            SELECT min(source_file) FROM staging.exposures WHERE as_of IS NOT DISTINCT FROM (SELECT min(as_of) {base})
        ) GROUP BY 1
        """
    )
    for path, count in dropped.fetchall():
        yield f"Rows of {path} that could not be read, and are missing from these totals: {count:,}."
    unconverted = warehouse.execute(
        f"SELECT currency, count(*), sum(local_amount), sum(local_allowance) "
        f"{base} AND amount IS NULL GROUP BY 1 ORDER BY 1"
    )
    for currency, count, exposure, allowance in unconverted.fetchall():
        yield (
            f"Left out for want of an exchange rate: {currency} {amount(exposure)} in {count:,} facilities, "
            f"with an allowance of {currency} {amount(allowance)}."
        )
    count, share, names = warehouse.row(
        f"SELECT count(*), sum(allowance) / (SELECT sum(allowance) {base}), list(DISTINCT ticker ORDER BY ticker) "
        f"{base} AND status IN ('unrated', 'ended')"
    )
    if count:
        yield (
            f"{percent(share)} of the allowance rests on the fallback, for {count:,} facilities "
            f"whose borrowers have no current figures: {some(names)}."
        )
