"""The figure behind each driver of the default probability and the rating: now, a month ago, and in the sector."""

import numpy as np
import pandas as pd

from credit_dagster import trading_days
from credit_dagster.arrays import Array
from credit_dagster.engine.stage import Batch, Stage, Tables
from credit_dagster.models import default_inputs, rating_inputs, statement_inputs
from credit_dagster.stages.daily import default_risk, ratings
from credit_dagster.stages.daily.scores import CHANGE_DAYS
from credit_dagster.stages.summaries.shocks import LatestDays

LEAST_IN_A_SECTOR = 3


def _values(batch: Batch, days: Array) -> pd.DataFrame:
    """A row for each ticker, and a column for each model and driver."""
    seen = default_risk.observations(batch, days)
    is_unlisted = seen["is_unlisted"] == 1
    of_statements = {
        name: np.where(is_unlisted, values, np.nan)
        for name, values in statement_inputs.plain_values(seen).items()
    }
    by_model = {
        "default": default_inputs.plain_values(seen) | of_statements,
        "rating": rating_inputs.plain_values(ratings.observations(batch, days).known),
    }
    columns = {
        (model, name): panel[0] for model, values in by_model.items() for name, panel in values.items()
    }
    return pd.DataFrame(columns, batch.tickers).rename_axis(index="ticker", columns=["model", "driver"])


def driver_values(batch: Batch) -> Tables:
    today = LatestDays(batch.warehouse, batch.settings, batch.stage, batch.end, batch.end)
    now, earlier = _values(today, today.days), _values(batch, trading_days.before(batch.end, CHANGE_DAYS)[:1])
    listed = batch.warehouse.frame("SELECT ticker, is_current, defaulted_on FROM marts.latest").set_index(
        "ticker"
    )
    is_current = now.index.isin(listed.index[listed["is_current"]])
    is_peer = is_current & now.index.isin(listed.index[listed["defaulted_on"].isna()])
    by_sector = now.where(np.broadcast_to(is_peer[:, None], now.shape)).groupby(batch.issuers["sector"])
    medians = by_sector.transform("median").where(by_sector.transform("count") >= LEAST_IN_A_SECTOR)
    earlier[~is_current] = np.nan
    tickers, drivers = np.nonzero(now.notna().to_numpy())
    rows = now.columns[drivers].to_frame(index=False).assign(ticker=batch.tickers[tickers])
    for name, frame in (("value", now), ("earlier_value", earlier), ("sector_median", medians)):
        rows[name] = frame.to_numpy()[tickers, drivers]
    return {"marts.driver_values": rows}


STAGES = (
    Stage(
        ("marts.driver_values",),
        (*default_risk.OBSERVED_TABLES, *ratings.OBSERVED_TABLES, "marts.latest"),
        driver_values,
        kind="summary",
        group="monitoring",
    ),
)
