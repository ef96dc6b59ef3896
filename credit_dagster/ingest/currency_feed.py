"""Downloads each needed currency's short rate, and the exchange rates that the ECB has not given."""

from datetime import timedelta
from functools import partial
from typing import TYPE_CHECKING

import pandas as pd

from credit_dagster.currencies import FRED_EXCHANGE_RATES, SHORT_RATES, USD, exchange_rate_of
from credit_dagster.engine.runner import Runner
from credit_dagster.home import Home
from credit_dagster.ingest.downloads import IN_USE, Download, Fetched, Task
from credit_dagster.ingest.fred_feed import new_observations
from credit_dagster.ingest.needed_rates import StoredRates, first_day_of_rates, needed_currencies
from credit_dagster.sources.fred import FredClient

if TYPE_CHECKING:
    from credit_dagster.sources.yahoo import YahooClient

_WEEK = timedelta(days=7)


def download_currencies(
    runner: Runner, home: Home, fred: FredClient, yahoo: "YahooClient", is_retry: bool = False
) -> bool:
    """Returns whether trying again might fetch more."""
    download = Download(runner, home, "currencies", is_retry)
    needed = needed_currencies(runner, home)
    of_cds = runner.warehouse.frame(
        f"SELECT DISTINCT currency FROM raw.cds_quotes {IN_USE} AND currency IS NOT NULL"
    )
    if not needed and of_cds.empty:
        return download.finish([])
    short_rates = [
        series for series, currency in SHORT_RATES.items() if currency in {*needed, *of_cds["currency"]}
    ]
    lacking = _without_a_recent_rate(runner, ["ECB"], days=5)
    from_fred = [FRED_EXCHANGE_RATES[currency] for currency in lacking if currency in FRED_EXCHANGE_RATES]
    first = first_day_of_rates(runner)
    download.work_through(
        [
            Task(series, "rates", partial(_from_fred, download, fred, series), file=series)
            for series in from_fred
        ]
        + [
            Task(series, "values", partial(new_observations, runner, fred, series, first), file=series)
            for series in short_rates
            if download.age(series, "values") > _WEEK and not download.is_dead(series, "values")
        ]
    )
    needed_currencies(runner, home)
    download.is_stopped = False  # That was FRED's word, and Yahoo is another service.
    symbols = {
        f"{currency}=X": currency for currency in _without_a_recent_rate(runner, ["ECB", "FRED"], days=12)
    }
    download.work_through(
        [
            Task(symbol, "rates", partial(_from_yahoo, download, yahoo, symbol), file=symbols[symbol])
            for symbol in symbols
        ]
    )
    return download.finish([*short_rates, *from_fred, *symbols])


def _without_a_recent_rate(runner: Runner, sources: list[str], days: int) -> list[str]:
    return runner.warehouse.frame(
        "SELECT currency FROM staging.currencies EXCEPT SELECT currency FROM staging.exchange_rates "
        "WHERE list_contains($sources, source) AND observed_on >= $since ORDER BY 1",
        sources=sources,
        since=runner.record.last_finished - timedelta(days=days),
    )["currency"].tolist()


def _from_fred(download: Download, client: FredClient, series: str) -> Fetched:
    stored = StoredRates(download, series, *exchange_rate_of(series) or ())
    return stored.news_in(client.observations(series, stored.start).set_index("date")["value"], series)


def _from_yahoo(download: Download, client: "YahooClient", symbol: str) -> Fetched:
    """Yahoo's day ends at midnight in London, so today's rate may still move."""
    stored = StoredRates(download, symbol, USD + symbol.removesuffix("=X"), "YAHOO")
    today = download.runner.record.last_finished
    closes = client.prices(symbol, stored.start, today)["Close"]
    return stored.news_in(closes[closes.index < pd.Timestamp(today)], symbol)
