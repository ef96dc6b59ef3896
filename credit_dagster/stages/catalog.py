"""Every stage, in an order in which each comes after those that it reads."""

from functools import cache
from graphlib import TopologicalSorter

from credit_dagster.engine.stage import Stage
from credit_dagster.stages import calendars, filed_caps, withheld_inputs
from credit_dagster.stages.daily import (
    backtest,
    backtest_variants,
    default_risk,
    early_warnings,
    equity,
    equity_stats,
    ratings,
    scores,
)
from credit_dagster.stages.summaries import (
    default_validation,
    driver_values,
    migration_tables,
    model_checks,
    performance,
    portfolio,
    portfolio_losses,
    spread_curves,
    stress,
    validation,
)
from credit_dagster.warehouse.contracts import contracts
from credit_dagster.warehouse.sql_models import SqlModel, sql_models


def _sql_stage(model: SqlModel) -> Stage:
    contract = contracts()[model.table]
    return Stage(
        (model.table,),
        model.refs,
        lambda batch: {model.table: model.query(batch.settings, batch.start, batch.end)},
        model.settings,
        kind="daily" if contract.daily else "input" if contract.effective else "summary",
        sql=model.sql,
        group=contract.group,
    )


@cache
def all_stages() -> tuple[Stage, ...]:
    stages = [
        *calendars.stages(),
        *map(_sql_stage, sql_models()),
        *filed_caps.STAGES,
        *withheld_inputs.STAGES,
        *equity_stats.STAGES,
        *equity.STAGES,
        *ratings.STAGES,
        *default_risk.STAGES,
        *default_validation.STAGES,
        *scores.STAGES,
        *early_warnings.STAGES,
        *backtest.STAGES,
        *backtest_variants.STAGES,
        *performance.STAGES,
        *validation.STAGES,
        *driver_values.STAGES,
        *stress.STAGES,
        *portfolio.STAGES,
        *portfolio_losses.STAGES,
        *spread_curves.STAGES,
        *model_checks.STAGES,
        *migration_tables.STAGES,
    ]
    writer = {table: stage.name for stage in stages for table in stage.outputs}
    graph = {stage.name: [writer[table] for table in stage.inputs if table in writer] for stage in stages}
    by_name = {stage.name: stage for stage in stages}
    return tuple(by_name[name] for name in TopologicalSorter(graph).static_order())
