"""Samples of real firms with their bankruptcies, for the scripts that fit a default model."""

import json
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from credit_dagster import trading_days
from credit_dagster.arrays import Array
from credit_dagster.engine.stage import Batch
from credit_dagster.models.default_inputs import Inputs
from credit_dagster.models.default_risk import HORIZONS, YEAR, DefaultModel, Era, shipped_file
from credit_dagster.settings import Settings
from credit_dagster.stages.daily.default_risk import OBSERVED_TABLES, issuer_months
from credit_dagster.stages.summaries.default_validation import described
from credit_dagster.validation.defaults import SHIPPED_FOLDER, TABLES, validation_tables
from credit_dagster.validation.diagnostics import auc
from credit_dagster.validation.refits import FOLDS, fold_of

NEEDED_TABLES = (*OBSERVED_TABLES, "staging.migration")
WARM_UP_MONTHS = 6
"""Month ends at the start that are left out, since no firm has half a year of returns yet."""
EARLY_YEARS_END = np.datetime64("2023-12-31")
EARLIER_COMPLETE_THROUGH = np.datetime64("2018-03-31")
SHARE, DRAWS = Settings().default_risk.bankruptcy_share, Settings().validation.bootstrap_draws


@dataclass(frozen=True)
class Sample:
    era: Era
    rows: pd.DataFrame
    """One for each issuer-month of the era."""
    is_financial: bool = False

    def where(self, keep: Array) -> "Sample":
        return replace(self, era=self.era.where(keep), rows=self.rows[keep])

    def in_fold(self, fold: int) -> Array:
        return fold_of(self.rows["ticker"].to_numpy()) == fold

    def forecasts(self, model: DefaultModel) -> pd.DataFrame:
        scores = model.scores(self.era.months.inputs)
        chances = model.chances(scores, self.is_financial)
        return self.rows.assign(
            **chances,
            default_risk=chances["default_probability_1y"],
            **{model.inputs.names[0]: scores[:, 0]},
            years_known=np.divide(self.era.last - self.era.months.days, YEAR),
        )


def sample_of(
    batch: Batch, folder: Path, spec: Inputs, is_financial: bool, least_anchor_assets_mm: float = 0
) -> tuple[Sample, Array, Array]:
    """The sample, its month ends, and which cells of a panel over those are its rows."""
    filings = pd.read_csv(folder / "bankruptcies.csv", parse_dates=["date"]).query("event == 'bankruptcy'")
    filings = filings.rename(columns={"date": "filed_on"})
    month_ends = np.intersect1d(batch.days, trading_days.month_ends())[WARM_UP_MONTHS:]
    months, cells = issuer_months(batch, month_ends, filings, is_financial, spec)
    rows = described(batch, month_ends, months, cells)
    assets = batch.panel("intermediate.issuer_days", ["assets_mm"], month_ends)["assets_mm"][cells]
    anchor_states = np.where(assets >= least_anchor_assets_mm, rows["agency_state"], np.nan)
    era = Era(months, anchor_states, filings["filed_on"].to_numpy("datetime64[D]").max(), most_years=5)
    has_filed = rows["ticker"].map(filings.groupby("ticker")["filed_on"].min()).le(rows["date"]).to_numpy()
    cells[cells] = ~has_filed
    return Sample(era, rows, is_financial).where(~has_filed), month_ends, cells


def first_year_only(earlier: Sample) -> Sample:
    return replace(earlier, era=replace(earlier.era, last=EARLIER_COMPLETE_THROUGH, most_years=1))


def fold_models(fit: Callable[..., DefaultModel], *samples: Sample) -> list[DefaultModel]:
    return [fit(*(sample.era.where(~sample.in_fold(fold)) for sample in samples)) for fold in range(FOLDS)]


def held_out(sample: Sample, models: list[DefaultModel]) -> pd.DataFrame:
    return pd.concat(sample.where(sample.in_fold(fold)).forecasts(model) for fold, model in enumerate(models))


def ship(model: DefaultModel, forecasts: Mapping[str, pd.DataFrame], baseline: str) -> None:
    """Write the coefficients, and the figures of their tests."""
    text = re.sub(r"(\],|\{) ?", "\\1\n", json.dumps(model.as_json()))
    shipped_file(model.inputs).write_text(text + "\n", encoding="utf-8")
    results = {
        sample: validation_tables(rows[rows["years_known"] >= 1], SHARE, DRAWS, baseline)
        for sample, rows in forecasts.items()
    }
    (folder := SHIPPED_FOLDER / model.inputs.model).mkdir(exist_ok=True)
    for table in TABLES:
        frame = pd.concat(tables[table].assign(sample=sample) for sample, tables in results.items())
        frame.to_csv(folder / f"{table}.csv", index=False, float_format="%.5g", lineterminator="\n")
    print((folder / "default_accuracy.csv").read_text())


def print_horizons(forecasts: pd.DataFrame) -> None:
    for column, years in HORIZONS.items():
        if len(settled := forecasts[forecasts["years_known"] >= years]):
            chance, filed = settled[column].to_numpy(), settled["days_to_filing"].le(365 * years).to_numpy()
            print(
                f"{column}: AUC {auc(chance, filed):.3f}, forecast {chance.mean():.2%}, seen {filed.mean():.2%}"
            )
