"""Downloads from Yahoo: prices first, the stalest first, and then what there is no better source for."""

from typing import TYPE_CHECKING, Any

from credit_dagster.engine.plan import Request
from credit_dagster.engine.runner import Runner
from credit_dagster.home import Home
from credit_dagster.ingest.downloads import IN_USE, Download
from credit_dagster.ingest.files import ingest
from credit_dagster.ingest.yahoo_fallbacks import Fallbacks
from credit_dagster.ingest.yahoo_macro import SYMBOLS, macro_tasks
from credit_dagster.ingest.yahoo_prices import Prices

if TYPE_CHECKING:
    from credit_dagster.sources.yahoo import YahooClient

_ISSUERS = f"""
WITH priced AS (
    SELECT ticker, min(date) AS first_price_on, max(date) AS last_price_on
    FROM raw.prices JOIN staging.issuers USING (ticker) {IN_USE} AND field = 'PX_LAST' AND date >= coalesce(start, date)
    GROUP BY 1
),
filed AS (SELECT ticker, min(published) AS first_filing FROM staging.filing_facts WHERE months IS NOT NULL GROUP BY 1),
sec AS (
    SELECT substr(ticker, 4)::BIGINT AS cik, list(DISTINCT name) AS sec_names,
        list(symbol ORDER BY length(symbol), symbol) FILTER (source = 'submissions' AND symbol != '') AS sec_symbols
    FROM raw.sec_firms {IN_USE} GROUP BY 1
)
SELECT ticker, list_filter([name] || coalesce(sec_names, []), lambda each: each != ticker) AS names,
    first_price_on, last_price_on, first_filing, shares_per_receipt, is_outside_us,
    coalesce(sec_symbols, []) AS sec_symbols
FROM staging.issuers LEFT JOIN priced USING (ticker) LEFT JOIN filed USING (ticker) LEFT JOIN sec USING (cik)
WHERE listed AND coalesce("end" > last_price_on + 7 OR "end" >= $today, "end" IS NULL OR last_price_on IS NULL)
"""


def download_yahoo(runner: Runner, home: Home, client: "YahooClient", is_retry: bool = False) -> bool:
    """Returns whether trying again might fetch more."""
    download, market = Download(runner, home, "yahoo", is_retry), runner.settings.data.market_ticker
    prices = Prices(client, download, _issuers(runner, home))
    if download.work_through(macro_tasks(runner, client) + prices.tasks()):
        issuers = _issuers(runner, home)
        live = [t for t, row in issuers.items() if row["last_price_on"] and not download.is_dead(t, "prices")]
        download.work_through(Fallbacks(client, download, issuers, prices.symbols).tasks(live))
    return download.finish([market, *SYMBOLS, *prices.issuers])


def _issuers(runner: Runner, home: Home) -> dict[str, dict[str, Any]]:
    """Those that may still trade, after loading what has come so far."""
    ingest(runner, home)
    runner.run(Request(only=["staging.issuers", "staging.filing_facts"]))
    return {
        row["ticker"]: row for row in runner.warehouse.records(_ISSUERS, today=runner.record.last_finished)
    }
