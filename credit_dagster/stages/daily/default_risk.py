"""The default risk stage: probabilities, the market rating, each input's contribution, and each month's parameters."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import date
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from credit_dagster import trading_days
from credit_dagster.arrays import Array, month_slices
from credit_dagster.engine.stage import Batch, Panel, Stage, Tables
from credit_dagster.models.default_forecast import MISSING_NAMES, MODELS, Forecaster, level_for
from credit_dagster.models.default_inputs import (
    STATEMENT_LINES,
    VOLATILITIES,
    WITH_PRICES,
    Inputs,
    names_in,
    without_misscaled_statements,
)
from credit_dagster.models.default_rates import any_default
from credit_dagster.models.default_risk import (
    FIRST_YEAR,
    YEAR,
    DefaultModel,
    IssuerMonths,
    ScoredMonths,
    chances_of,
    shipped_model,
)
from credit_dagster.models.hazard import Hazard
from credit_dagster.models.market_rating import market_index, market_states
from credit_dagster.models.rating_states import FilterState, built_in_state
from credit_dagster.models.scale import DEFAULT, RATINGS
from credit_dagster.models.statement_inputs import STATEMENTS_ALONE
from credit_dagster.settings import Settings
from credit_dagster.stages.daily.statement_currency import risk_free_rates
from credit_dagster.warehouse.contracts import contracts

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
LAST_MARKET_CAP = "coalesce(equity_value_mm, last_equity_value_mm)"
_LEVEL = "unlisted_level"


def observations(batch: Batch, days: Array) -> Panel:
    """What the default models read. A firm that is no longer listed has its last market figures."""
    known = batch.panel("intermediate.equity_stats", (*VOLATILITIES, "return_12m"), days)
    from_issuer_days = (*STATEMENT_LINES, "in_default", "short_rate", "is_unlisted", "price_weight")
    known |= batch.panel("intermediate.issuer_days", (*from_issuer_days, LAST_MARKET_CAP), days)
    known["equity_value_mm"] = known.pop(LAST_MARKET_CAP)
    known["risk_free_rate"] = risk_free_rates(batch, known["short_rate"], days)
    known["is_financial"] = np.broadcast_to(
        batch.issuers["is_financial"].astype(bool), known["present"].shape
    )
    if not batch.issuers["listed"].all():
        outside = batch.panel(
            "intermediate.issuer_days", ["standing_mean", "agency_mean", "last_spread_bp"], days
        )
        by_cds = built_in_state(outside["last_spread_bp"], batch.macro(days)["index_spread_bp"])
        known["outside_state"] = np.fmax(np.fmax(outside["standing_mean"], outside["agency_mean"]), by_cds)
    return without_misscaled_statements(known)


def issuer_months(
    batch: Batch,
    month_ends: Array,
    filings: pd.DataFrame,
    financials: bool = False,
    spec: Inputs = WITH_PRICES,
) -> tuple[IssuerMonths, Array]:
    """The month ends that a model serves, of issuers not in default, and which cells of a panel those are.

    They are financial or not, as asked. `filings` has the columns ticker and filed_on.
    """
    known = observations(batch, month_ends)
    inputs = spec.of(known)
    filed_on = np.full(known["present"].shape, np.datetime64("NaT", "D"))
    column_of = {ticker: column for column, ticker in enumerate(batch.tickers)}
    for filing in filings.sort_values("filed_on", ascending=False).itertuples():
        day = np.datetime64(filing.filed_on, "D")
        filed_on[month_ends < day, column_of[filing.ticker]] = day
    is_its_kind = batch.issuers["listed"].astype(bool) if spec is WITH_PRICES else known["is_unlisted"] == 1
    is_served = spec.has_any(inputs) & is_its_kind
    is_at_risk = is_served & (known["in_default"] == 0) & (known["is_financial"] == financials)
    days = np.broadcast_to(month_ends[:, None], is_at_risk.shape)
    return IssuerMonths(days[is_at_risk], inputs[is_at_risk], filed_on[is_at_risk]), is_at_risk


def _forecaster(settings: Settings, with_prices: DefaultModel, level: float) -> Forecaster:
    statements_alone = shipped_model(settings.default_risk.bankruptcy_share, STATEMENTS_ALONE)
    return Forecaster(with_prices, statements_alone, level, settings.ratings.band_notches)


class _MonthlyModels:
    """At each month's start, one model is updated on listed firms' bankruptcies, and the other's level is set."""

    def __init__(self, batch: Batch) -> None:
        self.batch, self.config = batch, batch.settings.default_risk
        self.shipped = shipped_model(self.config.bankruptcy_share)
        self.filings = batch.warehouse.frame(
            "SELECT ticker, date AS filed_on FROM staging.credit_events JOIN staging.issuers USING (ticker) "
            "WHERE event = 'bankruptcy' AND date <= $last AND $learn AND listed ORDER BY date, ticker",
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

    def starting(self, day: np.datetime64) -> Forecaster:
        if kept := self.batch.restore_fit():
            with_prices = replace(self.shipped, hazard=Hazard(kept["coefficients"], kept["precision"]))
            return _forecaster(self.batch.settings, with_prices, float(kept[_LEVEL]))
        return _forecaster(self.batch.settings, self._updated(day), self._level(day))

    @cached_property
    def _unlisted_months(self) -> tuple[Array, Array, Array]:
        """The day, issuer and first-year hazard of each month end of an unlisted firm."""
        batch, model = self.batch, shipped_model(self.config.bankruptcy_share, STATEMENTS_ALONE)
        ends = np.intersect1d(batch.with_month_ends(self.config.training_months), trading_days.month_ends())
        months, cells = issuer_months(batch, ends, self.filings[:0], spec=STATEMENTS_ALONE)
        return (
            months.days,
            cells.nonzero()[1],
            model.hazards(model.scores(months.inputs))[FIRST_YEAR].sum(axis=0),
        )

    def _level(self, day: np.datetime64) -> float:
        if self.config.unlisted_default_rate is None:
            return 1.0
        days, issuers, hazards = self._unlisted_months
        first = trading_days.month_ends_before(day.astype(date), self.config.training_months)[0]
        is_past = (days >= first) & (days < day)
        firm_count = len(np.unique(issuers[is_past]))
        return level_for(
            self.config.unlisted_default_rate, self.config.bankruptcy_share, hazards[is_past], firm_count
        )

    def _updated(self, day: np.datetime64) -> DefaultModel:
        """The file lists every bankruptcy from a year before its first to its last. Other days are unknown."""
        if not len(filed_on := self.known_filings(day)):
            return self.shipped
        window_start = trading_days.month_ends_before(day.astype(date), self.config.training_months)[0]
        first, last = filed_on[0] - YEAR, filed_on[-1]
        key = (last, (self._months.days < window_start).sum())
        if key not in self._fitted:
            self._fitted[key] = self.shipped.updated(
                self._months.outcomes(first, last, window_start), _MOST_ROWS
            )
        return self._fitted[key]


def default_risk(batch: Batch) -> Tables:
    config, known = batch.settings.default_risk, observations(batch, batch.days)
    models, saved = _MonthlyModels(batch), batch.restore()
    state = FilterState(**saved) if saved else FilterState.empty(len(batch.tickers))
    risks: Panel = {}
    drivers: Panel = {}
    parameters: list[tuple[Any, ...]] = []
    for month in month_slices(batch.days):
        first_day = batch.first_day_of(month)
        forecaster, own_bankruptcies = models.starting(first_day), len(models.known_filings(first_day))
        forecast = forecaster.forecast({name: panel[month] for name, panel in known.items()})
        chances, in_default = chances_of(forecast.hazards), known["in_default"][month] == 1
        states = market_states(
            market_index(chances["default_probability_1y"], config.bankruptcy_share), state, config
        )
        risk_columns = {name: np.where(in_default, 1.0, chance) for name, chance in chances.items()} | {
            "market_state": np.where(in_default, DEFAULT, states),
            "model": forecast.model,
            "missing_inputs": forecast.missing,
            "own_bankruptcies": own_bankruptcies,
        }
        effects = {"baseline": forecast.baseline} | forecast.drivers
        for panels, columns in (
            (risks, risk_columns),
            (drivers, {n: e.round(6) for n, e in effects.items()}),
        ):
            for name, values in columns.items():
                panels.setdefault(name, np.empty(known["present"].shape))[month] = values
        parameters += _parameters(
            first_day, forecaster, own_bankruptcies, config.unlisted_default_rate is not None
        )
        batch.save(batch.days[month.stop - 1], vars(state))
    batch.save_fit(vars(forecaster.with_prices.hazard) | {_LEVEL: np.array(forecaster.level)})
    present = known["present"] & np.isfinite(risks["default_probability_1y"])
    rows = batch.rows(
        present,
        {
            "market_rating": RATINGS,
            "model": MODELS,
            "missing_inputs": MISSING_NAMES,
            "stale_inputs": _STALE_NAMES,
        },
        market_rating=risks["market_state"] - 1,
        any_default_probability_1y=any_default(risks["default_probability_1y"], config.bankruptcy_share),
        is_financial=batch.issuers["is_financial"].astype(bool)[None],
        is_outside_us=batch.issuers["is_outside_us"].astype(bool)[None],
        stale_inputs=batch.panel("intermediate.issuer_days", [_STALE_PATTERN])[_STALE_PATTERN],
        fitted_on_later_data=(batch.days < models.shipped.fitted_through)[:, None],
        level_is_borrowed=(risks["model"] == MODELS.index("statements"))
        & (config.unlisted_default_rate is None),
        **risks,
    )
    return {
        "marts.default_risk": rows,
        "marts.default_drivers": batch.rows(present & (known["in_default"] == 0), **drivers),
        "marts.default_parameters": pd.DataFrame(
            parameters, columns=contracts()["marts.default_parameters"].column_names
        ),
    }


def _parameters(
    day: np.datetime64, forecaster: Forecaster, own_bankruptcies: int, has_level: bool
) -> Iterator[tuple[Any, ...]]:
    model = forecaster.with_prices
    covariance = np.linalg.inv(model.hazard.precision)
    for year in _STORED_YEARS:
        mix = model.hazard.blend(year - 0.5)
        errors = np.sqrt(np.diag(mix @ covariance @ mix.T))
        for figures in zip(model.parameters, mix @ model.hazard.coefficients, errors, strict=True):
            yield day.item(), year, *figures, own_bankruptcies
    if has_level:
        yield day.item(), 1, _LEVEL, forecaster.level, 0.0, own_bankruptcies


def stored_forecaster(batch: Batch) -> Forecaster:
    """The one that served on the batch's last day."""
    shipped = shipped_model(batch.settings.default_risk.bankruptcy_share)
    rows = batch.warehouse.frame(
        "FROM marts.default_parameters WHERE date BETWEEN $first AND $last",
        first=batch.end.replace(day=1),
        last=batch.end,
    )
    by_year = rows.pivot(index="year", columns="parameter", values="coefficient")
    mixes = np.vstack([shipped.hazard.blend(year - 0.5) for year in _STORED_YEARS])
    coefficients = np.linalg.lstsq(mixes, by_year[list(shipped.parameters)].to_numpy().ravel())[0]
    with_prices = replace(shipped, hazard=replace(shipped.hazard, coefficients=coefficients))
    return _forecaster(batch.settings, with_prices, by_year.loc[1].get(_LEVEL, 1.0))


STAGES = (
    Stage(
        ("marts.default_risk", "marts.default_drivers", "marts.default_parameters"),
        (*OBSERVED_TABLES, "staging.credit_events"),
        default_risk,
        ("default_risk", "ratings.band_notches"),
        whole_months=True,
        monthly_outputs=("marts.default_parameters",),
        version=3,
        group="measures",
    ),
)
