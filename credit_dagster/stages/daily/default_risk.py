"""The default risk stage: probabilities, the market rating, each input's contribution, and each month's parameters."""

from dataclasses import replace
from datetime import date
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from credit_dagster import trading_days
from credit_dagster.arrays import Array, month_slices
from credit_dagster.engine.stage import Batch, Panel, Stage, Tables
from credit_dagster.models.default_inputs import (
    INPUTS,
    STATEMENT_LINES,
    VOLATILITIES,
    default_inputs,
    missing_patterns,
    names_in,
    without_misscaled_statements,
)
from credit_dagster.models.default_rates import any_default
from credit_dagster.models.default_risk import YEAR, DefaultModel, IssuerMonths, ScoredMonths, shipped_model
from credit_dagster.models.hazard import PARAMETERS, Hazard, blend
from credit_dagster.models.market_rating import market_index, market_states
from credit_dagster.models.rating_states import FilterState
from credit_dagster.models.scale import DEFAULT, RATINGS
from credit_dagster.stages.daily.statement_currency import risk_free_rates

OBSERVED_TABLES = (
    "intermediate.issuer_days",
    "intermediate.equity_stats",
    "staging.macro",
    "staging.issuers",
)
_MOST_ROWS = 10_000
"""Without a bankruptcy, in each forward window of a monthly update."""
_STORED_YEARS = (1, 2, 3)
_STALE = {
    "prices": "prices_are_stale",
    "statement": "report_is_overdue OR statement_is_old",
    "statement lines": "has_carried_lines",
    "market cap": "market_cap_is_old",
    "exchange rate": "exchange_rate_is_stale",
}
_STALE_PATTERN = "nullif({}, 0)".format(
    " + ".join(f"({test})::INT * {1 << bit}" for bit, test in enumerate(_STALE.values()))
)
_STALE_NAMES = [names_in(pattern, list(_STALE)) for pattern in range(1 << len(_STALE))]
_MISSING_NAMES = [names_in(pattern, INPUTS) for pattern in range(1 << len(INPUTS))]


def observations(batch: Batch, days: Array) -> Panel:
    """What the default model reads."""
    known = batch.panel("intermediate.equity_stats", (*VOLATILITIES, "return_12m"), days)
    from_issuer_days = (*STATEMENT_LINES, "equity_value_mm", "in_default", "short_rate")
    known |= batch.panel("intermediate.issuer_days", from_issuer_days, days)
    known["risk_free_rate"] = risk_free_rates(batch, known["short_rate"], days)
    known["is_financial"] = np.broadcast_to(
        batch.issuers["is_financial"].astype(bool), known["present"].shape
    )
    return without_misscaled_statements(known)


def issuer_months(
    batch: Batch, month_ends: Array, filings: pd.DataFrame, financials: bool = False
) -> tuple[IssuerMonths, Array]:
    """The month ends of issuers not in default, financial or not as asked, and which cells of a panel those are.

    `filings` has the columns ticker and filed_on.
    """
    known = observations(batch, month_ends)
    inputs = default_inputs(known)
    filed_on = np.full(known["present"].shape, np.datetime64("NaT", "D"))
    column_of = {ticker: column for column, ticker in enumerate(batch.tickers)}
    for filing in filings.sort_values("filed_on", ascending=False).itertuples():
        day = np.datetime64(filing.filed_on, "D")
        filed_on[month_ends < day, column_of[filing.ticker]] = day
    is_at_risk = (known["in_default"] == 0) & _has_an_input(inputs) & (known["is_financial"] == financials)
    days = np.broadcast_to(month_ends[:, None], is_at_risk.shape)
    return IssuerMonths(days[is_at_risk], inputs[is_at_risk], filed_on[is_at_risk]), is_at_risk


def _has_an_input(inputs: Array) -> Array:
    return np.isfinite(inputs[..., : len(INPUTS)]).sum(axis=-1) > 0


class _MonthlyModels:
    """The shipped model, updated at each month's start on the bankruptcies known by then."""

    def __init__(self, batch: Batch) -> None:
        self.batch, self.config = batch, batch.settings.default_risk
        self.shipped = shipped_model(self.config.bankruptcy_share)
        self.filings = batch.warehouse.frame(
            "SELECT ticker, date AS filed_on FROM staging.credit_events JOIN staging.issuers USING (ticker) "
            "WHERE event = 'bankruptcy' AND date <= $last AND $learn ORDER BY date, ticker",
            last=batch.end,
            learn=self.config.learn_from_events,
        )
        self._fitted: dict[tuple[Any, ...], DefaultModel] = {}

    @cached_property
    def _months(self) -> ScoredMonths:
        days = self.batch.with_month_ends(self.config.training_months)
        months, _ = issuer_months(self.batch, np.intersect1d(days, trading_days.month_ends()), self.filings)
        return self.shipped.scored(months)

    def known_filings(self, day: np.datetime64) -> Array:
        filed_on = self.filings["filed_on"].to_numpy("datetime64[D]")
        return filed_on[filed_on < day]

    def starting(self, day: np.datetime64) -> DefaultModel:
        """The file lists every bankruptcy from a year before its first to its last. Other days are unknown."""
        if not len(filed_on := self.known_filings(day)):
            return self.shipped
        if kept := self.batch.restore_fit():
            return replace(self.shipped, hazard=Hazard(**kept))
        window_start = trading_days.month_ends_before(day.astype(date), self.config.training_months)[0]
        first, last = filed_on[0] - YEAR, filed_on[-1]
        key = (last, (self._months.days < window_start).sum())
        if key not in self._fitted:
            self._fitted[key] = self.shipped.updated(
                self._months.outcomes(first, last, window_start), _MOST_ROWS
            )
        return self._fitted[key]


def default_risk(batch: Batch) -> Tables:
    config, known, models = (
        batch.settings.default_risk,
        observations(batch, batch.days),
        _MonthlyModels(batch),
    )
    saved, is_financial = batch.restore(), known["is_financial"][0]
    state = FilterState(**saved) if saved else FilterState.empty(len(batch.tickers))
    risks: Panel = {}
    drivers: Panel = {}
    parameters = []
    for month in month_slices(batch.days):
        first_day = batch.first_day_of(month)
        model, own_bankruptcies = models.starting(first_day), len(models.known_filings(first_day))
        inputs = default_inputs({name: panel[month] for name, panel in known.items()})
        scores, in_default = model.standardiser.scores(inputs), known["in_default"][month] == 1
        chances, is_read = model.chances(scores, is_financial), _has_an_input(inputs)
        index = market_index(chances["default_probability_1y"], config.bankruptcy_share)
        states = market_states(np.where(is_read, index, np.nan), state, config)
        risk_columns = {
            name: np.select([in_default, is_read], [1.0, chance], np.nan) for name, chance in chances.items()
        } | {
            "market_state": np.where(in_default, DEFAULT, states),
            "missing_inputs": missing_patterns(inputs[..., : len(INPUTS)]),
            "own_bankruptcies": own_bankruptcies,
        }
        for panels, columns in ((risks, risk_columns), (drivers, _drivers(model, scores, is_financial))):
            for name, values in columns.items():
                panels.setdefault(name, np.empty(known["present"].shape))[month] = values
        parameters += _parameters(first_day, model, own_bankruptcies)
        batch.save(batch.days[month.stop - 1], vars(state))
    batch.save_fit(vars(model.hazard))
    present = known["present"] & np.isfinite(risks["default_probability_1y"])
    risks["missing_inputs"][risks["missing_inputs"] == 0] = np.nan
    rows = batch.rows(
        present,
        {"market_rating": RATINGS, "missing_inputs": _MISSING_NAMES, "stale_inputs": _STALE_NAMES},
        market_rating=risks["market_state"] - 1,
        any_default_probability_1y=any_default(risks["default_probability_1y"], config.bankruptcy_share),
        is_financial=is_financial[None],
        is_outside_us=batch.issuers["is_outside_us"].astype(bool)[None],
        stale_inputs=batch.panel("intermediate.issuer_days", [_STALE_PATTERN])[_STALE_PATTERN],
        fitted_on_later_data=(batch.days < models.shipped.fitted_through)[:, None],
        **risks,
    )
    return {
        "marts.default_risk": rows,
        "marts.default_drivers": batch.rows(present & (known["in_default"] == 0), **drivers),
        "marts.default_parameters": pd.DataFrame(parameters),
    }


def _drivers(model: DefaultModel, scores: Array, is_financial: Array) -> dict[str, Any]:
    baseline, parts = model.explain(scores, is_financial)
    return {"baseline": round(baseline, 6)} | dict(
        zip(INPUTS, np.moveaxis(parts.round(6), -1, 0), strict=True)
    )


def _parameters(day: np.datetime64, model: DefaultModel, own_bankruptcies: int) -> list[dict[str, Any]]:
    covariance = np.linalg.inv(model.hazard.precision)
    return [
        {
            "date": day.item(),
            "year": year,
            "parameter": name,
            "coefficient": coefficient,
            "standard_error": np.sqrt(variance),
            "own_bankruptcies": own_bankruptcies,
        }
        for year, mix in ((year, blend(year - 0.5)) for year in _STORED_YEARS)
        for name, coefficient, variance in zip(
            PARAMETERS, mix @ model.hazard.coefficients, np.diag(mix @ covariance @ mix.T), strict=True
        )
    ]


def stored_model(batch: Batch) -> DefaultModel:
    """The model that served on the batch's last day."""
    shipped = shipped_model(batch.settings.default_risk.bankruptcy_share)
    rows = batch.warehouse.frame(
        "FROM marts.default_parameters WHERE date BETWEEN $first AND $last",
        first=batch.end.replace(day=1),
        last=batch.end,
    )
    by_year = rows.pivot(index="year", columns="parameter", values="coefficient")[list(PARAMETERS)].to_numpy()
    mixes = np.vstack([blend(year - 0.5) for year in _STORED_YEARS])
    coefficients = np.linalg.lstsq(mixes, by_year.ravel())[0]
    return replace(shipped, hazard=replace(shipped.hazard, coefficients=coefficients))


STAGES = (
    Stage(
        ("marts.default_risk", "marts.default_drivers", "marts.default_parameters"),
        (*OBSERVED_TABLES, "staging.credit_events"),
        default_risk,
        ("default_risk",),
        whole_months=True,
        monthly_outputs=("marts.default_parameters",),
        version=2,
        group="measures",
    ),
)
