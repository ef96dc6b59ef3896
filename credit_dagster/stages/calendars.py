"""New York's trading days, on which every row stands, and the holidays of other exchanges."""

import zlib
from importlib import metadata

import numpy as np
import pandas as pd
import pyarrow as pa

from credit_dagster import trading_days
from credit_dagster.engine.stage import Batch, Stage, Tables
from credit_dagster.exchanges import exchange_of


def _calendar(batch: Batch) -> Tables:
    days = trading_days.sessions()
    columns = {
        "date": days,
        "day_number": np.arange(len(days)),
        "is_month_end": np.isin(days, trading_days.month_ends()),
    }
    return {"staging.calendar": pa.table(columns)}


def _local_calendars(batch: Batch) -> Tables:
    days, frames = trading_days.sessions(), []
    listed = batch.warehouse.execute(
        "SELECT DISTINCT exchange FROM staging.issuers WHERE exchange IS NOT NULL"
    )
    for (suffix,) in listed.fetchall():
        exchange = exchange_of(f".{suffix}")
        assert exchange
        opens = trading_days.is_open_too(exchange.calendar, exchange.is_shut_on_fridays)
        columns = {"date": days, "day_number": np.arange(len(days)), "is_open": opens}
        columns["holidays_known"] = trading_days.holidays_known(exchange.calendar)
        frames.append(pd.DataFrame(columns).assign(exchange=suffix, session_number=opens.cumsum()))
    return {"staging.local_calendars": pd.concat(frames) if frames else pd.DataFrame()}


_VERSION = int(trading_days.sessions().astype(int).sum())
"""It follows the calendar's content, so a new year or a newly declared holiday is noticed."""
_LOCAL_VERSION = _VERSION + zlib.crc32(metadata.version("exchange_calendars").encode())
STAGES = (
    Stage(("staging.calendar",), (), _calendar, kind="input", version=_VERSION),
    Stage(
        ("staging.local_calendars",),
        ("staging.issuers",),
        _local_calendars,
        kind="input",
        version=_LOCAL_VERSION,
    ),
)
