"""The stage that keeps each issuer's last rows when it leaves."""

import pandas as pd

from credit_dagster.engine.stage import Batch, Stage, Tables
from credit_dagster.warehouse.contracts import contracts, copy_prefix
from credit_dagster.warehouse.last_rows import LAST_ROWS

_COPIED = contracts()[LAST_ROWS].copies


def last_rows(batch: Batch) -> Tables:
    days = batch.with_history(1)
    present = batch.panel("intermediate.issuer_days", [], days)["present"]
    row, issuer = (present[:-1] & ~present[1:]).nonzero()
    if not len(row):
        return {LAST_ROWS: pd.DataFrame()}
    left = pd.DataFrame({"gone_on": days[row + 1], "last_on": days[row], "who": batch.tickers[issuer]})
    # Each table is cut down first, or its join would hash every day.
    joins = " ".join(
        f"""
        LEFT JOIN (
            SELECT COLUMNS(*) AS "{prefix}\\0" FROM {table} WHERE date BETWEEN $first AND $last
                AND date IN (SELECT last_on FROM gone) AND (date, ticker) IN (SELECT last_on, who FROM gone)
        ) ON {prefix}date = last_on AND {prefix}ticker = who
        """
        for table, prefix in zip(_COPIED, map(copy_prefix, _COPIED), strict=True)
    )
    with batch.warehouse.using(departures=left):
        rows = batch.warehouse.arrow(
            f"""
            WITH gone AS MATERIALIZED (SELECT gone_on::DATE AS gone_on, last_on::DATE AS last_on, who FROM departures)
            SELECT gone_on AS date, who AS ticker, * EXCLUDE (gone_on, last_on, who) FROM gone {joins}
            """,
            first=days[row[0]].item(),
            last=days[row[-1]].item(),
        )
    return {LAST_ROWS: rows}


STAGES = (Stage((LAST_ROWS,), _COPIED, last_rows, group="monitoring"),)
