"""Statistics of trailing share returns, in the statement currency. They hold while a share does not trade."""

from collections.abc import Callable

import numpy as np

from credit_dagster.arrays import TRADING_DAYS, Array, filled_forward, rolling_mean
from credit_dagster.engine.stage import Batch, Panel, Stage, Tables
from credit_dagster.models import returns
from credit_dagster.settings import Kmv
from credit_dagster.stages.daily.statement_currency import CURRENCY_TABLES, StatementCurrencies

MONTH, QUARTER, HALF_YEAR, THREE_YEARS = 21, 63, TRADING_DAYS // 2, 3 * TRADING_DAYS
_CELLS_AT_ONCE = 50_000
_TABLE = "intermediate.equity_stats"
TRADED = "(FROM staging.prices WHERE has_traded)"
_DIVIDENDS = "CASE WHEN has_dividends THEN total_return - price_return END"


def _traded(batch: Batch, days: Array) -> Panel:
    """Returns from one trade to the next, and NaN on the days between. Each panel reaches as far back as it is used."""
    prices = batch.panel(TRADED, ["total_return", "gap_days"], days)
    paid = batch.panel(TRADED, [_DIVIDENDS], batch.with_history(TRADING_DAYS + returns.ROWS_COMPARED))
    return {
        "has_traded": prices["present"],
        "days_since_close": prices["gap_days"],
        "total": prices["total_return"],
        "gaps": returns.days_between_trades(prices["gap_days"], prices["present"], HALF_YEAR),
        "paid": returns.ordinary_dividends(paid[_DIVIDENDS]),
        "volume": batch.panel(TRADED, ["dollar_volume_mm"], batch.with_history(QUARTER))["dollar_volume_mm"],
    }


def _statistics(traded: Panel, market: Array, lags_market: Array, count: int, config: Kmv) -> Panel:
    """For the last `count` rows."""

    def over(statistic: Callable[..., Array], column: str, window: int, least_days: int) -> Array:
        rows = slice(-count - window, None)
        return statistic(traded[column][rows], traded["gaps"][rows], window, least_days, count)

    year = slice(-count - TRADING_DAYS, None)
    one_day_returns = np.where(traded["gaps"][year] == 1, traded["total"][year], np.nan)
    found = {
        "equity_vol": over(returns.volatility, "total", config.window_days, config.least_days),
        "short_vol": over(returns.volatility, "total", QUARTER, 40),
        "month_vol": over(returns.volatility, "total", MONTH, 15),
        "long_vol": over(returns.volatility, "total", THREE_YEARS, HALF_YEAR),
        "return_3m": over(returns.trailing_return, "total", QUARTER, 40),
        "return_12m": over(returns.trailing_return, "total", TRADING_DAYS, HALF_YEAR),
        "return_36m": over(returns.trailing_return, "total", THREE_YEARS, HALF_YEAR),
        "dividend_yield": over(returns.trailing_return, "paid", TRADING_DAYS, HALF_YEAR),
        "beta": returns.beta(one_day_returns, market[year], TRADING_DAYS, HALF_YEAR, lags_market, count),
        "dollar_volume_mm": rolling_mean(traded["volume"][-count - QUARTER :], QUARTER, 20),
    }
    return {
        name: np.where(traded["has_traded"][-count:], values[-count:], np.nan)
        for name, values in found.items()
    }


def _in_pieces(traded: Panel, market: Array, lags_market: Array, count: int, config: Kmv) -> Panel:
    """The statistics, for so few issuers at a time that their panels stay in the processor's cache."""
    width = max(_CELLS_AT_ONCE // len(market), 1)
    pieces = [
        _statistics(
            {name: panel[:, some].copy() for name, panel in traded.items()},
            market,
            lags_market[some],
            count,
            config,
        )
        for some in (slice(first, first + width) for first in range(0, max(len(lags_market), 1), width))
    ]
    return {name: np.hstack([piece[name] for piece in pieces]) for name in pieces[0]}


def _first_days(batch: Batch, days: Array) -> Array:
    """Those on which a ticker passed to a new firm."""
    is_first_day = np.zeros((len(days), len(batch.tickers)), dtype=bool)
    breaks = batch.warehouse.execute(
        "SELECT ticker, known_on FROM intermediate.identity_breaks WHERE known_on BETWEEN $first AND $last",
        first=days[0].item(),
        last=batch.end,
    )
    for ticker, since in breaks.fetchall():
        is_first_day[np.searchsorted(days, np.datetime64(since)), batch.tickers == ticker] = True
    return is_first_day


def _by_firm(
    traded: Panel, market: Array, lags_market: Array, is_first_day: Array, count: int, config: Kmv
) -> Panel:
    """A new firm under an old ticker starts afresh."""
    stats = _in_pieces(traded, market, lags_market, count, config)
    for first, issuer in np.argwhere(is_first_day):
        own = {name: panel[first - len(market) :, [issuer]] for name, panel in traded.items()}
        for name, values in _statistics(own, market[first:], lags_market[[issuer]], count, config).items():
            stats[name][-len(values) :, [issuer]] = values
    return stats


def equity_stats(batch: Batch) -> Tables:
    batch = batch.with_a_market()
    config, count = batch.settings.kmv, len(batch.days)
    days = batch.with_history(THREE_YEARS + HALF_YEAR)
    traded, market = _traded(batch, days), batch.macro(days)["market_return"]
    is_first_day = _first_days(batch, days)
    lags_market = batch.issuers["closes_before_new_york"].astype(bool)
    stats = _by_firm(traded, market, lags_market, is_first_day, count, config)

    currencies = StatementCurrencies(batch)
    for currency, some, is_in_it in currencies.other_than_dollars():
        local = {name: panel[:, some] for name, panel in traded.items()}
        local["total"] -= currencies.moves(currency, days, local["days_since_close"])
        for name, values in _by_firm(
            local, market, lags_market[some], is_first_day[:, some], count, config
        ).items():
            stats[name][:, some] = np.where(is_in_it, values, stats[name][:, some])

    present = np.isfinite(batch.panel("intermediate.issuer_days", ["price_age_days"])["price_age_days"])
    before = batch.rows_before(_TABLE, stats, present.sum(axis=0) > 0)
    held = {
        name: filled_forward(values, before[name], is_first_day[-count:]) for name, values in stats.items()
    }
    return {_TABLE: batch.rows(present, **held)}


STAGES = (
    Stage(
        (_TABLE,),
        (*CURRENCY_TABLES, "staging.prices", "staging.macro", "intermediate.identity_breaks"),
        equity_stats,
        ("kmv.window_days", "kmv.least_days"),
        version=4,
    ),
)
