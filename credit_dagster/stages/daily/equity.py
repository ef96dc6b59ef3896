"""Stages on share prices and balance sheets: KMV and CDS-implied drift."""

from functools import partial

import numpy as np
import pandas as pd

from credit_dagster.arrays import Array, log_level, month_slices
from credit_dagster.engine.stage import Batch, Stage, Tables
from credit_dagster.models import merton
from credit_dagster.models.default_inputs import other_liabilities
from credit_dagster.models.drift import CARRY_ROWS, distress_probability, fit_drift
from credit_dagster.settings import Kmv
from credit_dagster.stages.daily.equity_stats import TRADED
from credit_dagster.stages.daily.statement_currency import (
    CURRENCY_TABLES,
    StatementCurrencies,
    risk_free_rates,
)

CDS_YEARS = 5


def kmv(batch: Batch) -> Tables:
    """Equity and debt are in dollars at the same rate, so the solution is that of the statement currency."""
    config, currencies = batch.settings.kmv, StatementCurrencies(batch)
    known = batch.panel(
        "intermediate.issuer_days",
        [
            "equity_value_mm",
            "short_debt_mm",
            "long_debt_mm",
            "liabilities_mm",
            "short_rate",
            "usd_rate",
            "is_unlisted",
        ],
    )
    stats = batch.panel("intermediate.equity_stats", ["equity_vol", "return_12m"])
    equity, rate = known["equity_value_mm"], risk_free_rates(batch, known["short_rate"])
    debt = known["short_debt_mm"] + config.long_term_weight * known["long_debt_mm"]
    other = config.other_liabilities_weight * other_liabilities(known)
    debt = np.where(
        batch.issuers["is_financial"].astype(bool) & np.isfinite(other), np.nan_to_num(debt) + other, debt
    )
    solved = merton.solve_merton(equity, stats["equity_vol"], debt, rate, horizon=config.horizon_years)
    value, vol, drift = solved.asset_value, solved.asset_vol, rate + 0 * equity
    iterated = np.zeros(equity.shape, dtype=bool)
    if config.estimator == "iterative":
        kept = batch.restore_fit()
        monthly = kept["vols"] if kept else _iterative_vol(batch, currencies, equity, debt, rate)
        batch.save_fit({"vols": monthly[-1:]})
        inverted = merton.implied_asset_value(equity, monthly, debt, rate, config.horizon_years)
        iterated = (solved.code == merton.OK) & np.isfinite(inverted)
        value, vol = np.where(iterated, inverted, value), np.where(iterated, monthly, vol)
    if config.drift == "trailing":
        earlier = merton.implied_asset_value(
            equity * np.exp(-stats["return_12m"]), vol, debt, rate, config.horizon_years
        )
        drift = np.where(np.isfinite(earlier), np.log(value / earlier) + vol**2 / 2, drift)
    distance = merton.distance_to_default(value, vol, debt, drift, config.horizon_years)
    is_unlisted = known["is_unlisted"] == 1
    rows = batch.rows(
        known["present"],
        {"status": (*merton.STATUSES, "unlisted"), "currency": currencies.names},
        equity_value_mm=equity,
        equity_vol=np.where(is_unlisted, np.nan, stats["equity_vol"]),
        default_point_mm=debt,
        risk_free_rate=rate,
        asset_drift=drift,
        asset_value_mm=value,
        asset_vol=vol,
        distance_to_default=distance,
        default_probability=merton.MertonSolution(value, vol, distance, solved.code).default_probability,
        status=np.where(is_unlisted, len(merton.STATUSES), solved.code),
        is_iterative=iterated,
        currency=currencies.positions,
        usd_rate=known["usd_rate"],
        rate_is_the_dollars=(currencies.positions > 0) & np.isnan(known["short_rate"]),
    )
    return {"marts.kmv": rows}


def _iterative_vol(
    batch: Batch, currencies: StatementCurrencies, equity: Array, debt: Array, rate: Array
) -> Array:
    """Estimated on each month's first day, on the equity path that the trailing returns trace."""
    config = batch.settings.kmv
    days = batch.with_history(config.window_days)
    prices = batch.panel(TRADED, ["total_return", "gap_days"], days)
    months = month_slices(batch.days)
    estimate = partial(_monthly_vols, months, len(days) - len(batch.days), config)

    def vols_of(returns: Array, some: Array) -> Array:
        panels = [panel[:, some] for panel in (rate, prices["present"], log_level(returns), equity, debt)]
        blocks = batch.workers.split(len(some))
        return np.hstack(
            list(batch.workers.map(estimate, *([panel[:, block] for block in blocks] for panel in panels)))
        )

    vols = vols_of(prices["total_return"], np.arange(len(batch.tickers)))
    for currency, some, is_in_it in currencies.other_than_dollars():
        local = vols_of(prices["total_return"] - currencies.moves(currency, days, prices["gap_days"]), some)
        for month in months:
            vols[month, some] = np.where(is_in_it[month.start], local[month], vols[month, some])
    return vols


def _monthly_vols(
    months: list[slice],
    history: int,
    config: Kmv,
    rate: Array,
    present: Array,
    level: Array,
    equity: Array,
    debt: Array,
) -> Array:
    vols = np.full(equity.shape, np.nan)
    for month in months:
        window = slice(month.start, month.start + history + 1)
        priced = present[window]
        path = np.where(
            priced, equity[month.start] * np.exp((level[window] - level[window][-1]) / 1e14), np.nan
        )
        enough = (priced[1:] & priced[:-1]).sum(axis=0) >= config.least_days
        vols[month, enough] = merton.iterative_asset_vol(
            path.T[enough], debt[month.start, enough], rate[month.start, enough], config.horizon_years
        )
    return vols


def cds_drift(batch: Batch) -> Tables:
    config = batch.settings.drift
    quoted = batch.panel("(FROM intermediate.issuer_days WHERE cds_spread_bp IS NOT NULL)", ["is_unlisted"])
    is_quoted = quoted["present"]
    if not (ever := is_quoted.sum(axis=0) > 0).any():
        return {"marts.cds_drift": pd.DataFrame()}
    batch, is_quoted = batch.of_some(ever), is_quoted[:, ever]
    days = batch.with_history(config.span_days + CARRY_ROWS)
    quotes = batch.panel("staging.cds_quotes", ["cds_spread_bp", "is_real"], days)
    prices = batch.panel("staging.prices", ["price_return", "has_traded", "gap_days"], days)
    real = np.where((quotes["is_real"] == 1) & (prices["has_traded"] == 1), quotes["cds_spread_bp"], np.nan)
    terms = config.quotes, config.least_quotes, config.span_days, batch.settings.cds.recovery
    history, currencies = len(days) - len(batch.days), StatementCurrencies(batch)
    fit = fit_drift(days, real, prices["price_return"], *terms, first_row=history)
    for currency, some, is_in_it in currencies.other_than_dollars():
        returns = prices["price_return"][:, some] - currencies.moves(
            currency, days, prices["gap_days"][:, some]
        )
        for name, local in vars(fit_drift(days, real[:, some], returns, *terms, first_row=history)).items():
            values = getattr(fit, name)
            values[:, some] = np.where(is_in_it, local, values[:, some])
    is_unlisted = quoted["is_unlisted"][:, ever] == 1
    for values in vars(fit).values():
        values[is_unlisted] = np.nan
    nu, vol = fit.nu, batch.panel("intermediate.equity_stats", ["equity_vol"])["equity_vol"]
    rows = batch.rows(
        is_quoted,
        {"status": ("ok", "too_few_quotes", "unlisted")},
        status=np.where(is_unlisted, 2, np.isnan(nu)),
        nu=fit.nu,
        expected_return=nu * vol**2,
        quote_count=np.nan_to_num(fit.quote_count),
        span_days=fit.span_days,
        nu_standard_error=fit.standard_error,
        r_squared=fit.r_squared,
        threshold_ratio=fit.threshold_ratio,
        sigma_nu_root_t=vol * nu * np.sqrt(CDS_YEARS),
        distress_probability=distress_probability(fit.threshold_ratio, nu),
    )
    return {"marts.cds_drift": rows}


STAGES = (
    Stage(
        ("marts.kmv",),
        (*CURRENCY_TABLES, "intermediate.equity_stats", "staging.macro", "staging.prices"),
        kmv,
        ("kmv",),
        whole_months=True,
        version=2,
        group="measures",
    ),
    Stage(
        ("marts.cds_drift",),
        (*CURRENCY_TABLES, "staging.cds_quotes", "staging.prices", "intermediate.equity_stats"),
        cds_drift,
        ("drift", "cds.recovery"),
        version=3,
        group="measures",
    ),
)
