"""The jobs: selections of the one set of assets."""

from functools import cache
from typing import Any

import dagster as dg

from credit_dagster.orchestration.assets import FEEDS
from credit_dagster.orchestration.tables import key_of
from credit_dagster.stages.catalog import all_stages

DOWNLOAD, LOAD, COMPUTE, BACKFILL, EVENING = "download", "load_inputs", "compute", "backfill", "evening"


@cache
def jobs() -> list[Any]:
    inputs = [key_of(stage.name) for stage in all_stages() if stage.kind == "input"]
    load = dg.AssetSelection.groups("raw") | dg.AssetSelection.assets(*inputs)
    download, everything = dg.AssetSelection.assets(*map(key_of, FEEDS)), dg.AssetSelection.all()
    described = {
        DOWNLOAD: (download, "Fetch what is new from FRED and Yahoo."),
        LOAD: (load, "Read new and changed files, and find the days that they affect."),
        COMPUTE: (everything - download - load, "Compute a range of days from what is loaded, and publish."),
        BACKFILL: (everything - download, "Read the files, compute a range of days, and publish."),
        EVENING: (everything, "Download, read the files, compute the days that are due, and publish."),
    }
    return [dg.define_asset_job(name, assets, description=text) for name, (assets, text) in described.items()]
