"""Which runs are this pipeline's, in a Dagster instance that may also run someone else's."""

from collections.abc import Iterable

import dagster as dg

from credit_dagster.home import Home
from credit_dagster.warehouse.contracts import STRATEGIES_SCHEMA, USERS_SCHEMA, contracts

JOBS = DOWNLOAD, LOAD, COMPUTE, BACKFILL, EVENING = (
    "download",
    "load_inputs",
    "compute",
    "backfill",
    "evening",
)
OUTPUTS = PUBLISHED, WEBHOOK, REPORT = "credit_duckdb", "alerts_webhook", "report"
OUR_JOB = {"credit/job": "true"}


def _is_our_asset(key: dg.AssetKey, home: Home) -> bool:
    *prefix, name = key.path
    is_model = prefix == [USERS_SCHEMA] and any(
        path.stem.lower() == name for path in home.models.glob("*.sql")
    )
    is_strategy = prefix == [STRATEGIES_SCHEMA] and name in home.settings().strategies
    return ".".join(key.path) in (*OUTPUTS, *contracts()) or is_model or is_strategy


def holds_ours(selection: Iterable[dg.AssetKey] | None, home: Home) -> bool:
    return any(_is_our_asset(key, home) for key in selection or ())


def is_our_job(run: dg.DagsterRun) -> bool:
    return OUR_JOB.items() <= run.tags.items()


def is_our_run(run: dg.DagsterRun, home: Home) -> bool:
    """A run of one of our jobs, or one from the lineage that holds only our assets."""
    selected = run.asset_selection or ()
    return is_our_job(run) or (bool(selected) and all(_is_our_asset(key, home) for key in selected))
