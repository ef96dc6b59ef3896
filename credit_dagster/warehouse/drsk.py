"""Bloomberg's distance to default, which the validation and the report both read."""

from datetime import date

import pandas as pd
from scipy.special import ndtri

from credit_dagster.warehouse.database import Warehouse


def drsk_distances(warehouse: Warehouse, last: date = date.max) -> pd.DataFrame:
    """Columns ticker, date and distance_to_default, which is -N^-1(PD) where only a probability was uploaded."""
    rows = warehouse.frame("FROM staging.drsk WHERE date <= $last ORDER BY ticker, date", last=last)
    from_probability = -ndtri(rows.pop("default_probability").clip(1e-9, 1 - 1e-9))
    return rows.fillna({"distance_to_default": from_probability})
