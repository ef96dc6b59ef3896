"""Trailing statistics of share returns. A return may span several days, as with monthly prices.

With `rows`, a statistic is given only for the last so many rows.
"""

from functools import partial

import numpy as np

from credit_dagster.arrays import TRADING_DAYS, Array, divide, last_row_where, log_level, rolling_sum, shift

LEAST_RETURNS = 6
_LEAST_PAYMENT, _LEAST_SPECIAL, _MOST_OF_A_FIRST, _MOST_ORDINARY = 0.001, 0.015, 0.04, 0.1
ROWS_COMPARED = 280


def days_between_trades(gaps: Array, has_traded: Array, most_days: int) -> Array:
    """For each trade, the days since the one before. `gaps` are those between closes, traded or not.

    A halt counts for `most_days` at most, so that no row depends on a distant one.
    """
    rows = np.arange(len(gaps), dtype=np.int32)[:, None]
    since_trade = rows - shift(last_row_where(has_traded), 1, fill=-1)
    days = np.maximum(gaps, np.minimum(since_trade, most_days))
    days[~has_traded] = np.nan
    return days


def carried_to_next_trade(returns: Array, untraded_moves: Array, most_days: int = 63) -> Array:
    """Each trade's return, plus what its currency moved on the repeated closes since the trade before."""
    if not np.nan_to_num(untraded_moves).any():
        return returns
    level, rows = log_level(untraded_moves), np.arange(len(returns))[:, None]
    last_trade = shift(last_row_where(np.isfinite(returns)), 1, fill=-1)
    since = np.maximum(last_trade, np.maximum(rows - most_days, 0))
    return returns + (level - np.take_along_axis(level, since, axis=0)) / 1e14


def volatility(returns: Array, gaps: Array, window: int, least_days: int, rows: int = 0) -> Array:
    """Annual volatility of the log returns that end in the trailing window.

    A return over g days has variance g sigma^2, so sigma^2 = [sum(r^2/g) - sum(r)^2/sum(g)] / (n - 1).
    For daily data that is the sample variance.
    """
    gaps = np.where(np.isnan(returns), np.nan, gaps)
    total = partial(rolling_sum, window=window, count=rows)
    count, span = total(np.isfinite(returns)), total(gaps)
    squares = total(returns**2 / gaps) - divide(total(returns) ** 2, span)
    vol = np.sqrt(np.maximum(divide(squares, count - 1), 0) * TRADING_DAYS)
    return np.where((span >= least_days) & (count >= LEAST_RETURNS), vol, np.nan)


def trailing_return(returns: Array, gaps: Array, window: int, least_days: int, rows: int = 0) -> Array:
    """The sum of log returns in the window, where they span at least `least_days`."""
    span = rolling_sum(np.where(np.isnan(returns), np.nan, gaps), window, rows)
    return np.where(span >= least_days, rolling_sum(returns, window, rows), np.nan)


def beta(
    returns: Array,
    market: Array,
    window: int,
    least_days: int,
    lags_market: Array | bool = False,
    rows: int = 0,
) -> Array:
    """The slope of one-day returns on the market's, over the days on which both are known.

    A share that closes before the market does shows part of each move a day later. For those the slopes on the
    day and on the day before are summed, by using the two days' return as an instrument (Scholes and Williams, 1977).
    """
    instrument = np.where(lags_market, market + shift(market, 1), market) if np.any(lags_market) else market
    both = np.isfinite(returns + instrument)
    x, y, z = (np.where(both, values, 0.0) for values in (market, returns, instrument))
    total = partial(rolling_sum, window=window, count=rows)
    n, sum_z = total(both), total(z)
    slope = divide(n * total(z * y) - sum_z * total(y), n * total(z * x) - sum_z * total(x))
    return np.where(n >= least_days, slope, np.nan)


def ordinary_dividends(paid: Array) -> Array:
    """Each day's total less price return, with spin-offs and other special distributions as zero.

    One is special if it is over 10% of the price, or over 1.5% and three times the median of the payments in the
    280 rows before it. With no such payment, the bar is 4%. A large negative one is a split in one series alone.
    """
    ordinary = np.where(paid < -_LEAST_SPECIAL, 0.0, paid)
    for row, issuer in np.argwhere(paid > _LEAST_SPECIAL):
        earlier = paid[max(row - ROWS_COMPARED, 0) : row, issuer]
        earlier = earlier[(earlier > _LEAST_PAYMENT) & (earlier < _MOST_ORDINARY)]
        bar = 3 * np.median(earlier) if len(earlier) else _MOST_OF_A_FIRST
        if paid[row, issuer] > min(bar, _MOST_ORDINARY):
            ordinary[row, issuer] = 0.0
    return ordinary
