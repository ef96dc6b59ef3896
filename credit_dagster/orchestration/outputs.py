"""The assets that leave the warehouse: the published copy, and what is made from it."""

from datetime import timedelta

import dagster as dg

from credit_dagster.errors import CreditError
from credit_dagster.orchestration import webhook
from credit_dagster.orchestration.assets import Results, timed
from credit_dagster.orchestration.internals import steps_in_this_process, unrecorded
from credit_dagster.orchestration.ownership import PUBLISHED, REPORT, WEBHOOK
from credit_dagster.orchestration.requests import is_explicit
from credit_dagster.orchestration.resources import WarehouseResource
from credit_dagster.orchestration.tables import key_of
from credit_dagster.orchestration.versions import CodeVersions
from credit_dagster.report.site import REPORT_VERSION, build_report, report_is_current
from credit_dagster.text.progress import progress
from credit_dagster.trading_days import NEVER
from credit_dagster.warehouse.publishing import is_published, publication, publish

_WARN = dg.AssetCheckSeverity.WARN


def _publish(context: dg.AssetExecutionContext, credit_warehouse: WarehouseResource) -> Results:
    runner, home = credit_warehouse.sole_writer(), credit_warehouse.home
    if stale := runner.record.stale():
        raise CreditError(
            f"nothing was published, since {stale[0].name} is not up to date. Include it, or use `credit run`."
        )
    if (through := runner.record.standing().horizon) == NEVER:
        raise CreditError("nothing was published, since no day has been computed.")
    days = {"through": str(through), "last finished day": str(runner.record.last_finished)}
    if is_published(runner.warehouse, home) and not is_explicit(context.run.tags):
        yield unrecorded(PUBLISHED)
    else:
        has_report = report.op.name in steps_in_this_process(context)
        early_report = credit_warehouse.new_early_report() if has_report else None
        with timed("credit.duckdb"):
            publish(runner.warehouse, home, early_report)
        if early_report:
            early_report.release()
        runner.written.add(PUBLISHED.to_user_string())
        yield dg.MaterializeResult(
            asset_key=PUBLISHED,
            metadata={"path": dg.MetadataValue.path(home.published)} | days,
            data_version=dg.DataVersion(str(publication(runner.warehouse))),
        )
    if context.selected_asset_check_keys:
        yield dg.AssetCheckResult(
            passed=through >= runner.record.last_finished, severity=_WARN, metadata=days
        )


def published_asset(versions: CodeVersions) -> dg.AssetsDefinition:
    # A table that only a user's model reads is still waited for directly.
    read = {table for stage in versions.stages if not stage.is_users for table in stage.inputs}
    spec = dg.AssetSpec(
        PUBLISHED,
        deps=[key_of(table) for stage in versions.stages for table in stage.outputs if table not in read],
        description="The published copy, swapped in whole once every table is up to date.",
        group_name="publish",
        kinds={"duckdb"},
        code_version=versions.of_all,
        # A long weekend passes without a run.
        freshness_policy=dg.FreshnessPolicy.time_window(
            fail_window=timedelta(days=5), warn_window=timedelta(days=4, hours=4)
        ),
    )
    fresh = dg.AssetCheckSpec(
        "fresh", asset=PUBLISHED, description="It reaches the last finished trading day."
    )
    return dg.multi_asset(name="credit_duckdb", specs=[spec], check_specs=[fresh], can_subset=True)(_publish)


@dg.multi_asset(
    specs=[
        dg.AssetSpec(
            WEBHOOK,
            deps=[PUBLISHED],
            description="Posts new alerts to $CREDIT_WEBHOOK_URL, if that is set. What fails goes with the next run.",
            group_name="publish",
            code_version="1",
        )
    ],
    check_specs=[dg.AssetCheckSpec("delivered", asset=WEBHOOK, description="The webhook took the alerts.")],
    can_subset=True,
)
def alerts_webhook(context: dg.AssetExecutionContext, credit_warehouse: WarehouseResource) -> Results:
    runner, sent, fault = credit_warehouse.sole_writer(), 0, ""
    try:
        sent = webhook.post_new_alerts(
            credit_warehouse.home, runner.warehouse, runner.record.standing().horizon
        )
    except CreditError as error:
        fault = str(error)
        progress.warning("  %s", fault)
    if not (sent or fault or PUBLISHED.to_user_string() in runner.written or is_explicit(context.run.tags)):
        yield unrecorded(WEBHOOK)
        return
    yield dg.MaterializeResult(asset_key=WEBHOOK, metadata={"alerts sent": sent})
    if context.selected_asset_check_keys:
        yield dg.AssetCheckResult(passed=not fault, severity=_WARN, description=fault or None)


@dg.asset(
    key=REPORT, deps=[PUBLISHED], group_name="publish", kinds={"plotly"}, code_version=str(REPORT_VERSION)
)
def report(context: dg.AssetExecutionContext, credit_warehouse: WarehouseResource) -> dg.MaterializeResult:
    """The morning report: static HTML made from the published copy."""
    runner, home, early = credit_warehouse.sole_writer(), credit_warehouse.home, credit_warehouse.early_report
    if not early and report_is_current(home) and not is_explicit(context.run.tags):
        return unrecorded(REPORT)
    with timed("report"):
        if early:
            front_page = early.front_page()
        else:
            as_published = runner.warehouse if is_published(runner.warehouse, home) else None
            front_page = build_report(home, runner.workers.start_on_this_machine, as_published)
    return dg.MaterializeResult(metadata={"path": dg.MetadataValue.path(front_page)})
