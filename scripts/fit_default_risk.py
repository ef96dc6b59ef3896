"""Refit the shipped default model, and write the figures of its tests.

Usage: python scripts/fit_default_risk.py RECENT EARLIER FINANCIALS

Each is a folder with an `inbox` and a `bankruptcies.csv` (ticker,date,event): non-financial firms of 2021 on,
those of 2015 to 2017, and banks and insurers. Only coefficients and figures over many firms are written.
"""

import sys
from dataclasses import replace
from pathlib import Path

import default_samples as samples
from default_samples import EARLY_YEARS_END, SHARE, Sample
from scratch_home import computed

from credit_dagster.models.default_inputs import WITH_PRICES
from credit_dagster.models.default_risk import DefaultModel, Era, fit_model

LARGE_FIRM_ASSETS_MM = 10_000


def load(folder: Path, is_financial: bool = False) -> Sample:
    with computed(folder / "inbox", *samples.NEEDED_TABLES) as batch:
        return samples.sample_of(batch, folder, WITH_PRICES, is_financial, LARGE_FIRM_ASSETS_MM)[0]


def main(*folders: Path) -> None:
    recent, earlier = load(folders[0]), samples.first_year_only(load(folders[1]))
    financials = load(folders[2], is_financial=True)
    # Financial failures are public, so their list is complete to the end of their prices.
    financials = replace(financials, era=replace(financials.era, last=financials.era.months.days.max()))

    def fitted(*eras: Era) -> DefaultModel:
        return fit_model(WITH_PRICES, eras, financials.era.months.inputs, SHARE)

    shipped, by_fold = fitted(recent.era, earlier.era), samples.fold_models(fitted, recent, earlier)
    is_early = recent.era.months.days <= EARLY_YEARS_END
    early_years = replace(recent.era.where(is_early), last=EARLY_YEARS_END)
    forecasts = {
        "folds": samples.held_out(recent, by_fold),
        "late_years": recent.where(~is_early).forecasts(fitted(early_years, earlier.era)),
        "earlier_folds": samples.held_out(earlier, by_fold),
        "earlier_era": earlier.forecasts(fitted(recent.era)),
        "financials": financials.forecasts(shipped),
    }
    samples.ship(shipped, forecasts, "distance_to_default")
    samples.print_horizons(forecasts["folds"])


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:4]))
