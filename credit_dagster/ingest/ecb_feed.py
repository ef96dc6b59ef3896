"""Downloads the ECB's reference rates for the currencies that the home needs."""

from functools import partial

from credit_dagster.currencies import JOINED_THE_EURO, OF_THE_ECB, USD
from credit_dagster.engine.runner import Runner
from credit_dagster.home import Home
from credit_dagster.ingest.downloads import OVERLAP, Download, Fetched, Task
from credit_dagster.ingest.needed_rates import StoredRates, needed_currencies
from credit_dagster.sources.ecb import EcbClient


def download_ecb(runner: Runner, home: Home, client: EcbClient, is_retry: bool = False) -> bool:
    """Each rate is against the euro, so the dollar's is needed with any. Returns whether to try again."""
    needed = [c for c in needed_currencies(runner, home) if c in OF_THE_ECB or c in JOINED_THE_EURO]
    download = Download(runner, home, "ecb", is_retry)
    asked = (
        [USD, *(currency for currency in needed if _has_rates_to_come(download, currency))] if needed else []
    )
    download.work_through(
        [
            Task(currency, "rates", partial(_new_rates, download, client, currency), file=currency)
            for currency in asked
            if not download.is_done(currency, "rates")
        ]
    )
    return download.finish(asked)


def _has_rates_to_come(download: Download, currency: str) -> bool:
    """A currency's own rates end when it joins the euro."""
    if member := JOINED_THE_EURO.get(currency):
        return StoredRates(download, currency, f"EUR{currency}", "ECB").start < member.day - 2 * OVERLAP
    return currency != "EUR"


def _new_rates(download: Download, client: EcbClient, currency: str) -> Fetched:
    stored = StoredRates(download, currency, f"EUR{currency}", "ECB")
    return stored.news_in(client.per_euro(currency, stored.start), f"EUR{currency} ECB")
