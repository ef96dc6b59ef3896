"""The VIX and Treasury yields from Yahoo, for the days that FRED has not given."""

from datetime import date, timedelta
from functools import partial
from typing import TYPE_CHECKING

import pandas as pd

from credit_dagster.engine.runner import Runner
from credit_dagster.ingest.downloads import IN_USE, OVERLAP, Fetched, Task, history_start

if TYPE_CHECKING:
    from credit_dagster.sources.yahoo import YahooClient

_SYMBOL_OF = {"VIXCLS": "^VIX", "DGS1": "^IRX", "DGS5": "^FVX", "DGS10": "^TNX"}
SYMBOLS = tuple(_SYMBOL_OF.values())


def macro_tasks(runner: Runner, client: "YahooClient") -> list[Task]:
    """FRED has the VIX only the next morning. The yields are asked for only while FRED's download fails."""
    warehouse, today = runner.warehouse, runner.record.last_finished
    last_days = dict(
        warehouse.execute(f"SELECT ticker, max(date) FROM raw.macro {IN_USE} GROUP BY 1").fetchall()
    )
    failed = {row["ticker"] for row in warehouse.records("FROM feeds.fred WHERE status != 'ok'")}
    first_filing = warehouse.scalar(
        "SELECT min(published) FROM staging.filing_facts WHERE months IS NOT NULL"
    )
    first = history_start(runner, first_filing) - timedelta(
        days=3 * 366
    )  # The rating model reads three years of VIX.
    return [
        Task(
            symbol,
            "prices",
            partial(_new_values, client, series, last_days.get(series, first), today),
            file=series,
        )
        for series, symbol in _SYMBOL_OF.items()
        if last_days.get(series, first) < today and (series == "VIXCLS" or series in failed)
    ]


def _new_values(client: "YahooClient", series: str, last_stored: date, today: date) -> Fetched:
    def closes(name: str) -> pd.Series:
        return client.prices(_SYMBOL_OF[name], last_stored - OVERLAP, today)["Close"]

    values = one_year_yield(closes("DGS1"), closes("DGS5")) if series == "DGS1" else closes(series)
    new = values[pd.Timestamp(last_stored) + pd.Timedelta(days=1) : pd.Timestamp(today)]
    return Fetched(new.round(2).rename(series).reset_index())


def one_year_yield(bill_discount: pd.Series, five_year: pd.Series) -> pd.Series:
    """Yahoo has none, so it is read off the line from the 13-week bill's yield to the 5-year's. All are in percent."""
    bill = 365 * bill_discount / (360 - 0.91 * bill_discount)
    return (bill + (five_year - bill) * 0.75 / 4.75).dropna()
