"""One partition for each NYSE trading day."""

from datetime import date, datetime
from functools import cache

import numpy as np
from dagster import TimeWindowPartitionsDefinition

from credit_dagster import trading_days
from credit_dagster.stages.runner import Days


@cache
def trading_day_partitions(first_day: date) -> TimeWindowPartitionsDefinition:
    holidays = trading_days.holidays()
    sessions = trading_days.sessions()
    return TimeWindowPartitionsDefinition(
        cron_schedule="0 0 * * 1-5",
        start=str(sessions[sessions >= np.datetime64(first_day)][0]),
        fmt="%Y-%m-%d",
        timezone=trading_days.TIMEZONE,
        end_offset=1,
        exclusions=[
            datetime.fromisoformat(str(day)) for day in holidays[holidays >= np.datetime64(first_day)]
        ],
    )


def range_tags(days: Days) -> dict[str, str]:
    """The tags that make one run cover a range of partitions."""
    return {
        "dagster/asset_partition_range_start": str(days[0]),
        "dagster/asset_partition_range_end": str(days[1]),
    }
