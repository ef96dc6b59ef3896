"""The part of the validation page on the default probability."""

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
    "unlisted_folds": "Real firms held out, from statements alone",
}
LEAST_FAILURES = 30
"""With fewer, the page opens on the shipped record."""
SUBSETS = {"all": "All firms", "debt_100mm": "Debt of 100 million or more", "rated": "Rated firms"}
FORECASTS = {
    "default_risk": "Model",
    "distance_to_default": "DD alone",
    "altman": "Altman's Z''",
    "agencies": "Agencies",
}
_PERCENT = {"tickformat": ".2~%", "hoverformat": ".2%"}


def content(warehouse: Warehouse) -> Row:
    accuracy, capture, calibration, paths = (
        warehouse.records(f"FROM marts.default_{table} ORDER BY {order}")
        for table, order in {
            "accuracy": "metric",
            "capture": "riskiest_share",
            "calibration": "mean_probability",
            "paths": "months_before",
        }.items()
    )
    records = []
    has_too_few = not any(row["failed_firms"] >= LEAST_FAILURES for row in _where(accuracy, sample="own"))
    order = sorted(SAMPLES, key=lambda name: name == "own" and has_too_few)
    for sample in (name for name in order if _where(accuracy, sample=name)):
        figures = _where(accuracy, sample=sample)
        subsets = [name for name in SUBSETS if _where(figures, subset=name)]
        records.append(
            {
                "sample": sample,
                "title": SAMPLES[sample],
                "rows": [row for subset in subsets for row in _accuracy_rows(figures, subset)],
                "charts": {
                    SUBSETS[subset]: _charts(
                        *(
                            _where(rows, sample=sample, subset=subset)
                            for rows in (capture, calibration, paths)
                        )
                    )
                    for subset in subsets
                },
            }
        )
    return {"default_records": records, "has_too_few_failures": has_too_few}


def _where(rows: list[Row], **equal: str) -> list[Row]:
    return [row for row in rows if equal.items() <= row.items()]


def _accuracy_rows(figures: list[Row], subset: str) -> list[Row]:
    """For each forecast, its figures by metric."""
    return [
        {"subset": SUBSETS[subset], "forecast": title} | {row["metric"]: row for row in rows}
        for title, rows in _by_forecast(_where(figures, subset=subset)).items()
    ]


def _by_forecast(rows: list[Row]) -> dict[str, list[Row]]:
    return {title: own for name, title in FORECASTS.items() if (own := _where(rows, forecast=name))}


def _lines(rows: list[Row], x: str, y: str, axes: charts.Chart) -> charts.Chart:
    return charts.lines_with_intervals(_by_forecast(rows), x, y, axes)


def _year_row(years: list[Row], year: str) -> Row:
    """Each forecast's mean, and the rate seen among the model's rows."""
    forecasts = _by_forecast(_where(years, bucket=year))
    seen = next(iter(_where(years, bucket=year, forecast="default_risk")), {})
    row = dict.fromkeys((*FORECASTS.values(), "observed_rate", "low", "high")) | seen | {"bucket": year}
    return row | {title: rows[0]["mean_probability"] for title, rows in forecasts.items()}


def _axes(across: str, up: str) -> charts.Chart:
    return {"xaxis": {"title": {"text": across}} | _PERCENT, "yaxis": {"title": {"text": up}} | _PERCENT}


def _charts(capture: list[Row], calibration: list[Row], paths: list[Row]) -> Row:
    bands, years = (_where(calibration, breakdown=name) for name in ("band", "year"))
    by_band = _lines(
        bands, "mean_probability", "observed_rate", _axes("Mean forecast", "Filed within a year")
    )
    by_band["data"].append(
        charts.diagonal([0, max((row["mean_probability"] for row in bands), default=None)])
    )
    countdown = {"title": {"text": "Months before the filing"}, "autorange": "reversed"}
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
        "forecasts": list(_by_forecast(years)),
        "years": [_year_row(years, year) for year in sorted({row["bucket"] for row in years})],
    }
