"""The feeds. Each is one record, which gives its asset and its status table."""

import os
import time
from collections.abc import Callable
from dataclasses import dataclass

from credit_dagster.engine.runner import Runner
from credit_dagster.home import Home


@dataclass(frozen=True)
class Feed:
    name: str
    download: Callable[[Runner, Home, bool], bool]
    """Takes whether this is a second try, and returns whether another might fetch more."""
    fills: tuple[str, ...]
    """The raw tables that its files load into."""

    @property
    def table(self) -> str:
        return f"feeds.{self.name}"

    def fetch(self, runner: Runner, home: Home) -> None:
        """A service that is down gets another try. After that the run goes on with what is stored."""
        config = runner.settings.feeds
        with runner.working_on(self.table):
            may_get_more = self.download(runner, home, False)
            for _ in range(config.step_retries):
                if may_get_more:
                    time.sleep(10 * config.backoff_seconds)
                    may_get_more = self.download(runner, home, True)
        runner.written.add(self.table)


# Each imports its client on first use, so that an offline run starts fast. Keys and contacts are read here,
# so Dagster never stores or shows them.


def _sec(runner: Runner, home: Home, is_retry: bool) -> bool:
    from credit_dagster.ingest.sec_feed import download_sec
    from credit_dagster.sources.edgar.client import SecClient, contact_of

    return download_sec(runner, home, SecClient(runner.settings.feeds, contact_of(home)), is_retry)


def _fred(runner: Runner, home: Home, is_retry: bool) -> bool:
    from credit_dagster.ingest.fred_feed import download_fred
    from credit_dagster.sources.fred import KEY_VARIABLE, FredClient

    client = FredClient(runner.settings.feeds, os.environ.get(KEY_VARIABLE, "").strip())
    return download_fred(runner, home, client, is_retry)


def _yahoo(runner: Runner, home: Home, is_retry: bool) -> bool:
    from credit_dagster.ingest.yahoo_feed import download_yahoo
    from credit_dagster.sources.yahoo import YahooClient

    return download_yahoo(runner, home, YahooClient(runner.settings.feeds, home.state / "yahoo"), is_retry)


def _ecb(runner: Runner, home: Home, is_retry: bool) -> bool:
    from credit_dagster.ingest.ecb_feed import download_ecb
    from credit_dagster.sources.ecb import EcbClient

    return download_ecb(runner, home, EcbClient(runner.settings.feeds), is_retry)


def _fallback_rates(runner: Runner, home: Home, is_retry: bool) -> bool:
    from credit_dagster.ingest.currency_feed import download_currencies
    from credit_dagster.sources.fred import KEY_VARIABLE, FredClient
    from credit_dagster.sources.yahoo import YahooClient

    fred = FredClient(runner.settings.feeds, os.environ.get(KEY_VARIABLE, "").strip())
    return download_currencies(
        runner, home, fred, YahooClient(runner.settings.feeds, home.state / "yahoo"), is_retry
    )


FEEDS = (
    Feed("sec", _sec, ("raw.filing_facts", "raw.sec_firms")),
    Feed("fred", _fred, ("raw.macro",)),
    Feed("yahoo", _yahoo, ("raw.prices", "raw.splits", "raw.market_caps", "raw.statements", "raw.macro")),
    Feed("ecb", _ecb, ("raw.exchange_rates",)),
    Feed("currencies", _fallback_rates, ("raw.exchange_rates", "raw.macro")),
)
"""In order: filings say how far back the others must go, and Yahoo adds what FRED lacks.
Only then is it known which currencies the prices and statements are in."""
