"""New York's trading days, on which every row stands, and the holidays of other exchanges."""

import numpy as np
import pandas as pd
import pyarrow as pa

from credit_dagster import trading_days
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


def _local_calendars(batch: Batch) -> Tables:
    days, frames = trading_days.sessions(), []
    listed = batch.warehouse.execute(
        "SELECT DISTINCT exchange FROM staging.issuers WHERE exchange IS NOT NULL"
    )
    for (suffix,) in listed.fetchall():
        opens = trading_days.is_open_too(EXCHANGES[suffix].calendar)
        columns = {"date": days, "day_number": np.arange(len(days)), "is_open": opens}
        frames.append(pd.DataFrame(columns).assign(exchange=suffix, session_number=opens.cumsum()))
    return {"staging.local_calendars": pd.concat(frames) if frames else pd.DataFrame()}


_VERSION = int(trading_days.sessions().astype(int).sum())
"""It follows the calendar's content, so a new year or a newly declared holiday is noticed."""
STAGES = (
    Stage(("staging.calendar",), (), _calendar, kind="input", version=_VERSION),
    Stage(
        ("staging.local_calendars",), ("staging.issuers",), _local_calendars, kind="input", version=_VERSION
    ),
)
