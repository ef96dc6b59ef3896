"""The definitions for one home. The CLI, the schedule and the UI all run these."""

import dagster as dg

from credit_dagster.home import Home
from credit_dagster.orchestration import assets, automation, feeds, outputs
from credit_dagster.orchestration.event_storage import enable_batching
from credit_dagster.orchestration.jobs import jobs
from credit_dagster.orchestration.partitions import trading_day_partitions
from credit_dagster.orchestration.resources import WarehouseResource
from credit_dagster.stages.catalog import all_stages


def build_defs(home: Home) -> dg.Definitions:
    enable_batching()
    partitions = trading_day_partitions(home.settings().data.first_day)
    return dg.Definitions(
        assets=[
            assets.INBOX,
            feeds.fred_download,
            feeds.yahoo_download,
            assets.read_files,
            *(asset for stage in all_stages() for asset in assets.stage_assets(stage, partitions)),
            *outputs.ASSETS,
        ],
        jobs=jobs(),
        schedules=[automation.evening_schedule(home)],
        sensors=[automation.change_sensor(home), automation.failure_webhook],
        resources={
            "warehouse": WarehouseResource(home_path=str(home.root)),
            "fred": feeds.FredResource(),
            "yahoo": feeds.YahooResource(),
        },
        executor=dg.in_process_executor,
    )
