"""The three steps. Each hands the assets that a run selects to the planner, and reports them as they are stored."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Any

import dagster as dg

from credit_dagster.engine.runner import FAILED_AT
from credit_dagster.engine.stage import Stage
from credit_dagster.errors import CreditError
from credit_dagster.home import OFFLINE_VARIABLE
from credit_dagster.ingest.feeds import FEEDS
from credit_dagster.ingest.files import RAW_TABLES, ingest
from credit_dagster.orchestration import checks, internals, webhook
from credit_dagster.orchestration.lineage import FEED_TABLES
from credit_dagster.orchestration.marks import partition_keys
from credit_dagster.orchestration.ownership import OUTPUTS, PUBLISHED, REPORT, WEBHOOK
from credit_dagster.orchestration.requests import FAILED_TABLE_TAG, is_explicit, request_of
from credit_dagster.orchestration.resources import WAREHOUSE, OpenHome
from credit_dagster.orchestration.tables import key_of, name_of
from credit_dagster.report.site import build_report, drafting_report, report_is_current, swap_in_report
from credit_dagster.text.progress import progress
from credit_dagster.trading_days import NEVER, Days
from credit_dagster.warehouse.contracts import contracts
from credit_dagster.warehouse.database import ContractBroken
from credit_dagster.warehouse.publishing import is_published, publish, revision_since

Events = Iterator[Any]


@dataclass
class Step:
    """One step of a run."""

    context: dg.AssetExecutionContext
    stages: Sequence[Stage]
    """Those of its assets, as they were when the definitions were loaded."""
    reported: dict[str, Days | None] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.opened: OpenHome = getattr(self.context.resources, WAREHOUSE)
        self.home, self.runner = self.opened.home, self.opened.runner
        self.selected = {name_of(key) for key in self.context.selected_asset_keys}
        self.is_explicit = is_explicit(self.context.run.tags)

    @property
    def days_asked(self) -> Days | None:
        if not (self.context.has_partition_key or self.context.has_partition_key_range):
            return None
        keys = self.context.partition_key_range
        return date.fromisoformat(keys.start), date.fromisoformat(keys.end)

    def report(self, *names: str, days: Days | None = None, **metadata: Any) -> Events:
        """Record some assets that were made together."""
        if seconds := self.runner.seconds.get(names[0]):
            progress.info("  %-36s %5.1f s", names[0], seconds, extra={"tables_done": len(names)})
        for name in names:
            self.reported[name] = days
            yield from self.opened.marks.record(name, days, self.context.run, **metadata)

    def report_if_written(self, names: Sequence[str]) -> Events:
        """Also those that the run was told to make, though they needed no work."""
        wanted = self.runner.written | (self.selected if self.is_explicit else set())
        if due := [name for name in names if name in wanted]:
            yield from self.report(*due)

    def compute(self) -> Events:
        """Put the selected stages to the planner."""
        chosen = [stage for stage in self.stages if self.selected.intersection(stage.outputs)]
        for stage in list(chosen):
            if stage.is_users and self.runner.warehouse.contracts.get(stage.name) != stage.contract:
                self.context.log.warning("%s has changed since the definitions were loaded.", stage.name)
                chosen.remove(stage)
        request = request_of(self.context.run.tags, self.days_asked)
        stored = self.runner.as_stored(replace(request, only=[stage.name for stage in chosen]))
        for stage, days in self.opened.until_the_end.enter_context(closing(stored)):
            yield from self.report(*stage.outputs, days=days if stage.kind == "daily" else None)
        for stage in chosen:
            if fault := self.runner.record.fault_of(stage.name):
                self.context.log.error(fault)
                yield checks.evaluation(stage.name, checks.CONTRACT, fault, {})

    def remaining_checks(self) -> Events:
        """Those that did not come with a table. A table's contract still holds if it was left alone."""
        for check in sorted(self.context.selected_asset_check_keys):
            name = name_of(check.asset_key)
            is_done = name in self.reported and name not in OUTPUTS
            if not (is_done or (check.name == checks.CONTRACT and name in self.selected)):
                yield checks.evaluate(self.runner, self.home, name, check.name)

    def satisfy_the_backfill(self) -> Events:
        """A backfill from the lineage fails unless it sees a record of all that it asked for.

        So days with no prices, and users' models that failed, get one too. The run takes it back as it ends.
        """
        instance, backfill_id = self.context.instance, self.context.run.tags.get("dagster/backfill", "")
        if not ((backfill := instance.get_backfill(backfill_id)) and backfill.is_asset_backfill):
            return
        must_wait = False
        for name in sorted(self.selected):
            if name in self.opened.marks.daily:
                computed = set(partition_keys(self.reported.get(name)))
                if lacking := [key for key in partition_keys(self.days_asked) if key not in computed]:
                    internals.store_earlier_partitions(instance, key_of(name), lacking, self.context.run)
                    must_wait = True
            elif name not in self.reported:
                yield dg.AssetMaterialization(key_of(name), "It was not computed.")
        if must_wait:
            internals.wait_until_backfill_has_read(instance, backfill_id)


def downloads(step: Step) -> Events:
    """Fetches what is new from each service."""
    settings = step.runner.settings
    is_online = settings.feeds.enabled and not settings.simulated and not os.environ.get(OFFLINE_VARIABLE)
    for feed in FEEDS:
        if is_online and feed.table in step.selected:
            feed.fetch(step.runner, step.home)
        yield from step.report_if_written([feed.table])


def inputs(step: Step) -> Events:
    """Reads new and changed files, and finds the days that they affect."""
    if step.selected.intersection(RAW_TABLES):
        step.context.log.info("Read %d new or changed files.", len(ingest(step.runner, step.home)))
        yield from step.report_if_written(RAW_TABLES)
    yield from step.compute()


def results(step: Step) -> Events:
    """Computes the daily tables and their summaries, publishes them, posts alerts and writes the report."""
    yield from step.compute()
    runner, home = step.runner, step.home
    horizon, draft = runner.record.standing().horizon, None
    if PUBLISHED in step.selected and (step.is_explicit or not is_published(runner.warehouse, home)):
        with runner.working_on(PUBLISHED):
            if stale := runner.record.stale():
                raise CreditError(
                    f"nothing was published, since {stale[0].name} is not up to date. Include it, or use `credit run`."
                )
            if horizon == NEVER:
                raise CreditError("nothing was published, since no day has been computed.")
        if REPORT in step.selected:
            with runner.working_on(REPORT):
                draft = step.opened.until_the_end.enter_context(drafting_report(runner.warehouse, home))
        with runner.working_on(PUBLISHED):
            publish(runner.warehouse, home)
        about = {"through": str(horizon), "earlier days": revision_since(runner.warehouse) or "unchanged"}
        yield from step.report(PUBLISHED, days=None, path=dg.MetadataValue.path(home.published), **about)
    if WEBHOOK in step.selected:
        outcome: dict[str, Any]
        try:
            with runner.working_on(WEBHOOK):
                outcome = {"alerts sent": webhook.post_new_alerts(home, runner.warehouse, horizon)}
        except CreditError as error:  # The alerts wait for the next run.
            progress.warning("  %s", error)
            outcome = {"fault": str(error)}
        if PUBLISHED in step.reported or step.is_explicit or any(outcome.values()):
            yield from step.report(WEBHOOK, **outcome)
    if REPORT in step.selected and (step.is_explicit or not report_is_current(home)):
        with runner.working_on(REPORT):
            front_page = swap_in_report(home, draft) if draft else build_report(home)
        yield from step.report(REPORT, path=dg.MetadataValue.path(front_page))


def _run_step(body: Callable[[Step], Events], step: Step, names: Sequence[str]) -> Events:
    try:
        yield from body(step)
    except Exception as error:
        if repr(error) == "RuntimeError('Query interrupted')":  # DuckDB's word for a cancel during a query.
            raise dg.DagsterExecutionInterruptedError from None
        if notes := [note for note in getattr(error, "__notes__", ()) if note.startswith(FAILED_AT)]:
            failed = {FAILED_TABLE_TAG: notes[0].removeprefix(FAILED_AT)}
            step.context.instance.add_run_tags(step.context.run.run_id, failed)
        if isinstance(error, ContractBroken):
            yield checks.evaluation(error.table, checks.CONTRACT, str(error), error.counts)
        raise
    yield from step.remaining_checks()
    yield from step.satisfy_the_backfill()
    yield from (internals.unrecorded(key_of(name)) for name in names if name in step.selected)


def steps(specs: Mapping[str, dg.AssetSpec], stages: Sequence[Stage]) -> list[dg.AssetsDefinition]:
    table_contracts = contracts() | {stage.name: stage.contract for stage in stages if stage.contract}

    def step_for(
        body: Callable[[Step], Events], priority: int, kinds: Sequence[str] = (), others: Sequence[str] = ()
    ) -> dg.AssetsDefinition:
        """The priorities keep the order in a run that leaves out the assets between two steps."""
        own_stages = [stage for stage in stages if stage.kind in kinds]
        made = {*others, *(table for stage in own_stages for table in stage.outputs)}
        names = [name for name in specs if name in made]
        check_specs = [spec for name in names for spec in checks.specs_for(name, table_contracts.get(name))]

        @dg.multi_asset(
            name=body.__name__,
            description=body.__doc__,
            specs=[specs[name] for name in names],
            check_specs=check_specs,
            can_subset=True,
            required_resource_keys={WAREHOUSE},
            backfill_policy=dg.BackfillPolicy.single_run() if "daily" in kinds else None,
            op_tags={"dagster/priority": priority},
        )
        def run(context: dg.AssetExecutionContext) -> Events:
            yield from _run_step(body, Step(context, own_stages), names)

        return run

    return [
        step_for(downloads, 3, others=FEED_TABLES),
        step_for(inputs, 2, kinds=["input"], others=RAW_TABLES),
        step_for(results, 1, kinds=["daily", "summary", "monthly_summary"], others=OUTPUTS),
    ]
