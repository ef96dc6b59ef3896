"""The definitions for one home. The CLI, the schedule and the UI all run these."""

import os
from collections.abc import Sequence
from pathlib import Path

import dagster as dg

from credit_dagster.engine.runner import Runner
from credit_dagster.home import Home
from credit_dagster.orchestration import automation
from credit_dagster.orchestration.assets import steps
from credit_dagster.orchestration.jobs import jobs
from credit_dagster.orchestration.lineage import SOURCES, asset_specs, column_lineages
from credit_dagster.orchestration.partitions import trading_day_partitions
from credit_dagster.orchestration.resources import WAREHOUSE, warehouse_resource
from credit_dagster.orchestration.versions import code_versions
from credit_dagster.results import CurrentResults
from credit_dagster.stages.users import stages_of


def build_definitions(
    home: str | Path | None = None, with_assets: Sequence[dg.AssetsDefinition] = ()
) -> dg.Definitions:
    """A home's assets, jobs, schedule, sensors and resources, to merge with your own definitions.

    Assets in `with_assets` are included, and run with ours in the `evening`, `backfill` and `compute` jobs.
    """
    return build_defs(Home.at(home), with_assets=with_assets)


def daily_partitions(home: str | Path | None = None) -> dg.TimeWindowPartitionsDefinition:
    """The trading days by which a home's daily assets are partitioned."""
    return trading_day_partitions(Home.at(home).settings().data.first_day)


def build_defs(
    home: Home, held: Runner | None = None, with_assets: Sequence[dg.AssetsDefinition] = ()
) -> dg.Definitions:
    """With `held`, the runs use that open runner. Otherwise each opens its own."""
    os.environ.setdefault("DAGSTER_EVENT_BATCH_SIZE", "1000")  # For the partitions of users' own assets.
    settings, stages = (held.settings, held.stages) if held else (home.settings(), stages_of(home))
    partitions, versions = trading_day_partitions(settings.data.first_day), code_versions(settings, stages)
    daily = {table for stage in stages if stage.kind == "daily" for table in stage.outputs}
    specs = {
        name: spec.replace_attributes(
            code_version=versions[name], partitions_def=partitions if name in daily else None
        )
        for name, spec in asset_specs(stages, home).items()
    }
    if not held:  # Only the UI shows it.
        for name, lineage in column_lineages(stages, home).items():
            specs[name] = specs[name].merge_attributes(metadata={"dagster/column_lineage": lineage})
    ours = steps(specs, stages)
    users_keys = [key for asset in with_assets for key in asset.keys]
    all_jobs = jobs(stages, users_keys)
    our_steps, users_steps = ({asset.node_def.name for asset in group} for group in (ours, with_assets))
    return dg.Definitions(
        assets=[*SOURCES, *ours, *with_assets],
        jobs=all_jobs,
        schedules=[automation.evening_schedule(home)],
        sensors=[
            automation.change_sensor(home, all_jobs, stages, users_keys),
            automation.failure_sensor(home, our_steps, users_steps),
        ],
        resources={
            WAREHOUSE: warehouse_resource(home, held),
            "credit": dg.ResourceDefinition.hardcoded_resource(
                CurrentResults(home), "Reads the tables as the current run has computed them."
            ),
        },
    )
