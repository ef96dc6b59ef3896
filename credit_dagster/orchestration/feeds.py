"""The assets that download."""

import os

import dagster as dg

from credit_dagster.home import OFFLINE_VARIABLE
from credit_dagster.ingest.feeds import Feed
from credit_dagster.orchestration.assets import LOADS_FIRST, Results, tables_asset, timed, whole_results
from credit_dagster.orchestration.resources import WarehouseResource
from credit_dagster.orchestration.tables import asset_spec


def feed_asset(feed: Feed) -> dg.AssetsDefinition:
    @tables_asset(
        f"{feed.name}_download", {feed.table: asset_spec(feed.table, "1", "sources")}, op_tags=LOADS_FIRST
    )
    def download(context: dg.AssetExecutionContext, credit_warehouse: WarehouseResource) -> Results:
        """A service that is down gets another try. After that the run goes on with what is stored."""
        runner, config = credit_warehouse.sole_writer(), credit_warehouse.runner.settings.feeds
        if config.enabled and not runner.settings.simulated and not os.environ.get(OFFLINE_VARIABLE):
            with timed(feed.table):
                may_get_more = feed.download(runner, credit_warehouse.home, context.retry_number > 0)
                if may_get_more and context.retry_number < config.step_retries:
                    raise dg.RetryRequested(config.step_retries, 10 * config.backoff_seconds)
            runner.written.add(feed.table)
        yield from whole_results(context, credit_warehouse, [feed.table])

    return download
