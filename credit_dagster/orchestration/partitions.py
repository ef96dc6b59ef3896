"""One partition for each NYSE trading day."""

from datetime import date, datetime
from functools import cache, lru_cache
from typing import Any

import numpy as np
from dagster import PartitionKeyRange, TimeWindow, TimeWindowPartitionsDefinition, partition_loading_context

from credit_dagster import trading_days


@cache
def _keys(first: str, last: str) -> list[str]:
    return trading_days.between(date.fromisoformat(first), date.fromisoformat(last)).astype(str).tolist()


def _subset_of_range(partitions: TimeWindowPartitionsDefinition, days: PartitionKeyRange) -> Any:
    return _known_subset(partitions, days, partitions.get_last_partition_key())


@lru_cache(maxsize=16)
def _known_subset(partitions: TimeWindowPartitionsDefinition, days: PartitionKeyRange, last_key: str) -> Any:
    """Days after the last partition are left out, so the answer holds only until the next one begins."""
    last_key = min(days.end, last_key)
    if not (partitions.has_partition_key(days.start) and days.start <= last_key):
        return partitions.empty_subset().with_partition_keys(partitions.get_partition_keys_in_range(days))
    start = partitions.start_time_for_partition_key(days.start)
    end = partitions.end_time_for_partition_key(last_key)
    return partitions.get_partition_subset_in_time_window(TimeWindow(start, end))


class _TradingDays(TimeWindowPartitionsDefinition):
    """Lists its keys from the calendar. Dagster would walk the cron schedule anew for every input of every step."""

    def get_partition_keys(
        self, current_time: datetime | None = None, dynamic_partitions_store: Any = None
    ) -> list[str]:
        with partition_loading_context(current_time, dynamic_partitions_store):
            first, last = self.get_first_partition_key(), self.get_last_partition_key()
        return list(_keys(first, last)) if first and last else []

    def empty_subset(self) -> Any:
        """Dagster adds the run's range to one, day by day, for every input and output of every step."""
        subset: Any = super().empty_subset()
        subset.with_partition_key_range = _subset_of_range
        return subset

    def __hash__(self) -> int:
        """Dagster's prints every holiday, hundreds of times in a run."""
        return hash(self.start_timestamp)


@cache
def trading_day_partitions(first_day: date) -> TimeWindowPartitionsDefinition:
    holidays = trading_days.holidays()
    sessions = trading_days.sessions()
    return _TradingDays(
        cron_schedule="0 0 * * 1-5",
        start=str(sessions[sessions >= np.datetime64(first_day)][0]),
        fmt="%Y-%m-%d",
        timezone=trading_days.TIMEZONE,
        end_offset=1,
        exclusions=[
            datetime.fromisoformat(str(day)) for day in holidays[holidays >= np.datetime64(first_day)]
        ],
    )
