"""`credit close`: a day's loan book, kept as it was reported."""

from datetime import date

import pandas as pd

from credit_dagster.errors import CreditError
from credit_dagster.home import Home
from credit_dagster.ingest.closes import close_file, write_close
from credit_dagster.orchestration.launch import run_pipeline
from credit_dagster.orchestration.resources import open_runner
from credit_dagster.stages.loans.close import closed_tables
from credit_dagster.system import shell_word
from credit_dagster.text.formats import amount
from credit_dagster.text.loan_book import book_faults

_TOLD = ["scenario", "allowance", "reporting_currency", "as_of"]


def close_day(home: Home, day: date, publish: bool = True) -> list[str]:
    """Bring the home up to date, keep the day's figures, and publish. Returns what to tell the user."""
    file = close_file(home, day)
    with open_runner(home) as runner:
        if file.exists():
            raise CreditError(
                f"{day} is closed already, and a close is never computed again. It is in {file}."
            )
        if day > date.today():
            raise CreditError(f"{day} has not come yet.")
        through = max(runner.record.standing().horizon, day)
    run_pipeline(home, end=through)
    with open_runner(home) as runner:
        tables = closed_tables(runner, day)
        if not file.exists():
            write_close(file, tables)
        faults = book_faults(runner.warehouse, tables["raw.closed_facilities"])
    if publish:
        run_pipeline(home, end=through)
    rows = tables["raw.closed_facilities"].select(_TOLD).to_pandas()
    first, totals = rows.iloc[0], rows.groupby("scenario")["allowance"].sum()
    weighted = (
        f", or {amount(totals['weighted'])} over the weighted scenarios" if "weighted" in totals else ""
    )
    tape = "an undated tape" if pd.isna(first["as_of"]) else f"the tape of {first['as_of']}"
    currency = "" if pd.isna(first["reporting_currency"]) else f"{first['reporting_currency']} "
    return [
        f"Closed {day}, on {tape}: an allowance of {currency}{amount(totals['base'])}{weighted}.",
        *faults,
        f"Back up {file}. It cannot be computed again.",
        f"For the auditor: credit export close close-{day}.xlsx --end {day} --home {shell_word(home.root)}",
    ]
