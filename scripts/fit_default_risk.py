"""Refit the shipped default model, and write the figures of its tests.

Usage: python scripts/fit_default_risk.py RECENT EARLIER FINANCIALS

Each is a folder with an `inbox` and a `bankruptcies.csv` (ticker,date,event): non-financial firms of 2021 on,
those of 2015 to 2017, and banks and insurers. Only coefficients and figures over many firms are written.
"""

import json
import re
import sys
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
from scratch_home import computed

from credit_dagster import trading_days
from credit_dagster.arrays import Array
from credit_dagster.models.default_inputs import INPUTS
from credit_dagster.models.default_risk import HORIZONS, SHIPPED_FILE, YEAR, DefaultModel, Era, fit_model
from credit_dagster.settings import Settings
from credit_dagster.stages.daily.default_risk import OBSERVED_TABLES, issuer_months
from credit_dagster.stages.summaries.default_validation import described
from credit_dagster.validation.defaults import SHIPPED_FOLDER, TABLES, validation_tables
from credit_dagster.validation.diagnostics import auc
from credit_dagster.validation.refits import FOLDS, fold_of

LARGE_FIRM_ASSETS_MM = 10_000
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
        scores = model.standardiser.scores(self.era.months.inputs)
        chances = model.chances(scores, self.is_financial)
        return self.rows.assign(
            **chances,
            default_risk=chances["default_probability_1y"],
            distance_score=scores[:, INPUTS.index("distance_to_default")],
            years_known=np.divide(self.era.last - self.era.months.days, YEAR),
        )


def load(folder: Path, is_financial: bool = False) -> Sample:
    filings = pd.read_csv(folder / "bankruptcies.csv", parse_dates=["date"]).query("event == 'bankruptcy'")
    filings = filings.rename(columns={"date": "filed_on"})
    with computed(folder / "inbox", *OBSERVED_TABLES, "staging.migration") as batch:
        month_ends = np.intersect1d(batch.days, trading_days.month_ends())[WARM_UP_MONTHS:]
        months, cells = issuer_months(batch, month_ends, filings, is_financial)
        rows = described(batch, month_ends, months, cells)
        assets = batch.panel("intermediate.issuer_days", ["assets_mm"], month_ends)["assets_mm"][cells]
    anchor_states = np.where(assets >= LARGE_FIRM_ASSETS_MM, rows["agency_state"], np.nan)
    era = Era(months, anchor_states, filings["filed_on"].to_numpy("datetime64[D]").max(), most_years=5)
    has_filed = rows["ticker"].map(filings.groupby("ticker")["filed_on"].min()).le(rows["date"]).to_numpy()
    return Sample(era, rows, is_financial).where(~has_filed)


def print_horizons(forecasts: pd.DataFrame) -> None:
    for column, years in HORIZONS.items():
        if len(settled := forecasts[forecasts["years_known"] >= years]):
            chance, filed = settled[column].to_numpy(), settled["days_to_filing"].le(365 * years).to_numpy()
            print(
                f"{column}: AUC {auc(chance, filed):.3f}, forecast {chance.mean():.2%}, seen {filed.mean():.2%}"
            )


def main(*folders: Path) -> None:
    recent, earlier, financials = load(folders[0]), load(folders[1]), load(folders[2], is_financial=True)
    earlier = replace(earlier, era=replace(earlier.era, last=EARLIER_COMPLETE_THROUGH, most_years=1))
    # Financial failures are public, so their list is complete to the end of their prices.
    financials = replace(financials, era=replace(financials.era, last=financials.era.months.days.max()))

    def fitted(*eras: Era) -> DefaultModel:
        return fit_model(eras, financials.era.months.inputs, SHARE)

    shipped = fitted(recent.era, earlier.era)
    text = json.dumps(shipped.as_json())
    SHIPPED_FILE.write_text(re.sub(r"(\],|\{) ?", "\\1\n", text) + "\n", encoding="utf-8")

    fold_models = [
        fitted(*(sample.era.where(~sample.in_fold(fold)) for sample in (recent, earlier)))
        for fold in range(FOLDS)
    ]

    def held_out(sample: Sample) -> pd.DataFrame:
        return pd.concat(
            sample.where(sample.in_fold(fold)).forecasts(model) for fold, model in enumerate(fold_models)
        )

    is_early = recent.era.months.days <= EARLY_YEARS_END
    early_years = replace(recent.era.where(is_early), last=EARLY_YEARS_END)
    forecasts = {
        "folds": held_out(recent),
        "late_years": recent.where(~is_early).forecasts(fitted(early_years, earlier.era)),
        "earlier_folds": held_out(earlier),
        "earlier_era": earlier.forecasts(fitted(recent.era)),
        "financials": financials.forecasts(shipped),
    }
    results = {
        sample: validation_tables(rows[rows["years_known"] >= 1], SHARE, DRAWS)
        for sample, rows in forecasts.items()
    }
    for table in TABLES:
        frame = pd.concat(tables[table].assign(sample=sample) for sample, tables in results.items())
        frame.to_csv(SHIPPED_FOLDER / f"{table}.csv", index=False, float_format="%.5g", lineterminator="\n")
    print_horizons(forecasts["folds"])
    print((SHIPPED_FOLDER / "default_accuracy.csv").read_text())


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:4]))
