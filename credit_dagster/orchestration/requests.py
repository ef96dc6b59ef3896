"""What a run asks of the planner, as Dagster's run tags."""

from collections.abc import Mapping
from datetime import date

from credit_dagster.engine.plan import Request
from credit_dagster.trading_days import ALWAYS, Days

_FIRST, _LAST = "dagster/asset_partition_range_start", "dagster/asset_partition_range_end"
_AGAIN_FROM = "credit/again_from"
FAILED_TABLE_TAG = "credit/failed_at"
ONLY_DUE = {"credit/only_due": "true"}
"""The schedule, the sensor and `credit run` leave what is valid alone. Any other run computes all that it selects."""


def range_tags(days: Days) -> dict[str, str]:
    """The tags that make one run cover a range of partitions."""
    return {_FIRST: str(days[0]), _LAST: str(days[1])}


def again_from_tags(day: date) -> dict[str, str]:
    return {} if day == ALWAYS else {_AGAIN_FROM: str(day)}


def is_explicit(tags: Mapping[str, str]) -> bool:
    return not ONLY_DUE.items() <= tags.items()


def request_of(tags: Mapping[str, str], days: Days | None) -> Request:
    """`days` are the run's partitions, for a step that has any."""
    first, last = days or (ALWAYS, ALWAYS)
    if is_explicit(tags):
        return Request(through=last, again_from=first, rebuild=True)
    return Request(through=last, again_from=date.fromisoformat(tags.get(_AGAIN_FROM, str(ALWAYS))))
