"""New York's trading days, on which every row stands, and the holidays of other exchanges."""

from functools import cache

import numpy as np
import pandas as pd
import pyarrow as pa

from credit_dagster import trading_days
from credit_dagster.arrays import Array
from credit_dagster.engine.stage import Batch, Stage, Tables
from credit_dagster.exchanges import EXCHANGES


def _calendar(batch: Batch) -> Tables:
    days = trading_days.sessions()
    columns = {
        "date": days,
        "day_number": np.arange(len(days)),
        "is_month_end": np.isin(days, trading_days.month_ends()),
    }
    return {"staging.calendar": pa.table(columns)}


@cache
def is_open(calendar_name: str) -> Array:
    """For each of New York's trading days."""
    import exchange_calendars

    days = trading_days.sessions()
    if not calendar_name:
        return np.ones(len(days), dtype=bool)
    kind = type(exchange_calendars.get_calendar(calendar_name, start="2024-01-02", end="2024-02-01"))
    first = max(filter(None, [kind.bound_min(), pd.Timestamp(days[0])]))
    last = min(filter(None, [kind.bound_max(), pd.Timestamp(days[-1])]))
    sessions = np.asarray(kind(start=first, end=last).sessions, dtype="datetime64[D]")
    return np.isin(days, sessions) | (days < sessions[0]) | (days > sessions[-1])


def _local_calendars(batch: Batch) -> Tables:
    days, frames = trading_days.sessions(), []
    listed = batch.warehouse.execute(
        "SELECT DISTINCT exchange FROM staging.issuers WHERE exchange IS NOT NULL"
    )
    for (suffix,) in listed.fetchall():
        opens = is_open(EXCHANGES[suffix].calendar)
        columns = {"date": days, "day_number": np.arange(len(days)), "is_open": opens}
        frames.append(pd.DataFrame(columns).assign(exchange=suffix, session_number=opens.cumsum()))
    return {"staging.local_calendars": pd.concat(frames) if frames else pd.DataFrame()}


def stages() -> tuple[Stage, ...]:
    """The calendar's version follows its content, so a new year or a newly declared holiday is noticed."""
    version = int(trading_days.sessions().astype(int).sum())
    return (
        Stage(("staging.calendar",), (), _calendar, kind="input", version=version),
        Stage(
            ("staging.local_calendars",),
            ("staging.calendar", "staging.issuers"),
            _local_calendars,
            kind="input",
        ),
    )
