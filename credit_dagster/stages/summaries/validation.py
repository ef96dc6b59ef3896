"""The accuracy of the ratings, on month ends up to where the ratings feed stops."""

from dataclasses import dataclass
from datetime import date
from functools import cached_property, partial

import numpy as np
import pandas as pd

from credit_dagster import trading_days
from credit_dagster.arrays import Array
from credit_dagster.engine.stage import Batch, Panel, Stage, Tables
from credit_dagster.models.rating_states import Observations
from credit_dagster.models.scale import LETTERS, letter_grade
from credit_dagster.stages.daily.ratings import (
    MIGRATION_TABLES,
    OBSERVED_TABLES,
    observations,
    rating_history,
)
from credit_dagster.validation import refits
from credit_dagster.validation.accuracy import accuracy_table

BREAKDOWNS = ["sector", "country", "revenue_decile", "agency_grade", "implied_grade", "history_years", "year"]
SAMPLE_TABLES = (*OBSERVED_TABLES, *MIGRATION_TABLES, "marts.credit_states", "staging.calendar")


@dataclass
class MonthEnds:
    """Every finished month end, and which issuer-months are judged."""

    batch: Batch

    def __post_init__(self) -> None:
        batch, config = self.batch, self.batch.settings.validation
        self.days = np.intersect1d(batch.days, trading_days.month_ends())
        self.covered_through = rating_history(batch).covered_through(np.datetime64(batch.end) + 1)
        self.first_day = np.datetime64(config.first_day or batch.start)
        self.states = self.panel(
            "marts.credit_states", "blind_state", "agency_state", "implied_state", "uses_defaults"
        )
        self.covered = (self.days <= self.covered_through)[:, None]
        self.in_scope = config.include_financials | ~batch.issuers["is_financial"].astype(bool)
        self.judged = (
            self.covered
            & (self.days >= self.first_day)[:, None]
            & self.in_scope
            & (self.states["uses_defaults"] == 0)
        )

    def panel(self, table: str, *columns: str) -> Panel:
        return self.batch.panel(table, columns, self.days)

    @cached_property
    def seen(self) -> Observations:
        return observations(self.batch, self.days)

    @cached_property
    def inputs(self) -> Array:
        return self.seen.inputs(slice(None), relative=True)

    @property
    def labels(self) -> Array:
        return np.where(self.covered, self.seen.labels, np.nan)


def _sample(ends: MonthEnds, days_sql: str) -> pd.DataFrame:
    """The judged rows on some issuer-days, with their buckets."""
    rows = ends.batch.warehouse.frame(
        f"""
        SELECT date, ticker, blind_state, c.agency_state, sector, country, year(date) AS year,
            CASE WHEN NOT uses_built_in_curve THEN implied_state END AS implied_state, i.revenue_mm,
            CASE WHEN date - vendor_on <= 35 THEN vendor_state END AS vendor_state,
            CASE WHEN history_years < 2.5 THEN '1 to 2' WHEN history_years < 5.5 THEN '3 to 5'
                WHEN history_years < 9.5 THEN '6 to 9' WHEN history_years >= 9.5 THEN '10 or more'
                ELSE 'none' END AS history_years
        FROM ({days_sql}) JOIN marts.credit_states c USING (date, ticker)
        JOIN intermediate.issuer_days i USING (date, ticker) JOIN staging.issuers USING (ticker)
        LEFT JOIN (SELECT ticker, known_on AS statement_known_on, history_years FROM intermediate.statements)
            USING (ticker, statement_known_on)
        ASOF LEFT JOIN (SELECT ticker AS whose, date AS vendor_on, vendor_state FROM staging.implied_ratings)
            ON whose = ticker AND date >= vendor_on
        WHERE date BETWEEN $first AND $last AND NOT uses_defaults AND blind_state IS NOT NULL
            AND ($financials OR NOT is_financial)
        ORDER BY date, ticker
        """,
        first=ends.first_day.item(),
        last=min(ends.covered_through.astype(date), ends.batch.end),
        financials=ends.batch.settings.validation.include_financials,
    )
    names = dict(enumerate(LETTERS, 1))
    return rows.assign(
        revenue_decile=np.ceil(10 * rows.groupby("year")["revenue_mm"].rank(pct=True)).astype("Int64"),
        agency_grade=pd.Series(letter_grade(rows["agency_state"])).map(names),
        implied_grade=pd.Series(letter_grade(rows["implied_state"])).map(names),
    )


def _held_out(ends: MonthEnds, rows: pd.DataFrame) -> Array:
    batch, states = ends.batch, np.full(ends.judged.shape, np.nan)
    folds = [refits.fold_of(batch.tickers) == fold for fold in range(refits.FOLDS)]
    run = partial(refits.held_out_states, ends.inputs, ends.labels, config=batch.settings.ratings)
    for held, found in zip(folds, batch.workers.map(run, folds), strict=True):
        states[:, held] = found
    return states[
        np.searchsorted(ends.days, rows["date"].to_numpy("datetime64[D]")),
        pd.Index(batch.tickers).get_indexer(rows["ticker"]),
    ]


def rating_validation(batch: Batch) -> Tables:
    ends = MonthEnds(batch)
    monthly = _sample(ends, "SELECT date, ticker FROM staging.calendar, staging.issuers WHERE is_month_end")
    monthly["held_out"] = _held_out(ends, monthly) if len(monthly) else np.nan
    annual = _sample(
        ends,
        "SELECT DISTINCT date, ticker FROM intermediate.statements "
        "ASOF JOIN staging.calendar ON known_on <= date WHERE is_annual",
    )
    cases = [
        {"sampling": sampling, "model": model, "reference": reference}
        for sampling, model in (
            ("month_ends", "blind_state"),
            ("month_ends", "held_out"),
            ("annual_reports", "blind_state"),
        )
        for reference in ("agency", "implied", "vendor")
    ]
    tables = batch.workers.map(
        partial(accuracy_table, breakdowns=BREAKDOWNS, draws=batch.settings.validation.bootstrap_draws),
        [monthly if case["sampling"] == "month_ends" else annual for case in cases],
        [case["model"] for case in cases],
        [f"{case['reference']}_state" for case in cases],
    )
    rated = monthly.dropna(subset="agency_state")
    confusion = rated.groupby(["agency_state", "blind_state"]).size().reset_index(name="row_count")
    return {
        "marts.rating_validation": pd.concat(
            table.assign(**case) for table, case in zip(tables, cases, strict=True)
        ),
        "marts.rating_confusion": confusion,
        "marts.validation_coverage": _coverage(ends),
    }


def _coverage(ends: MonthEnds) -> pd.DataFrame:
    """How many issuers are judged, and the first reason that each of the others is not."""
    listed = ends.seen.known["present"] & ends.covered & (ends.days >= ends.first_day)[:, None]
    rated = listed & np.isfinite(ends.seen.known["agency_state"])
    tests = {
        "a financial": ends.in_scope,
        "no price while the ratings feed ran": listed.any(axis=0),
        "no agency rating": rated.any(axis=0),
        "too little data for a state": (rated & ends.states["present"]).any(axis=0),
        "only default coefficients": (rated & ends.judged).any(axis=0),
    }
    outcome = np.select([~passed for passed in tests.values()], list(tests), "judged")
    days = ends.days[(rated & ends.judged).any(axis=1)].tolist() or [None]
    counts = pd.Series(outcome).value_counts().rename_axis("outcome").reset_index(name="issuer_count")
    return counts.assign(first_month_end=days[0], last_month_end=days[-1])


STAGES = (
    Stage(
        ("marts.rating_validation", "marts.rating_confusion", "marts.validation_coverage"),
        (*SAMPLE_TABLES, "intermediate.statements", "staging.implied_ratings"),
        rating_validation,
        ("validation", "ratings"),
        kind="monthly_summary",
        group="validation",
    ),
)
