"""One partition for each NYSE trading day."""

from datetime import date, datetime
from functools import cache

import numpy as np
from dagster import TimeWindowPartitionsDefinition

from credit_dagster import trading_days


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
