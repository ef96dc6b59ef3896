"""Stages on share prices and balance sheets: return statistics, KMV and CDS-implied drift."""

from functools import partial

import numpy as np

from credit_dagster.arrays import TRADING_DAYS, Array, log_level, month_slices, rolling_mean
from credit_dagster.engine.stage import Batch, Stage, Tables
from credit_dagster.models import merton, returns
from credit_dagster.models.drift import CARRY_ROWS, distress_probability, fit_drift
from credit_dagster.settings import Kmv

MONTH, QUARTER, THREE_YEARS = 21, 63, 3 * TRADING_DAYS
CDS_YEARS = 5


def equity_stats(batch: Batch) -> Tables:
    config, days = batch.settings.kmv, batch.with_history(THREE_YEARS)
    dividends = "CASE WHEN has_dividends THEN total_return - price_return END"
    prices = batch.panel("staging.prices", ["total_return", dividends, "gap_days", "dollar_volume_mm"], days)
    total, gaps = prices["total_return"], prices["gap_days"]
    year = slice(max(len(days) - len(batch.days) - max(TRADING_DAYS, config.window_days), 0), None)
    half_year = TRADING_DAYS // 2
    long_vol, return_36m = _three_year_stats(batch, days, total, gaps)
    paid = returns.ordinary_dividends(prices[dividends])
    daily = np.where(gaps[year] == 1, total[year], np.nan)
    rows = batch.rows(
        batch.panel("intermediate.issuer_days", ["price_age_days"])["present"],
        equity_vol=returns.volatility(total[year], gaps[year], config.window_days, config.least_days),
        short_vol=returns.volatility(total[year], gaps[year], QUARTER, 40),
        month_vol=returns.volatility(total[year], gaps[year], MONTH, 15),
        long_vol=long_vol,
        return_3m=returns.trailing_return(total[year], gaps[year], QUARTER, 40),
        return_12m=returns.trailing_return(total[year], gaps[year], TRADING_DAYS, half_year),
        return_36m=return_36m,
        dividend_yield=returns.trailing_return(paid[year], gaps[year], TRADING_DAYS, half_year),
        beta=returns.beta(daily, batch.macro(days[year])["market_return"], TRADING_DAYS, half_year),
        dollar_volume_mm=rolling_mean(prices["dollar_volume_mm"][year], QUARTER, 20),
    )
    return {"intermediate.equity_stats": rows}


def _three_year_stats(batch: Batch, days: Array, total: Array, gaps: Array) -> tuple[Array, Array]:
    """Volatility and return. Only these reach back over a break in identity, where they must start afresh."""

    def stats(total: Array, gaps: Array) -> tuple[Array, Array]:
        window = (THREE_YEARS, TRADING_DAYS // 2)
        return returns.volatility(total, gaps, *window), returns.trailing_return(total, gaps, *window)

    vol, gain = stats(total, gaps)
    breaks = batch.warehouse.execute("SELECT ticker, known_on FROM intermediate.identity_breaks ORDER BY 2")
    for ticker, since in breaks.fetchall():
        issuer, after = batch.tickers == ticker, days >= np.datetime64(since)
        if after.any():
            cells = np.ix_(after, issuer)
            vol[cells], gain[cells] = stats(total[cells], gaps[cells])
    return vol, gain


def kmv(batch: Batch) -> Tables:
    config = batch.settings.kmv
    known = batch.panel("intermediate.issuer_days", ["equity_value_mm", "short_debt_mm", "long_debt_mm"])
    stats = batch.panel("intermediate.equity_stats", ["equity_vol", "return_12m"])
    equity, rate = known["equity_value_mm"], batch.macro()["risk_free_rate"]
    debt = known["short_debt_mm"] + config.long_term_weight * known["long_debt_mm"]
    solved = merton.solve_merton(equity, stats["equity_vol"], debt, rate, horizon=config.horizon_years)
    value, vol, drift = solved.asset_value, solved.asset_vol, rate + 0 * equity
    iterated = np.zeros(equity.shape, dtype=bool)
    if config.estimator == "iterative":
        monthly = _iterative_vol(batch, equity, debt, rate)
        inverted = merton.implied_asset_value(equity, monthly, debt, rate, config.horizon_years)
        iterated = (solved.code == merton.OK) & np.isfinite(inverted)
        value, vol = np.where(iterated, inverted, value), np.where(iterated, monthly, vol)
    if config.drift == "trailing":
        earlier = merton.implied_asset_value(
            equity * np.exp(-stats["return_12m"]), vol, debt, rate, config.horizon_years
        )
        drift = np.where(np.isfinite(earlier), np.log(value / earlier) + vol**2 / 2, drift)
    distance = merton.distance_to_default(value, vol, debt, drift, config.horizon_years)
    rows = batch.rows(
        known["present"],
        {"status": merton.STATUSES},
        equity_value_mm=equity,
        equity_vol=stats["equity_vol"],
        default_point_mm=debt,
        risk_free_rate=rate,
        asset_drift=drift,
        asset_value_mm=value,
        asset_vol=vol,
        distance_to_default=distance,
        default_probability=merton.MertonSolution(value, vol, distance, solved.code).default_probability,
        status=solved.code,
        is_iterative=iterated,
    )
    return {"marts.kmv": rows}


def _iterative_vol(batch: Batch, equity: Array, debt: Array, rate: Array) -> Array:
    """Estimated on each month's first day, on the equity path that the trailing returns trace."""
    config = batch.settings.kmv
    days = batch.with_history(config.window_days)
    prices = batch.panel("staging.prices", ["total_return"], days)
    level, history = log_level(prices["total_return"]), len(days) - len(batch.days)
    months, blocks = month_slices(batch.days), batch.workers.split(len(batch.tickers))
    estimate = partial(_monthly_vols, months, history, rate, config)
    panels = (prices["present"], level, equity, debt)
    return np.hstack(
        list(batch.workers.map(estimate, *([panel[:, block] for block in blocks] for panel in panels)))
    )


def _monthly_vols(
    months: list[slice],
    history: int,
    rate: Array,
    config: Kmv,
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
        rates = np.full(enough.sum(), rate[month.start, 0])
        vols[month, enough] = merton.iterative_asset_vol(
            path.T[enough], debt[month.start, enough], rates, config.horizon_years
        )
    return vols


def cds_drift(batch: Batch) -> Tables:
    config = batch.settings.drift
    days = batch.with_history(config.span_days + CARRY_ROWS)
    quotes = batch.panel("staging.cds_quotes", ["cds_spread_bp", "is_real"], days)
    prices = batch.panel("staging.prices", ["price_return"], days)
    real = np.where((quotes["is_real"] == 1) & prices["present"], quotes["cds_spread_bp"], np.nan)
    fit = fit_drift(
        days,
        real,
        prices["price_return"],
        config.quotes,
        config.least_quotes,
        config.span_days,
        batch.settings.cds.recovery,
    )
    nu, vol = (
        fit.nu[-len(batch.days) :],
        batch.panel("intermediate.equity_stats", ["equity_vol"])["equity_vol"],
    )
    rows = batch.rows(
        np.isfinite(batch.panel("intermediate.issuer_days", ["cds_spread_bp"])["cds_spread_bp"]),
        nu=fit.nu,
        expected_return=nu * vol**2,
        quote_count=np.nan_to_num(fit.quote_count),
        span_days=fit.span_days,
        nu_standard_error=fit.standard_error,
        r_squared=fit.r_squared,
        threshold_ratio=fit.threshold_ratio,
        sigma_nu_root_t=vol * nu * np.sqrt(CDS_YEARS),
        distress_probability=distress_probability(fit.threshold_ratio[-len(nu) :], nu),
    )
    return {"marts.cds_drift": rows}


STAGES = (
    Stage(
        ("intermediate.equity_stats",),
        ("staging.prices", "staging.macro", "intermediate.issuer_days", "intermediate.identity_breaks"),
        equity_stats,
        ("kmv.window_days", "kmv.least_days"),
        version=3,
    ),
    Stage(
        ("marts.kmv",),
        ("intermediate.issuer_days", "intermediate.equity_stats", "staging.macro", "staging.prices"),
        kmv,
        ("kmv",),
        whole_months=True,
        group="structural",
    ),
    Stage(
        ("marts.cds_drift",),
        ("staging.cds_quotes", "staging.prices", "intermediate.issuer_days", "intermediate.equity_stats"),
        cds_drift,
        ("drift", "cds.recovery"),
        version=2,
        group="structural",
    ),
)
