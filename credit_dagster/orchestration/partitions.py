"""One partition for each NYSE trading day."""

from datetime import date, datetime
from functools import cache
from typing import Any

import numpy as np
from dagster import TimeWindowPartitionsDefinition, partition_loading_context

from credit_dagster import trading_days


@cache
def _keys(first: str, last: str) -> list[str]:
    return trading_days.between(date.fromisoformat(first), date.fromisoformat(last)).astype(str).tolist()


class _TradingDays(TimeWindowPartitionsDefinition):
    """Lists its keys from the calendar. Dagster would walk the cron schedule anew for every input of every step."""

    def get_partition_keys(
        self, current_time: datetime | None = None, dynamic_partitions_store: Any = None
    ) -> list[str]:
        with partition_loading_context(current_time, dynamic_partitions_store):
            first, last = self.get_first_partition_key(), self.get_last_partition_key()
        return list(_keys(first, last)) if first and last else []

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
