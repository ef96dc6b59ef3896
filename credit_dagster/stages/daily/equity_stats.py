"""Statistics of trailing share returns. They hold while a share does not trade."""

import numpy as np

from credit_dagster.arrays import TRADING_DAYS, Array, filled_forward, rolling_mean
from credit_dagster.engine.stage import Batch, Panel, Stage, Tables
from credit_dagster.models import returns
from credit_dagster.settings import Kmv

MONTH, QUARTER, HALF_YEAR, THREE_YEARS = 21, 63, TRADING_DAYS // 2, 3 * TRADING_DAYS
_TABLE = "intermediate.equity_stats"
_DIVIDENDS = "CASE WHEN has_dividends THEN total_return - price_return END"


def _traded(batch: Batch, days: Array) -> Panel:
    """Returns from one trade to the next, and NaN on the days between."""
    columns = ["total_return", _DIVIDENDS, "gap_days", "dollar_volume_mm", "has_traded"]
    prices = batch.panel("staging.prices", columns, days)
    has_traded = prices["has_traded"] == 1
    return {
        "has_traded": has_traded,
        "total": np.where(has_traded, prices["total_return"], np.nan),
        "gaps": returns.days_between_trades(prices["gap_days"], has_traded, HALF_YEAR),
        "paid": returns.ordinary_dividends(np.where(has_traded, prices[_DIVIDENDS], np.nan)),
        "volume": np.where(has_traded, prices["dollar_volume_mm"], np.nan),
    }


def _statistics(traded: Panel, market: Array, count: int, config: Kmv) -> Panel:
    """For the last `count` rows."""
    year = slice(-count - max(TRADING_DAYS, config.window_days), None)
    total, gaps = traded["total"][year], traded["gaps"][year]
    found = {
        "equity_vol": returns.volatility(total, gaps, config.window_days, config.least_days),
        "short_vol": returns.volatility(total, gaps, QUARTER, 40),
        "month_vol": returns.volatility(total, gaps, MONTH, 15),
        "long_vol": returns.volatility(traded["total"], traded["gaps"], THREE_YEARS, HALF_YEAR),
        "return_3m": returns.trailing_return(total, gaps, QUARTER, 40),
        "return_12m": returns.trailing_return(total, gaps, TRADING_DAYS, HALF_YEAR),
        "return_36m": returns.trailing_return(traded["total"], traded["gaps"], THREE_YEARS, HALF_YEAR),
        "dividend_yield": returns.trailing_return(traded["paid"][year], gaps, TRADING_DAYS, HALF_YEAR),
        "beta": returns.beta(np.where(gaps == 1, total, np.nan), market[year], TRADING_DAYS, HALF_YEAR),
        "dollar_volume_mm": rolling_mean(traded["volume"][year], QUARTER, 20),
    }
    return {
        name: np.where(traded["has_traded"][-count:], values[-count:], np.nan)
        for name, values in found.items()
    }


def equity_stats(batch: Batch) -> Tables:
    config, count = batch.settings.kmv, len(batch.days)
    days = batch.with_history(THREE_YEARS + HALF_YEAR)
    traded, market = _traded(batch, days), batch.macro(days)["market_return"]
    stats = _statistics(traded, market, count, config)

    # A new firm under an old ticker starts afresh.
    is_first_day = np.zeros(traded["total"].shape, dtype=bool)
    breaks = batch.warehouse.execute(
        "SELECT ticker, known_on FROM intermediate.identity_breaks WHERE known_on BETWEEN $first AND $last ORDER BY 2",
        first=days[0].item(),
        last=batch.end,
    )
    for ticker, since in breaks.fetchall():
        issuer, first = batch.tickers == ticker, int(np.searchsorted(days, np.datetime64(since)))
        is_first_day[first, issuer] = True
        own = {name: panel[first:, issuer] for name, panel in traded.items()}
        for name, values in _statistics(own, market[first:], count, config).items():
            stats[name][-len(values) :, issuer] = values

    present = batch.panel("intermediate.issuer_days", ["price_age_days"])["present"]
    before = batch.last_rows(_TABLE, stats, present.sum(axis=0) > 0)
    held = {
        name: filled_forward(values, before[name], is_first_day[-count:]) for name, values in stats.items()
    }
    return {_TABLE: batch.rows(present, **held)}


STAGES = (
    Stage(
        (_TABLE,),
        ("staging.prices", "staging.macro", "intermediate.issuer_days", "intermediate.identity_breaks"),
        equity_stats,
        ("kmv.window_days", "kmv.least_days"),
        version=4,
    ),
)
