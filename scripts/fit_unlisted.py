"""Refit the shipped default model for unlisted firms, and print the figures of its tests.

Usage: python scripts/fit_unlisted.py RECENT EARLIER FINANCIALS OTHERS PANEL

The first three are as for fit_default_risk.py, and lose their prices. Only RECENT is fitted on.
OTHERS holds `poland/firms.csv` and `korea/`, and PANEL is an inbox with ratings. Both only judge.
"""

import sys
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import default_samples as samples
import numpy as np
import pandas as pd
from default_samples import EARLY_YEARS_END, SHARE, Sample
from fit_defaults import print_error
from scratch_home import computed, computed_as_unlisted
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss

from credit_dagster import trading_days
from credit_dagster.arrays import Array, divide, log
from credit_dagster.models.default_inputs import STATEMENT_LINES
from credit_dagster.models.default_risk import DefaultModel, Era, fit_model
from credit_dagster.models.statement_inputs import STATEMENTS_ALONE
from credit_dagster.statement_lines import RESULT_LINES
from credit_dagster.validation.diagnostics import auc

COLUMN_OF = {line.mnemonic: line.column for line in RESULT_LINES}
ZLOTY_THOUSANDS, WON_MILLIONS = 0.3e-3, 0.88e-3
"""Roughly, in USD millions. Only the two inputs of size depend on them."""
JUDGED_RATINGS = np.datetime64("2012-01-01"), np.datetime64("2021-02-28")


def altman(lines: Mapping[str, Array]) -> Array:
    """Z'' (Altman 1983), turned so that higher is riskier. Equity stands in for unknown retained earnings."""
    assets, equity = lines["assets_mm"], lines["book_equity_mm"]
    working_capital = lines["current_assets_mm"] - lines["current_liabilities_mm"]
    over_assets = 6.56 * working_capital + 3.26 * lines.get("retained_mm", equity) + 6.72 * lines["ebit_mm"]
    return -divide(over_assets, assets) - 1.05 * divide(equity, lines["liabilities_mm"])


def load(folder: Path, is_financial: bool = False) -> Sample:
    with computed_as_unlisted(folder / "inbox", *samples.NEEDED_TABLES) as batch:
        sample, month_ends, cells = samples.sample_of(batch, folder, STATEMENTS_ALONE, is_financial)
        lines = batch.panel("intermediate.issuer_days", COLUMN_OF.values(), month_ends)
        vix = np.broadcast_to(batch.macro(month_ends)["vix"], cells.shape)
    market = pd.read_csv(folder / "inbox/yahoo/SPY.csv", index_col=0, parse_dates=True)["Close"].sort_index()
    fall = np.log(market.rolling("365D").max() / market).asof(pd.DatetimeIndex(sample.rows["date"]))
    extra = {
        "altman": np.arcsinh(altman(lines)[cells]),
        "vix": log(vix[cells]),
        "market_fall": fall.to_numpy(),
    }
    return replace(sample, rows=sample.rows.assign(**extra))


def settled(rows: pd.DataFrame) -> pd.DataFrame:
    rows = rows[rows["years_known"] >= 1]
    return rows.assign(failed=rows["days_to_filing"] <= 365)


def print_record(title: str, rows: pd.DataFrame) -> None:
    both = rows.dropna(subset="altman")
    ours, theirs = (
        auc(both[name].to_numpy(), both["failed"].to_numpy(bool)) for name in ("default_risk", "altman")
    )
    ratio = rows["default_risk"].mean() / rows["failed"].mean()
    everyone = auc(rows["default_risk"].to_numpy(), rows["failed"].to_numpy(bool))
    print(f"{title}: {len(rows):,} rows, {rows['failed'].sum()} failed")
    print(f"    AUC {everyone:.3f}, forecast over rate seen {ratio:.2f}")
    print(f"    on the {len(both):,} with a Z'', {ours:.3f} against {theirs:.3f}")


def print_cycle_test(early: pd.DataFrame, later: Mapping[str, pd.DataFrame]) -> None:
    """Whether a market series, fitted on the early years, improves the forecasts of other years."""
    for series in ([], ["vix"], ["market_fall"]):

        def inputs(rows: pd.DataFrame, series: list[str] = series) -> Array:
            return np.column_stack([np.log(rows["default_risk"]), rows[series].fillna(early[series].mean())])

        fit = LogisticRegression(C=1e6, solver="newton-cholesky").fit(inputs(early), early["failed"])
        losses = {
            name: round(1e3 * log_loss(rows["failed"], fit.predict_proba(inputs(rows))), 2)
            for name, rows in later.items()
        }
        print(f"With {series or 'no series'}: slopes {fit.coef_.round(2)}, log loss x 1,000 {losses}")


def judged(model: DefaultModel, firms: pd.DataFrame, unit_mm: float) -> pd.DataFrame:
    given = (
        firms.rename(columns=COLUMN_OF | {"RETAINED_EARNINGS": "retained_mm"}).filter(like="_mm") * unit_mm
    )
    lines = {name: np.full(len(firms), np.nan) for name in STATEMENT_LINES} | {
        n: given[n].to_numpy() for n in given
    }
    inputs = STATEMENTS_ALONE.of(lines | {"is_financial": np.zeros(len(firms))})
    return firms.assign(
        default_risk=model.chances(model.scores(inputs))["default_probability_1y"], altman=altman(lines)
    )


def korean_statements(folder: Path) -> pd.DataFrame:
    """Each is taken as known after 90 days, and judged on the year after that. Flows are scaled to a year."""
    firms = pd.read_csv(folder / "fundamentals.csv", parse_dates=["period_end"])
    for line in RESULT_LINES:
        if line.kind == "flow":
            firms[line.mnemonic] *= 12 / firms["months"]
    failed_on = pd.read_csv(folder / "failures.csv", parse_dates=["date"]).groupby("ticker")["date"].min()
    days_left = (firms["ticker"].map(failed_on) - firms["period_end"]).dt.days - 90
    return firms.assign(failed=days_left <= 365)[~(days_left <= 0)]


def print_rating_error(inbox: Path) -> None:
    with computed(inbox, "intermediate.issuer_days") as batch:
        days = np.intersect1d(batch.days, trading_days.month_ends())
        days = days[(days >= JUDGED_RATINGS[0]) & (days <= JUDGED_RATINGS[1])]
        agencies = batch.panel("intermediate.issuer_days", ["agency_state"], days)["agency_state"]
    for title, without in (("with CDS", ()), ("without", ("cds_5y.csv",))):
        with computed_as_unlisted(
            inbox, "marts.credit_states", without=("rating_changes.csv", *without)
        ) as batch:
            states = batch.panel("marts.credit_states", ["state"], days)["state"]
        print_error(
            f"The panel with no prices or ratings, {title}", states, np.where(agencies < 21, agencies, np.nan)
        )


def main(*folders: Path) -> None:
    recent, earlier = load(folders[0]), samples.first_year_only(load(folders[1]))
    financials = load(folders[2], is_financial=True)

    def fitted(*eras: Era) -> DefaultModel:
        return fit_model(STATEMENTS_ALONE, eras, financials.era.months.inputs, SHARE)

    shipped, folds = fitted(recent.era), samples.held_out(recent, samples.fold_models(fitted, recent))
    samples.ship(shipped, {"unlisted_folds": folds.dropna(subset="altman")}, "altman")
    samples.print_horizons(folds)
    print_record("Firms held out", settled(folds))

    is_early = recent.era.months.days <= EARLY_YEARS_END
    early_years = replace(recent, era=replace(recent.era, last=EARLY_YEARS_END)).where(is_early)
    on_early_years = fitted(early_years.era)
    later = {
        "2024 on": settled(recent.where(~is_early).forecasts(on_early_years)),
        "2015 to 2017": settled(earlier.forecasts(on_early_years)),
    }
    print_cycle_test(settled(early_years.forecasts(on_early_years)), later)
    print_record("2024 on, fitted on earlier years", later["2024 on"])
    print_record("2015 to 2017", settled(earlier.forecasts(shipped)))

    poland = pd.read_csv(folders[3] / "poland/firms.csv")
    for horizon, firms in poland.groupby("horizon"):
        print_record(f"Poland, {horizon} years ahead", judged(shipped, firms, ZLOTY_THOUSANDS))
    print_record("Korea", judged(shipped, korean_statements(folders[3] / "korea"), WON_MILLIONS))
    print_rating_error(folders[4])


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:6]))
