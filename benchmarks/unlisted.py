"""Homes of simulated unlisted firms alone, with three annual statements each."""

from collections.abc import Iterator
from datetime import date
from pathlib import Path

from benchmarks.pipeline import timed_run
from credit_dagster.home import Home
from credit_dagster.sources.simulated.unlisted import annual_accounts, list_as_unlisted
from credit_dagster.warehouse.published import open_published

SIZES, YEARS = (500, 5000), (2021, 2022, 2023)
LAST_DAYS = date(2025, 3, 12), date(2025, 3, 13)


def run(folder: Path) -> Iterator[str]:
    for size in SIZES:
        home, tickers = Home(folder / f"unlisted-{size}"), [f"Borrower {number}" for number in range(size)]
        list_as_unlisted(home.inbox, tickers)
        annual_accounts(tickers, YEARS).to_csv(home.inbox / "statements.csv", index=False)
        backfill, evening = (timed_run(home.root, "--end", str(day)) for day in LAST_DAYS)
        with open_published(home.published) as warehouse:
            count = warehouse.scalar("SELECT count(*) FROM marts.default_risk")
        yield (
            f"{size:,} simulated unlisted firms, {count:,} issuer-days: backfill {backfill}; one new day {evening}; "
            f"credit.duckdb {home.published.stat().st_size / 1e9:.2f} GB."
        )
