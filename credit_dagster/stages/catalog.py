"""Every stage, in an order in which each comes after those that it reads."""

from collections.abc import Sequence
from functools import cache
from graphlib import TopologicalSorter
from importlib import import_module
from pkgutil import walk_packages

from credit_dagster import stages as package
from credit_dagster.engine.stage import Stage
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
    """The SQL models, and the `STAGES` of each module in this package."""
    stages = list(map(_sql_stage, sql_models()))
    for module in walk_packages(package.__path__, f"{package.__name__}."):
        stages += getattr(import_module(module.name), "STAGES", ())
    return in_running_order(stages)


def in_running_order(stages: Sequence[Stage]) -> tuple[Stage, ...]:
    writer = {table: stage.name for stage in stages for table in stage.outputs}
    graph = {stage.name: [writer[table] for table in stage.inputs if table in writer] for stage in stages}
    by_name = {stage.name: stage for stage in stages}
    return tuple(by_name[name] for name in TopologicalSorter(graph).static_order())
