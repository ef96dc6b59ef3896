"""Refit the shipped default model, and write the figures of its tests.

Usage: python scripts/fit_default_risk.py INBOX BANKRUPTCIES

BANKRUPTCIES is a CSV file (ticker,date,event) that lists every filing of the inbox's firms up to its
last date. Only coefficients and figures over many firms are written, never a firm's own.
"""

import json
import re
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from scratch_home import computed

from credit_dagster import trading_days
from credit_dagster.arrays import Array
from credit_dagster.models.default_inputs import INPUTS
from credit_dagster.models.default_rates import YEARS
from credit_dagster.models.default_risk import SHIPPED_FILE, YEAR, DefaultModel, fit_model
from credit_dagster.stages.daily.default_risk import OBSERVED_TABLES, issuer_months
from credit_dagster.stages.summaries.default_validation import described
from credit_dagster.validation.defaults import SHIPPED_FOLDER, TABLES, validation_tables
from credit_dagster.validation.diagnostics import auc
from credit_dagster.validation.refits import FOLDS, fold_of

LARGE_FIRM_ASSETS_MM = 10_000
WARM_UP_MONTHS = 6
"""Month ends at the start that are not judged, since no firm has half a year of returns yet."""
EARLY_YEARS_END = np.datetime64("2023-12-31")


def main(inbox: Path, bankruptcies: Path) -> None:
    filings = pd.read_csv(bankruptcies, parse_dates=["date"]).query("event == 'bankruptcy'")
    filings = filings.rename(columns={"date": "filed_on"})
    last = filings["filed_on"].to_numpy("datetime64[D]").max()
    with computed(inbox, *OBSERVED_TABLES, "staging.migration") as batch:
        month_ends = np.intersect1d(batch.days, trading_days.month_ends())
        months, cells = issuer_months(batch, month_ends, filings)
        rows = described(batch, month_ends, months, cells)
        assets = batch.panel("intermediate.issuer_days", ["assets_mm"], month_ends)["assets_mm"][cells]
    share, draws = batch.settings.default_risk.bankruptcy_share, batch.settings.validation.bootstrap_draws
    anchor_states = np.where(assets >= LARGE_FIRM_ASSETS_MM, rows["agency_state"], np.nan)
    is_live = ~rows["ticker"].map(filings.groupby("ticker")["filed_on"].min()).le(rows["date"]).to_numpy()
    is_judged = is_live & (months.days >= month_ends[WARM_UP_MONTHS]) & (months.days + YEAR <= last)

    def fitted(on: Array, through: np.datetime64) -> DefaultModel:
        return fit_model(months.where(on & is_live), anchor_states[on & is_live], through, share)

    def forecasts(model: DefaultModel, on: Array) -> pd.DataFrame:
        scores = model.standardiser.scores(months.inputs[on & is_judged])
        return rows[on & is_judged].assign(
            default_risk=model.chances(scores)[:, 0],
            distance_score=scores[:, INPUTS.index("distance_to_default")],
        )

    text = json.dumps(fitted(is_live, last).as_json())
    SHIPPED_FILE.write_text(re.sub(r"(\],|\{) ?", "\\1\n", text) + "\n", encoding="utf-8")
    fold = fold_of(rows["ticker"].to_numpy())
    fold_models = [fitted(fold != held, last) for held in range(FOLDS)]

    def by_horizon() -> Iterator[tuple[float, float, float]]:
        chances = np.empty((len(rows), YEARS))
        for held, model in enumerate(fold_models):
            chances[fold == held] = model.chances(model.standardiser.scores(months.inputs[fold == held]))
        for year in range(1, YEARS + 1):
            if (settled := is_judged & (months.days + year * YEAR <= last)).any():
                filed = (months.filed_on <= months.days + year * YEAR)[settled]
                yield auc(chances[settled, year - 1], filed), chances[settled, year - 1].mean(), filed.mean()

    samples = {
        "folds": pd.concat(forecasts(model, fold == held) for held, model in enumerate(fold_models)),
        "late_years": forecasts(fitted(is_live, EARLY_YEARS_END), months.days > EARLY_YEARS_END),
    }
    results = {sample: validation_tables(judged, share, draws) for sample, judged in samples.items()}
    SHIPPED_FOLDER.mkdir(exist_ok=True)
    for table in TABLES:
        frame = pd.concat(tables[table].assign(sample=sample) for sample, tables in results.items())
        frame.to_csv(SHIPPED_FOLDER / f"{table}.csv", index=False, float_format="%.5g", lineterminator="\n")
    for year, (ranking, forecast, seen) in enumerate(by_horizon(), 1):
        print(
            f"{year} years, firms held out: AUC {ranking:.3f}, mean forecast {forecast:.2%}, seen {seen:.2%}"
        )
    print((SHIPPED_FOLDER / "default_accuracy.csv").read_text())


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]))
