"""The definitions for one home. The CLI, the schedule and the UI all run these."""

import dagster as dg

from credit_dagster.home import Home
from credit_dagster.orchestration import assets, feeds
from credit_dagster.orchestration.event_storage import enable_batching
from credit_dagster.orchestration.partitions import trading_day_partitions
from credit_dagster.orchestration.resources import WarehouseResource
from credit_dagster.orchestration.tables import key_of
from credit_dagster.stages.catalog import all_stages

DOWNLOAD, LOAD, COMPUTE, BACKFILL = "download", "load_inputs", "compute", "backfill"


def build_defs(home: Home) -> dg.Definitions:
    enable_batching()
    partitions = trading_day_partitions(home.settings().data.first_day)
    stages = all_stages()
    load = dg.AssetSelection.groups("raw") | dg.AssetSelection.assets(
        *(key_of(s.name) for s in stages if s.kind == "input")
    )
    download = dg.AssetSelection.assets(*map(key_of, assets.FEEDS))
    offline = dg.AssetSelection.all() - download
    return dg.Definitions(
        assets=[
            assets.INBOX,
            feeds.fred_download,
            feeds.yahoo_download,
            assets.read_files,
            *(assets.stage_asset(s, partitions) for s in stages),
            assets.published_asset(),
        ],
        jobs=[
            dg.define_asset_job(DOWNLOAD, download, description="Fetch what is new from FRED and Yahoo."),
            dg.define_asset_job(
                LOAD, load, description="Read new and changed files, and find the days that they affect."
            ),
            dg.define_asset_job(
                COMPUTE,
                offline - load,
                description="Compute a range of days from what is loaded, and publish.",
            ),
            dg.define_asset_job(
                BACKFILL, offline, description="Read the files, compute a range of days, and publish."
            ),
        ],
        resources={
            "warehouse": WarehouseResource(home_path=str(home.root)),
            "fred": feeds.FredResource(),
            "yahoo": feeds.YahooResource(),
        },
        executor=dg.in_process_executor,
    )
