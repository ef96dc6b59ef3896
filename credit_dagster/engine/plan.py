"""The planner: from what is valid and what is asked, the days that each stage must compute. It reads no table.

A stage asked for a range also fills any gap before it and repairs any stale days after it, so no
order of runs can leave tables that differ from one full backfill.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date

from credit_dagster import trading_days
from credit_dagster.engine.stage import Stage, upstream
from credit_dagster.errors import CreditError
from credit_dagster.trading_days import ALWAYS, DAY, NEVER, Days


@dataclass(frozen=True)
class Standing:
    """Where every stage stands. A change to an input or a setting has already lowered `valid_through`."""

    span: Days | None
    """The first and last finished trading day that the share prices cover."""
    valid_through: Mapping[str, date]
    built_through: Mapping[str, date]
    """For a summary, the last day of those that it was built from."""
    horizon: date
    """The last day that any daily stage has stored; NEVER if there is none."""
    paused_on: Mapping[str, date] = field(default_factory=dict)
    """For a `whole_months` stage that stopped inside a month, the day whose state it saved."""

    def valid_days(self, stage: Stage) -> Days | None:
        """The days for which a daily stage holds valid results."""
        if self.span is None:
            return None
        return trading_days.within(self.span[0], min(self.span[1], self.valid_through[stage.name]))

    def due_through(self, stage: Stage) -> date:
        """The day that a stage must reach to agree with the others."""
        if stage.kind == "input":
            return ALWAYS
        if stage.kind == "monthly_summary" and self.horizon > NEVER:
            return trading_days.month_ends_before(self.horizon + DAY, 1)[0].item()
        return self.horizon

    def is_stale(self, stage: Stage) -> bool:
        due = self.due_through(stage)
        if due == NEVER:
            return False
        # A summary of days that have since been withdrawn is as wrong as one that stops short.
        is_summary = stage.kind in ("summary", "monthly_summary")
        return self.valid_through[stage.name] < due or (is_summary and self.built_through[stage.name] != due)

    def after(self, stage: Stage, days: Days) -> "Standing":
        """The standing once a stage has computed some days."""
        last = days[1]
        if stage.kind == "daily":
            valid = {**self.valid_through, stage.name: max(self.valid_through[stage.name], last)}
            return replace(self, valid_through=valid, horizon=max(self.horizon, last))
        valid, built = {**self.valid_through, stage.name: last}, {**self.built_through, stage.name: last}
        return replace(self, valid_through=valid, built_through=built)


@dataclass(frozen=True)
class Request:
    """What a run asks for. With the defaults, that is whatever is due."""

    through: date = ALWAYS
    again_from: date = ALWAYS
    """Days from this one are computed even if they are valid."""
    rebuild: bool = False
    """Whether tables that are built whole are built even if they are valid."""
    only: Collection[str] | None = None
    """The names of the stages that may run; None for all."""


def plan(stages: Sequence[Stage], standing: Standing, request: Request) -> dict[str, Days]:
    """The days for each stage that has work, in running order. `stages` holds each after those that it reads."""
    # What reads the strategies' rows goes on without those of a user's that has failed.
    required = [stage for stage in stages if not stage.fills]
    work = {}
    for stage in stages:
        if request.only is not None and stage.name not in request.only:
            continue
        needed = upstream(required, stage.inputs)
        planner = _daily_work if stage.kind == "daily" else _whole_work
        if days := planner(stage, needed, standing, request):
            _require(stage, needed, standing, days[1])
            work[stage.name], standing = days, standing.after(stage, days)
    return work


def _whole_work(stage: Stage, needed: Sequence[Stage], standing: Standing, request: Request) -> Days | None:
    due = standing.due_through(stage)
    if due == NEVER or not (request.rebuild or standing.is_stale(stage)):
        return None
    return standing.span[0] if standing.span else NEVER, due


def _daily_work(stage: Stage, needed: Sequence[Stage], standing: Standing, request: Request) -> Days | None:
    if standing.span is None:
        raise CreditError(
            "there are no share prices for a finished trading day. Add price files to the inbox."
        )
    first_priced, last_priced = standing.span
    valid = standing.valid_through[stage.name]
    first, last = min(request.again_from, valid + DAY), min(request.through, last_priced)
    if standing.is_stale(stage):  # Repair the stale days after the range too, as far as the inputs allow.
        inputs_reach = [standing.valid_through[other.name] for other in needed if other.kind == "daily"]
        last = max(last, min([standing.horizon, *inputs_reach]))
    if not trading_days.within(max(first, first_priced), last):
        return None
    if stage.whole_months:
        if first > valid and _can_resume(stage, standing, last):
            return trading_days.within(first, last)
        first = trading_days.month_start(trading_days.between(first, last)[0].item())
        # Stopping inside a month that is stored would leave it half replaced.
        last = max(last, min(valid, trading_days.month_end(last)))
    return trading_days.within(max(first, first_priced), last)


def _can_resume(stage: Stage, standing: Standing, last: date) -> bool:
    """Whether it can go on from its last valid day. A month that finishes is always computed whole."""
    valid = standing.valid_through[stage.name]
    finishes_a_month = trading_days.month_ends_before(last + DAY, 1)[0].item() > valid
    return standing.paused_on.get(stage.name) == valid and not finishes_a_month


def _require(stage: Stage, needed: Sequence[Stage], standing: Standing, through: date) -> None:
    for other in needed:
        is_behind = (
            standing.valid_through[other.name] < through
            if other.kind == "daily"
            else standing.is_stale(other)
        )
        if is_behind and other.is_users:
            raise CreditError(f"it reads {other.name}, which is not up to date.")
        if is_behind:
            raise CreditError(
                f"{stage.name} needs {other.name}, which is not up to date. "
                "Include the upstream assets in the run, or use `credit run`."
            )
