"""FRED and Yahoo as resources, and the assets that download from them."""

import os
from collections.abc import Callable
from typing import TYPE_CHECKING

import dagster as dg

from credit_dagster.home import OFFLINE_VARIABLE
from credit_dagster.ingest.downloads import download_fred, download_yahoo
from credit_dagster.orchestration.assets import INBOX, timed
from credit_dagster.orchestration.resources import WarehouseResource
from credit_dagster.orchestration.tables import asset_spec, check_specs, materialized
from credit_dagster.sources.fred import KEY_VARIABLE, FredClient

if TYPE_CHECKING:
    from credit_dagster.sources.yahoo import YahooClient


class FredResource(dg.ConfigurableResource):
    """FRED through fredapi. The key stays in the environment, so Dagster never stores or shows it."""

    key_variable: str = KEY_VARIABLE

    def client(self, warehouse: WarehouseResource) -> FredClient:
        return FredClient(warehouse.runner.settings.feeds, os.environ.get(self.key_variable, "").strip())


class YahooResource(dg.ConfigurableResource):
    """Yahoo Finance through yfinance."""

    def client(self, warehouse: WarehouseResource) -> "YahooClient":
        from credit_dagster.sources.yahoo import YahooClient

        return YahooClient(warehouse.runner.settings.feeds, warehouse.home.state / "yahoo")


def _download(
    context: dg.AssetExecutionContext, warehouse: WarehouseResource, table: str, download: Callable[[], bool]
) -> dg.MaterializeResult:
    """A service that is down gets another try. After that the run goes on with what is stored."""
    settings = warehouse.runner.settings
    if settings.feeds.enabled and not settings.simulated and not os.environ.get(OFFLINE_VARIABLE):
        with timed(table):
            if download() and context.retry_number < settings.feeds.step_retries:
                raise dg.RetryRequested(settings.feeds.step_retries, 10 * settings.feeds.backoff_seconds)
    return materialized(context, warehouse.runner.warehouse, table, None)


@dg.multi_asset(
    specs=[asset_spec("feeds.fred", [INBOX.key], "sources")], check_specs=list(check_specs("feeds.fred"))
)
def fred_download(
    context: dg.AssetExecutionContext, warehouse: WarehouseResource, fred: FredResource
) -> dg.MaterializeResult:
    return _download(
        context,
        warehouse,
        "feeds.fred",
        lambda: download_fred(warehouse.runner, warehouse.home, fred.client(warehouse)),
    )


@dg.multi_asset(
    specs=[asset_spec("feeds.yahoo", [INBOX.key], "sources")], check_specs=list(check_specs("feeds.yahoo"))
)
def yahoo_download(
    context: dg.AssetExecutionContext, warehouse: WarehouseResource, yahoo: YahooResource
) -> dg.MaterializeResult:
    return _download(
        context,
        warehouse,
        "feeds.yahoo",
        lambda: download_yahoo(warehouse.runner, warehouse.home, yahoo.client(warehouse)),
    )
