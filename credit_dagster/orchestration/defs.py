"""The definitions for one home. The CLI, the schedule and the UI all run these."""

import dagster as dg

from credit_dagster.engine.runner import Runner
from credit_dagster.home import Home
from credit_dagster.ingest.feeds import FEEDS
from credit_dagster.orchestration import assets, automation, feeds, outputs
from credit_dagster.orchestration.event_storage import enable_batching
from credit_dagster.orchestration.jobs import jobs
from credit_dagster.orchestration.partitions import trading_day_partitions
from credit_dagster.orchestration.resources import WarehouseResource
from credit_dagster.orchestration.tables import INBOX
from credit_dagster.orchestration.versions import CodeVersions
from credit_dagster.stages.catalog import all_stages


def build_defs(home: Home, held: Runner | None = None) -> dg.Definitions:
    """With `held`, the runs use that open runner. Otherwise each opens its own."""
    enable_batching()
    settings = held.settings if held else home.settings()
    partitions, versions = trading_day_partitions(settings.data.first_day), CodeVersions(settings)
    return dg.Definitions(
        assets=[
            INBOX,
            *map(feeds.feed_asset, FEEDS),
            assets.raw_assets(versions),
            *(asset for stage in all_stages() for asset in assets.stage_assets(stage, partitions, versions)),
            outputs.published_asset(versions),
            outputs.alerts_webhook,
            outputs.report,
        ],
        jobs=jobs(),
        schedules=[automation.evening_schedule(home)],
        sensors=[automation.change_sensor(home), automation.failure_sensor(home)],
        resources={
            "warehouse": WarehouseResource(home_path=str(home.root), held=held),
        },
        executor=dg.in_process_executor,
    )
