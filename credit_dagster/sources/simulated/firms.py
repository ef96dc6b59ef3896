"""Simulated firms that fail as real ones do: when losses have taken their assets well below their liabilities.

Unlike those of `market`, its returns can be predicted. It is for the demo, and not for testing strategies.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtr

from credit_dagster.arrays import TRADING_DAYS, Array
from credit_dagster.models.scale import BBB
from credit_dagster.sources.simulated.market import RECOVERY, SECTORS, SimulatedMarket

_DT = 1 / TRADING_DAYS
_BARRIER = 0.72
"""A firm fails once its assets are worth this share of its liabilities."""
_YEARS_TO_MATURITY, _DEBT_SHARE, _MARKET_CORRELATION, _SECTOR_CORRELATION = 1.5, 0.62, 0.5, 0.3
_DISTANCES, _NOTCHES = (0, 1.5, 2.4, 3.6, 5.4, 7.2, 9.5, 14), (20, 17.5, 15, 12, 9, 6, 3, 1)
"""The true rating at each distance from the barrier, in standard deviations."""
_CRISIS_AT, _CRISIS_DAYS, _CRISIS_FALL = 0.45, 25, 0.12
_DAYS_TO_FILE = (10, 45)


@dataclass(frozen=True)
class Script:
    """What is made to happen to one firm, on top of chance."""

    first_notch: float
    distances: Mapping[int, float]
    """By row, counted from the end when negative: the distance from the barrier that it is steered to."""


def simulate_firms(seed: int, days: Array, count: int, scripts: Mapping[int, Script]) -> SimulatedMarket:
    """The paths depend on the number of days, and not on their dates."""
    rng, length = np.random.default_rng(seed), len(days)
    first_notch = rng.normal(10.5, 3.4, count).clip(2, 17.5)
    for firm, script in scripts.items():
        first_notch[firm] = script.first_notch
    rate = (0.03 + 0.012 * np.sin(np.arange(length) / 300 - 1)).round(4)
    turmoil, market_moves = _market(rng, length)
    asset_vol = 0.21 * np.exp(0.03 * (first_notch - BBB) + rng.normal(0, 0.1, count))
    cover = _cover(rng, first_notch, asset_vol, market_moves, turmoil, scripts)
    distance = np.log(cover / _BARRIER) / asset_vol
    notch = np.interp(distance, _DISTANCES, _NOTCHES)

    growth = np.exp(0.03 * _DT * np.arange(length))[:, None]
    liabilities = np.exp(8.9 - 0.2 * (first_notch - BBB) + rng.normal(0, 0.6, count)) * growth
    equity = liabilities * _call(cover, asset_vol * np.sqrt(_YEARS_TO_MATURITY))
    dividend_yield = np.maximum(0.022 - 0.004 * (notch - BBB), 0)
    has_failed = (distance <= 0).any(axis=0)
    default_row = np.where(
        has_failed, (distance <= 0).argmax(axis=0) + rng.integers(*_DAYS_TO_FILE, count), length + 9
    )
    own_spread = rng.normal(0, 0.2, count) + _slow_noise(rng, (length, count), 0.012)
    hazard = 0.011 * np.exp(0.24 * (notch - BBB) + own_spread) * np.sqrt(turmoil)[:, None] + ndtr(-distance)
    return SimulatedMarket(
        days=days,
        tickers=[f"SIM{number:02}" for number in range(1, count + 1)],
        sectors=[SECTORS[number % len(SECTORS)] for number in range(count)],
        rate=rate,
        vix=15.5 * turmoil,
        market_level=400 * np.exp(np.cumsum(0.19 * market_moves + 0.09 * _DT)),
        equity_value_mm=equity,
        total_return_level=equity * np.exp(np.cumsum(dividend_yield * _DT, axis=0)),
        asset_value_mm=cover * liabilities,
        asset_vol=np.broadcast_to(asset_vol, cover.shape),
        debt_mm=_DEBT_SHARE * liabilities,
        spread_bp=1e4 * hazard * (1 - RECOVERY),
        notch=notch,
        nu=np.full(count, np.nan),
        default_row=default_row,
        last_row=np.minimum(length - 1, default_row + 3),
    )


def _slow_noise(rng: np.random.Generator, shape: tuple[int, ...], daily_size: float) -> Array:
    """It forgets its past in about two months."""
    noise = rng.normal(0, daily_size, shape)
    for row in range(1, len(noise)):
        noise[row] += 0.975 * noise[row - 1]
    return noise


def _market(rng: np.random.Generator, length: int) -> tuple[Array, Array]:
    """Volatility as a multiple of the usual, and daily moves for a yearly volatility of one. It has one crisis."""
    since_crisis = np.arange(length) - int(_CRISIS_AT * length)
    crisis = np.where(since_crisis >= 0, np.exp(-np.abs(since_crisis) / 50), 0)
    turmoil = np.exp(_slow_noise(rng, (length,), 0.03)) * (1 + 1.5 * crisis)
    fall = (since_crisis >= 0) * (since_crisis < _CRISIS_DAYS) * _CRISIS_FALL / 0.1 / _CRISIS_DAYS
    return turmoil, turmoil * rng.normal(0, np.sqrt(_DT), length) - fall


def _cover(
    rng: np.random.Generator,
    first_notch: Array,
    asset_vol: Array,
    market_moves: Array,
    turmoil: Array,
    scripts: Mapping[int, Script],
) -> Array:
    """The value of assets over liabilities. A weak firm makes losses, which weaken it further."""
    length, count = len(turmoil), len(first_notch)
    own_share = np.sqrt(1 - _MARKET_CORRELATION**2 - _SECTOR_CORRELATION**2)
    by_sector = rng.normal(size=(length, len(SECTORS)))[:, np.arange(count) % len(SECTORS)]
    own = own_share * rng.standard_t(6, (length, count)) / np.sqrt(1.5) + _SECTOR_CORRELATION * by_sector
    moves = _MARKET_CORRELATION * market_moves[:, None] + own * np.sqrt(_DT * turmoil)[:, None]
    distance = np.empty((length, count))
    distance[0] = np.interp(first_notch, _NOTCHES[::-1], _DISTANCES[::-1])
    for row in range(1, length):
        drift = np.interp(distance[row - 1], (0, 1.2, 2.5), (-1.5, -0.5, 0.3))
        distance[row] = distance[row - 1] + drift * _DT + moves[row]
    for firm, script in scripts.items():
        rows = [0, *(row % length for row in script.distances)]
        wanted = np.array([distance[0, firm], *script.distances.values()])
        distance[:, firm] += np.interp(np.arange(length), rows, wanted - distance[rows, firm])
        # It is turned back from the barrier until its script takes it there.
        floor = np.minimum(np.interp(np.arange(length), rows, wanted) - 0.1, 0.1)
        distance[:, firm] = floor + np.abs(distance[:, firm] - floor)
    return _BARRIER * np.exp(asset_vol * np.maximum(distance, -4.0))


def _call(cover: Array, total_vol: Array) -> Array:
    """Equity over liabilities."""
    above = np.log(cover) / total_vol + total_vol / 2
    return cover * ndtr(above) - ndtr(above - total_vol)


def quarterly_statements(firms: SimulatedMarket, seed: int) -> pd.DataFrame:
    """Profit and cash follow the true rating. A firm near failure writes assets down, and its debt falls due."""
    rng, count = np.random.default_rng(seed), len(firms.tickers)
    months = np.arange(*(firms.days[[0, -1]].astype("datetime64[M]") + np.array([-15, 1])))
    period_ends = months[months.astype(int) % 3 == 0].astype("datetime64[D]") - 1
    book_equity = 0.3 * firms.equity_value_mm[0] + 0.1 * firms.debt_mm[0]
    turnover, margin = rng.uniform(0.5, 1.2, count), rng.normal(0, 0.012, count)
    frames = []
    for period_end in period_ends:
        row = max(int(np.searchsorted(firms.days, period_end, "right")) - 1, 0)
        notch, debt = firms.notch[row], firms.debt_mm[row]
        liabilities, distress = debt / _DEBT_SHARE, np.maximum(notch - 15, 0) / 5
        assets = liabilities + book_equity
        ebit = (
            assets
            * (0.085 - 0.005 * (notch - BBB) - 0.12 * distress + margin + rng.normal(0, 0.008, count))
            / 4
        )
        interest = debt * (0.045 + 0.003 * (notch - BBB)) / 4
        net_income = ebit - interest - 0.22 * np.maximum(ebit - interest, 0) - 0.03 * assets * distress**2
        book_equity = np.maximum(book_equity + np.minimum(net_income, 0.3 * net_income), -0.4 * liabilities)
        short_debt, published = debt * (0.1 + 0.15 * distress), period_end + rng.integers(25, 40, count)
        lines = {
            "BS_ST_BORROW": short_debt,
            "BS_LT_BORROW": debt - short_debt,
            "BS_CUR_LIAB": short_debt + 0.2 * liabilities,
            "BS_TOT_LIAB2": liabilities,
            "CASH_AND_MARKETABLE_SECURITIES": assets
            * 0.08
            * (1 - 0.7 * distress)
            * rng.uniform(0.9, 1.1, count),
            "BS_CUR_ASSET_REPORT": assets * 0.3 * (1 - 0.3 * distress),
            "BS_TOT_ASSET": liabilities + book_equity,
            "TOTAL_EQUITY": book_equity,
            "SALES_REV_TURN": assets * turnover * rng.uniform(0.97, 1.03, count) / 4,
            "EBIT": ebit,
            "IS_INT_EXPENSE": interest,
            "NET_INCOME": net_income,
            "CUR_MKT_CAP": firms.equity_value_mm[row] if period_end >= firms.days[0] else np.nan,
        }
        labels = {
            "ticker": firms.tickers,
            "period_end": str(period_end),
            "published": published.astype(str),
            "months": 3,
        }
        frames.append(pd.DataFrame(labels | lines)[published <= firms.days[firms.last_row]])
    return pd.concat(frames, ignore_index=True).round(3)
