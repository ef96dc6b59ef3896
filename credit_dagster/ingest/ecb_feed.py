"""Downloads the ECB's reference rates for the currencies that the home needs."""

from functools import partial

from credit_dagster.currencies import OF_THE_ECB, USD
from credit_dagster.engine.runner import Runner
from credit_dagster.home import Home
from credit_dagster.ingest.downloads import Download, Fetched, Task
from credit_dagster.ingest.needed_rates import StoredRates, needed_currencies
from credit_dagster.sources.ecb import EcbClient


def download_ecb(runner: Runner, home: Home, client: EcbClient, is_retry: bool = False) -> bool:
    """Each rate is against the euro, so the dollar's is needed with any. Returns whether to try again."""
    needed = [currency for currency in needed_currencies(runner, home) if currency in OF_THE_ECB]
    asked = [USD, *(currency for currency in needed if currency != "EUR")] if needed else []
    download = Download(runner, home, "ecb", is_retry)
    download.work_through(
        [
            Task(currency, "rates", partial(_new_rates, download, client, currency), file=currency)
            for currency in asked
            if not download.is_done(currency, "rates")
        ]
    )
    return download.finish(asked)


def _new_rates(download: Download, client: EcbClient, currency: str) -> Fetched:
    stored = StoredRates(download, currency, f"EUR{currency}", "ECB")
    return stored.news_in(client.per_euro(currency, stored.start), f"EUR{currency} ECB")
