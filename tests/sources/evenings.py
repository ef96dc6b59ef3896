"""Running an evening's downloads against the loopback servers."""

from credit_dagster.ingest.currency_feed import download_currencies
from credit_dagster.ingest.ecb_feed import download_ecb
from credit_dagster.ingest.fred_feed import download_fred
from credit_dagster.ingest.sec_feed import download_sec
from credit_dagster.ingest.yahoo_feed import download_yahoo
from credit_dagster.orchestration.resources import open_runner
from credit_dagster.sources.ecb import EcbClient
from credit_dagster.sources.edgar.client import SecClient
from credit_dagster.sources.fred import FredClient
from credit_dagster.sources.yahoo import YahooClient
from credit_dagster.text.input_faults import input_faults
from tests.support import put

CONTACT = "Test Suite suite@example.com"


def evening(home, contact=""):
    """The downloads, and what the summary would say of them."""
    feeds = home.settings().feeds
    with open_runner(home) as runner:
        download_sec(runner, home, SecClient(feeds, contact))
        download_fred(runner, home, FredClient(feeds))
        download_yahoo(runner, home, YahooClient(feeds, home.state / "yahoo"))
        download_ecb(runner, home, EcbClient(feeds))
        download_currencies(runner, home, FredClient(feeds), YahooClient(feeds, home.state / "yahoo"))
        return "\n".join(input_faults(runner.warehouse))


def listing(home, *rows, header="ticker"):
    put(home, {"issuers.csv": "\n".join([header, *rows]) + "\n"})


def asked(requests, word):
    return [request.partition("?")[0].rsplit("/", 1)[-1] for request in requests if word in request]
