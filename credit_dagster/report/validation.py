"""The page on the ratings' accuracy."""

from typing import Any

from credit_dagster.models.scale import LETTERS
from credit_dagster.report import charts
from credit_dagster.report.issuers import Row
from credit_dagster.text.formats import words
from credit_dagster.warehouse.database import Warehouse

_BREAKDOWNS = (
    "agency_grade",
    "implied_grade",
    "sector",
    "revenue_decile",
    "year",
    "history_years",
    "country",
)


def _bucket_order(row: Row) -> tuple[int, str]:
    bucket, first = row["bucket"], row["bucket"].split()[0]
    return LETTERS.index(bucket) if bucket in LETTERS else int(first) if first.isdigit() else 9999, bucket


def content(warehouse: Warehouse) -> Row:
    rows = warehouse.records("FROM marts.rating_validation ORDER BY reference, model, sampling DESC, unit")
    letters = sorted(
        (r for r in rows if (r["model"], r["unit"]) == ("blind_state", "letters")), key=_bucket_order
    )
    effects = warehouse.records(
        "FROM marts.parameter_diagnostics WHERE regression = 'with_cds' ORDER BY effect"
    )
    bands = warehouse.records("FROM marts.warning_calibration ORDER BY band_from")

    def cells(sql: str) -> list[Any]:
        return warehouse.execute(sql).fetchall()

    moves = "SELECT from_state, to_state, row_count FROM marts.migration_matrices WHERE source ="
    return {
        "overall": [row for row in rows if row["breakdown"] == "overall"],
        "coverage": warehouse.records("FROM marts.validation_coverage ORDER BY issuer_count DESC"),
        "breakdowns": {
            (reference, sampling): {
                name: charts.against_baseline(buckets)
                for name in _BREAKDOWNS
                if (
                    buckets := [
                        r
                        for r in letters
                        if (r["reference"], r["sampling"], r["breakdown"]) == (reference, sampling, name)
                    ]
                )
            }
            for reference in ("agency", "implied")
            for sampling in ("month_ends", "annual_reports")
        },
        "confusion": charts.state_matrix(cells("FROM marts.rating_confusion"), "Agencies", "Model"),
        "migration": {
            title: charts.state_matrix(cells(f"{moves} '{source}'"), "From", "A year on")
            for title, source in (("the agencies", "agency"), ("the model", "blind"))
        },
        "bands": bands,
        "calibration": charts.calibration(bands),
        "effects": charts.bars(
            (words(r["input"]) for r in effects),
            (-r["effect"] for r in effects),
            ".2f",
            ((-r["effect_high"], -r["effect_low"]) for r in effects),
        ),
        "metrics": warehouse.records("FROM marts.validation_metrics ORDER BY metric, subject"),
        "curves": warehouse.records("FROM marts.default_curves WHERE state < 21 ORDER BY state"),
    }
