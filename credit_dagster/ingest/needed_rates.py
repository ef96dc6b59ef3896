"""Which exchange rates a home needs, and from which day each source must be asked."""

from datetime import date, timedelta

import pandas as pd

from credit_dagster.engine.plan import Request
from credit_dagster.engine.runner import Runner
from credit_dagster.home import Home
from credit_dagster.ingest.downloads import IN_USE, OVERLAP, Download, Fetched, history_start
from credit_dagster.ingest.files import ingest

_NAMES_A_CURRENCY = """
SELECT EXISTS (FROM raw.issuers WHERE currency != 'USD' OR contains(ticker, '.'))
    OR EXISTS (FROM raw.exposures WHERE currency IS NOT NULL)
""" + "".join(
    f" OR EXISTS (FROM raw.{table} WHERE currency IS NOT NULL)"
    for table in ("filing_facts", "statements", "market_caps", "prices")
)


def needed_currencies(runner: Runner, home: Home) -> list[str]:
    """Those other than the dollar, after loading what has come so far."""
    ingest(runner, home)
    if not runner.warehouse.scalar(_NAMES_A_CURRENCY):
        return []
    runner.run(Request(only=runner.needed_for(["staging.currencies"])))
    return runner.warehouse.frame("SELECT currency FROM staging.currencies ORDER BY 1")["currency"].tolist()


def first_day_of_rates(runner: Runner) -> date:
    """A month before the first price wanted, so that even a weekly source has a rate by then."""
    first_filing = runner.warehouse.scalar(f"SELECT min(published) FROM raw.filing_facts {IN_USE}")
    return history_start(runner, first_filing) - timedelta(days=30)


class StoredRates:
    """One source's rates for one pair. `name` is the series' name in its feed's status table."""

    def __init__(self, download: Download, name: str, pair: str, source: str) -> None:
        self.values = download.runner.warehouse.frame(
            f"SELECT date, arg_max(value, precedence) AS value FROM raw.exchange_rates {IN_USE} "
            "AND ticker = $pair AND field = $source GROUP BY 1 ORDER BY 1",
            pair=pair,
            source=source,
        ).set_index("date")["value"]
        self.start = first_day_of_rates(download.runner)
        """The first day to ask for."""
        self._whole_from = min(download.reached(name, "rates") or str(date.max), str(self.start))
        was_asked_for = self._whole_from == download.reached(name, "rates")
        if len(self.values) and (was_asked_for or self.values.index[0].date() <= self.start + OVERLAP):
            self.start = self.values.index[-1].date() - OVERLAP

    def news_in(self, rates: pd.Series, header: str) -> Fetched:
        """Only days that are not stored, since a rate that was used is not revised."""
        new = rates[~rates.index.isin(self.values.index)]
        return Fetched(new.rename(header).rename_axis("date").reset_index(), self._whole_from)
