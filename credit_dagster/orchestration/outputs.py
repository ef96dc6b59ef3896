"""The assets that leave the warehouse: the published copy, and what is made from it."""

from datetime import timedelta

import dagster as dg

from credit_dagster.engine.runner import NEVER
from credit_dagster.errors import CreditError
from credit_dagster.orchestration import webhook
from credit_dagster.orchestration.assets import timed
from credit_dagster.orchestration.resources import WarehouseResource
from credit_dagster.orchestration.tables import key_of
from credit_dagster.report.site import build_report
from credit_dagster.stages.catalog import all_stages
from credit_dagster.text.progress import progress
from credit_dagster.warehouse.published import publish

_READ = {table for stage in all_stages() for table in stage.inputs}


@dg.asset(
    deps=[key_of(table) for stage in all_stages() for table in stage.outputs if table not in _READ],
    group_name="publish",
    kinds={"duckdb"},
    check_specs=[
        dg.AssetCheckSpec(
            "fresh", asset="credit_duckdb", description="It reaches the last finished trading day."
        )
    ],
    # A long weekend passes without a run.
    freshness_policy=dg.FreshnessPolicy.time_window(
        fail_window=timedelta(days=5), warn_window=timedelta(days=4, hours=4)
    ),
)
def credit_duckdb(warehouse: WarehouseResource) -> dg.MaterializeResult:
    """The published copy, swapped in whole once every table is up to date."""
    runner, home = warehouse.runner, warehouse.home
    if stale := runner.stale():
        raise CreditError(
            f"nothing was published, since {stale[0].name} is not up to date. Include it, or use `credit run`."
        )
    if (through := runner.horizon()) == NEVER:
        raise CreditError("nothing was published, since no day has been computed.")
    with timed("credit.duckdb"):
        publish(runner.warehouse, home.working, home.published)
    days = {"through": str(through), "last finished day": str(runner.last_finished)}
    fresh = dg.AssetCheckResult(
        passed=through >= runner.last_finished, severity=dg.AssetCheckSeverity.WARN, metadata=days
    )
    return dg.MaterializeResult(
        metadata={"path": dg.MetadataValue.path(home.published)} | days, check_results=[fresh]
    )


@dg.asset(
    deps=[credit_duckdb],
    group_name="publish",
    check_specs=[
        dg.AssetCheckSpec("delivered", asset="alerts_webhook", description="The webhook took the alerts.")
    ],
)
def alerts_webhook(warehouse: WarehouseResource) -> dg.MaterializeResult:
    """Posts new credit alerts to $CREDIT_WEBHOOK_URL, if that is set. What fails is sent with the next run."""
    sent, fault = 0, ""
    try:
        sent = webhook.post_new_alerts(warehouse.home, warehouse.runner.warehouse, warehouse.runner.horizon())
    except CreditError as error:
        progress.warning("  %s", fault := str(error))
    delivered = dg.AssetCheckResult(
        passed=not fault, severity=dg.AssetCheckSeverity.WARN, description=fault or None
    )
    return dg.MaterializeResult(metadata={"alerts sent": sent}, check_results=[delivered])


@dg.asset(deps=[credit_duckdb], group_name="publish", kinds={"plotly"})
def report(warehouse: WarehouseResource) -> dg.MaterializeResult:
    """The morning report: static HTML made from the published copy."""
    with timed("report"):
        return dg.MaterializeResult(metadata={"path": dg.MetadataValue.path(build_report(warehouse.home))})


ASSETS = (credit_duckdb, alerts_webhook, report)
