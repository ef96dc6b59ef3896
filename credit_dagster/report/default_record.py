"""The part of the validation page on the default probability."""

import pandas as pd

from credit_dagster.report import charts
from credit_dagster.report.issuers import Row
from credit_dagster.warehouse.database import Warehouse

SAMPLES = {
    "own": "This home's credit events",
    "folds": "Real firms held out",
    "late_years": "Real later years held out",
    "earlier_folds": "Real firms of 2016 held out",
    "earlier_era": "Real era of 2016 held out",
    "financials": "Real banks and insurers",
}
LEAST_FAILURES = 30
"""With fewer, the page opens on the shipped record."""
SUBSETS = {"all": "All firms", "debt_100mm": "Debt of 100 million or more", "rated": "Rated firms"}
FORECASTS = {"default_risk": "Model", "distance_to_default": "DD alone", "agencies": "Agencies"}
_PERCENT = {"tickformat": ".2~%", "hoverformat": ".2%"}


def content(warehouse: Warehouse) -> Row:
    accuracy, capture, calibration, paths = (
        warehouse.frame(f"FROM marts.default_{table} ORDER BY {order}")
        for table, order in {
            "accuracy": "metric",
            "capture": "riskiest_share",
            "calibration": "mean_probability",
            "paths": "months_before",
        }.items()
    )
    records = []
    has_too_few = not accuracy.loc[accuracy["sample"] == "own", "failed_firms"].max() >= LEAST_FAILURES
    order = sorted(SAMPLES, key=lambda name: name == "own" and has_too_few)
    for sample in (name for name in order if name in set(accuracy["sample"])):
        figures = accuracy[accuracy["sample"] == sample]
        subsets = [name for name in SUBSETS if name in set(figures["subset"])]
        records.append(
            {
                "sample": sample,
                "title": SAMPLES[sample],
                "rows": [row for subset in subsets for row in _accuracy_rows(figures, subset)],
                "charts": {
                    SUBSETS[subset]: _charts(
                        *(_part(frame, sample, subset) for frame in (capture, calibration, paths))
                    )
                    for subset in subsets
                },
            }
        )
    return {"default_records": records, "has_too_few_failures": has_too_few}


def _part(frame: pd.DataFrame, sample: str, subset: str) -> pd.DataFrame:
    return frame[(frame["sample"] == sample) & (frame["subset"] == subset)]


def _accuracy_rows(figures: pd.DataFrame, subset: str) -> list[Row]:
    """For each forecast, its figures by metric."""
    by_forecast = dict(list(figures[figures["subset"] == subset].groupby("forecast")))
    return [
        {"subset": SUBSETS[subset], "forecast": title}
        | {row["metric"]: row for row in by_forecast[name].to_dict("records")}
        for name, title in FORECASTS.items()
        if name in by_forecast
    ]


def _lines(frame: pd.DataFrame, x: str, y: str, axes: charts.Chart) -> charts.Chart:
    series = {title: frame[frame["forecast"] == name] for name, title in FORECASTS.items()}
    return charts.lines_with_intervals(
        {title: rows for title, rows in series.items() if len(rows)}, x, y, axes
    )


def _axes(across: str, up: str) -> charts.Chart:
    return {"xaxis": {"title": {"text": across}} | _PERCENT, "yaxis": {"title": {"text": up}} | _PERCENT}


def _charts(capture: pd.DataFrame, calibration: pd.DataFrame, paths: pd.DataFrame) -> Row:
    bands, years = (calibration[calibration["breakdown"] == name] for name in ("band", "year"))
    by_band = _lines(
        bands, "mean_probability", "observed_rate", _axes("Mean forecast", "Filed within a year")
    )
    by_band["data"].append(charts.diagonal([0, bands["mean_probability"].max()]))
    countdown = {"title": {"text": "Months before the filing"}, "autorange": "reversed"}
    by_year = years.pivot(index="bucket", columns="forecast", values="mean_probability").rename(
        columns=FORECASTS
    )
    seen = years[years["forecast"] == "default_risk"].set_index("bucket")
    return {
        "capture": _lines(
            capture,
            "riskiest_share",
            "captured",
            _axes("Riskiest share of issuer-months", "Failures among them"),
        ),
        "bands": by_band,
        "path": _lines(
            paths, "months_before", "mean_probability", _axes("", "Mean forecast") | {"xaxis": countdown}
        ),
        "forecasts": [title for title in FORECASTS.values() if title in by_year],
        "years": by_year.join(seen[["observed_rate", "low", "high"]]).reset_index().to_dict("records"),
    }
