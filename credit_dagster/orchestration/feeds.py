"""The SEC, FRED and Yahoo as resources, and the assets that download from them."""

import os
from collections.abc import Callable
from typing import TYPE_CHECKING

import dagster as dg

from credit_dagster.home import OFFLINE_VARIABLE
from credit_dagster.ingest.fred_feed import download_fred
from credit_dagster.ingest.sec_feed import download_sec
from credit_dagster.ingest.yahoo_feed import download_yahoo
from credit_dagster.orchestration.assets import Results, tables_asset, timed, whole_results
from credit_dagster.orchestration.resources import WarehouseResource
from credit_dagster.orchestration.tables import asset_spec
from credit_dagster.sources.edgar.client import SecClient, contact_of
from credit_dagster.sources.fred import KEY_VARIABLE, FredClient

if TYPE_CHECKING:
    from credit_dagster.sources.yahoo import YahooClient


class FredResource(dg.ConfigurableResource):
    """FRED through fredapi. The key stays in the environment, so Dagster never stores or shows it."""

    key_variable: str = KEY_VARIABLE

    def client(self, warehouse: WarehouseResource) -> FredClient:
        return FredClient(warehouse.runner.settings.feeds, os.environ.get(self.key_variable, "").strip())


class SecResource(dg.ConfigurableResource):
    """The SEC's EDGAR. The contact stays in the home or the environment, so Dagster never stores or shows it."""

    def client(self, warehouse: WarehouseResource) -> SecClient:
        return SecClient(warehouse.runner.settings.feeds, contact_of(warehouse.home))


class YahooResource(dg.ConfigurableResource):
    """Yahoo Finance through yfinance."""

    def client(self, warehouse: WarehouseResource) -> "YahooClient":
        from credit_dagster.sources.yahoo import YahooClient

        return YahooClient(warehouse.runner.settings.feeds, warehouse.home.state / "yahoo")


def _download(
    context: dg.AssetExecutionContext, warehouse: WarehouseResource, table: str, download: Callable[[], bool]
) -> Results:
    """A service that is down gets another try. After that the run goes on with what is stored."""
    settings = warehouse.runner.settings
    if settings.feeds.enabled and not settings.simulated and not os.environ.get(OFFLINE_VARIABLE):
        with timed(table):
            if download() and context.retry_number < settings.feeds.step_retries:
                raise dg.RetryRequested(settings.feeds.step_retries, 10 * settings.feeds.backoff_seconds)
        warehouse.runner.written.add(table)
    yield from whole_results(context, warehouse, [table])


@tables_asset("sec_download", {"feeds.sec": asset_spec("feeds.sec", "1", "sources")})
def sec_download(
    context: dg.AssetExecutionContext, warehouse: WarehouseResource, sec: SecResource
) -> Results:
    def download() -> bool:
        return download_sec(warehouse.runner, warehouse.home, sec.client(warehouse), context.retry_number > 0)

    yield from _download(context, warehouse, "feeds.sec", download)


@tables_asset("fred_download", {"feeds.fred": asset_spec("feeds.fred", "1", "sources")})
def fred_download(
    context: dg.AssetExecutionContext, warehouse: WarehouseResource, fred: FredResource
) -> Results:
    def download() -> bool:
        return download_fred(
            warehouse.runner, warehouse.home, fred.client(warehouse), context.retry_number > 0
        )

    yield from _download(context, warehouse, "feeds.fred", download)


@tables_asset("yahoo_download", {"feeds.yahoo": asset_spec("feeds.yahoo", "1", "sources")})
def yahoo_download(
    context: dg.AssetExecutionContext, warehouse: WarehouseResource, yahoo: YahooResource
) -> Results:
    def download() -> bool:
        return download_yahoo(
            warehouse.runner, warehouse.home, yahoo.client(warehouse), context.retry_number > 0
        )

    yield from _download(context, warehouse, "feeds.yahoo", download)
