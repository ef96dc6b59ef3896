"""Refit the shipped downgrade coefficients, and print their record on issuers held out.

Usage: python scripts/fit_downgrades.py PANEL

There is one set for each year, fitted on the outcomes known by its start.
"""

import json
import re
import sys
from pathlib import Path

import numpy as np
from scratch_home import computed

from credit_dagster import trading_days
from credit_dagster.arrays import Array
from credit_dagster.models.downgrade import (
    HORIZON_DAYS,
    INPUTS,
    SHIPPED_FILE,
    downgrade_probability,
    fit_downgrades,
)
from credit_dagster.stages.daily.early_warnings import downgrades_after, observed_inputs
from credit_dagster.stages.daily.ratings import rating_history
from credit_dagster.validation import diagnostics
from credit_dagster.validation.refits import FOLDS, fold_of

FIRST_JUDGED = np.datetime64("2012-01-01")


def main(inbox: Path) -> None:
    with computed(inbox, "marts.credit_states") as batch:
        days = np.intersect1d(batch.days, trading_days.month_ends())
        (inputs, usable), fell = observed_inputs(batch, days), downgrades_after(batch, days)
        returns = batch.panel("intermediate.equity_stats", ["return_12m"], days)["return_12m"]
        ratings_end, folds = rating_history(batch).covered_through(days[-1]), fold_of(batch.tickers)
    least = batch.settings.warnings.least_downgrades

    def settled(by: np.datetime64) -> Array:
        return usable & (days + HORIZON_DAYS <= by)[:, None]

    def fitted(rows: Array, prior: Array | None = None) -> Array | None:
        return fit_downgrades(inputs[rows], fell[rows], least, prior)

    year_ends = np.unique(days.astype("datetime64[Y]")).astype("datetime64[D]") - 1
    vintages = [*year_ends[year_ends < ratings_end], ratings_end]
    fits = {str(through): fitted(settled(through)) for through in vintages}
    stored = {through: fit.round(5).tolist() for through, fit in fits.items() if fit is not None}
    text = json.dumps({"inputs": INPUTS, "fitted_through": stored})
    SHIPPED_FILE.write_text(re.sub(r"(\],|\{) ?", "\\1\n", text) + "\n", encoding="utf-8")

    chances = np.full(usable.shape, np.nan)
    for through in (day for day in vintages if day + 1 >= FIRST_JUDGED):
        for held in (folds == fold for fold in range(FOLDS)):
            prior = fitted(settled(through) & ~held)
            own = fitted(settled(through) & held, prior)
            later = (days > through)[:, None] & held
            assert prior is not None
            chances[later] = downgrade_probability(inputs[later], prior if own is None else own)
    judged = settled(ratings_end) & np.isfinite(chances + returns)
    print(f"{judged.sum():,} issuer-months, {fell[judged].mean():.1%} downgraded")
    for name, score in (("Issuers held out", chances), ("The 12-month return alone", -returns)):
        print(f"{name}: AUC {diagnostics.auc(score[judged], fell[judged]):.3f}")
    print(diagnostics.calibration(chances[judged], fell[judged]).round(3).to_string(index=False))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
