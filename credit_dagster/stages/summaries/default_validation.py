"""The default probability's record: the shipped tests on real firms, and this home's own credit events."""

import numpy as np
import pandas as pd

from credit_dagster import trading_days
from credit_dagster.arrays import Array
from credit_dagster.engine.stage import Batch, Stage, Tables
from credit_dagster.models.default_inputs import WITH_PRICES
from credit_dagster.models.default_risk import YEAR, IssuerMonths, shipped_model
from credit_dagster.stages.daily.default_risk import OBSERVED_TABLES, issuer_months
from credit_dagster.stages.daily.ratings import MIGRATION_TABLES, rating_history
from credit_dagster.validation.defaults import TABLES, shipped_table, validation_tables


def described(batch: Batch, month_ends: Array, months: IssuerMonths, cells: Array) -> pd.DataFrame:
    """The result of `issuer_months` as a frame, with what the validation splits it by."""
    debt = "short_debt_mm + long_debt_mm"
    known = batch.panel("intermediate.issuer_days", [debt, "agency_state"], month_ends)
    # Ratings carried on after their feed has stopped would make the agencies look slow.
    ratings_end = rating_history(batch).covered_through(np.datetime64(batch.end) + 1)
    known["agency_state"][month_ends > ratings_end] = np.nan
    return pd.DataFrame(
        {
            "date": months.days,
            "ticker": np.broadcast_to(batch.tickers, cells.shape)[cells],
            "days_to_filing": (months.filed_on - months.days) / np.timedelta64(1, "D"),
            "debt_mm": known[debt][cells],
            "agency_state": known["agency_state"][cells],
        }
    )


def _own_tables(batch: Batch) -> dict[str, pd.DataFrame]:
    """A month end is judged if the file vouches for the whole year after it."""
    filings = batch.warehouse.frame("FROM intermediate.bankruptcies ORDER BY filed_on, ticker")
    filed_on = filings["filed_on"].to_numpy("datetime64[D]")
    if not len(filed_on):
        return {}
    month_ends = np.intersect1d(batch.days, trading_days.month_ends())
    month_ends = month_ends[(month_ends >= filed_on[0] - YEAR) & (month_ends + YEAR <= filed_on[-1])]
    if not len(month_ends):
        return {}
    share = batch.settings.default_risk.bankruptcy_share
    months, cells = issuer_months(batch, month_ends, filings)
    stored = batch.panel("marts.default_risk", ["default_probability_1y"], month_ends)
    scores = shipped_model(share).scores(months.inputs)
    rows = described(batch, month_ends, months, cells).assign(
        default_risk=stored["default_probability_1y"][cells],
        distance_to_default=scores[:, WITH_PRICES.names.index("distance_to_default")],
    )
    return validation_tables(rows, share, batch.settings.validation.bootstrap_draws)


def default_validation(batch: Batch) -> Tables:
    tables = {table: shipped_table(table) for table in TABLES}
    for table, rows in _own_tables(batch).items():
        if len(rows):
            tables[table] = pd.concat([tables[table], rows.assign(sample="own")])
    return {f"marts.{table}": rows for table, rows in tables.items()}


STAGES = (
    Stage(
        tuple(f"marts.{table}" for table in TABLES),
        (*OBSERVED_TABLES, "marts.default_risk", "intermediate.bankruptcies", *MIGRATION_TABLES),
        default_validation,
        ("validation.bootstrap_draws",),
        kind="monthly_summary",
        group="validation",
    ),
)
