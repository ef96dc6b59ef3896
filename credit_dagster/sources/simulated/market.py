"""A seeded simulated market with known truth.

Unless a return is planted, nothing in it can be predicted: every share earns the cash rate in
expectation, and every CDS spread pays exactly for its issuer's real chance of default.
"""

from dataclasses import dataclass
from datetime import date

import numpy as np
from scipy.special import ndtr

from credit_dagster import trading_days
from credit_dagster.arrays import TRADING_DAYS, Array
from credit_dagster.models.merton import implied_asset_value
from credit_dagster.models.scale import BBB

SECTORS = ("Energy", "Industrials", "Consumer", "Technology", "Healthcare", "Utilities")
RECOVERY = 0.4
_BBB_HAZARD, _PER_NOTCH = 0.008, np.log(1.27)
_LOST_IN_DEFAULT, _MARKET_SHARE, _CRASH = 0.9, 0.55, 0.14
_DT = 1 / TRADING_DAYS


@dataclass(frozen=True)
class SimulatedMarket:
    """The truth. Panels are (days, issuers) and run on after an issuer has left; see `listed`."""

    days: Array
    tickers: list[str]
    sectors: list[str]
    rate: Array
    vix: Array
    market_level: Array
    equity_value_mm: Array
    total_return_level: Array
    asset_value_mm: Array
    asset_vol: Array
    debt_mm: Array
    spread_bp: Array
    notch: Array
    """The true rating, before rounding to a state."""
    nu: Array
    default_row: Array
    """The row of each issuer's default; past the end if there is none."""
    last_row: Array

    @property
    def listed(self) -> Array:
        return np.arange(len(self.days))[:, None] <= self.last_row

    @property
    def state(self) -> Array:
        return np.where(
            np.arange(len(self.days))[:, None] >= self.default_row, 21, self.notch.round().clip(1, 20)
        )


def _crises(rng: np.random.Generator, length: int) -> tuple[Array, Array]:
    """Two onsets, and on each day the chance of one given that it has not come yet."""
    onset, chance = np.zeros(length), np.zeros(length)
    for first, last in (np.array([[0.2, 0.45], [0.55, 0.85]]) * length).astype(int):
        day = rng.integers(first, last)
        onset[day], chance[first : day + 1] = 1.0, 1 / (last - np.arange(first, day + 1))
    return onset, chance


def _fair_jump(factor: Array | float, happens: Array | float, chance: Array | float) -> Array:
    """A jump by `factor`, paid for on the days without it, so that its mean is one."""
    return np.asarray((1 + (factor - 1) * happens) / (1 + (factor - 1) * chance))


def _fair_shock(size: Array | float, draw: Array | float) -> Array:
    return np.exp(size * draw - size**2 / 2)


def simulate_market(
    seed: int = 1,
    issuers: int = 60,
    start: date = date(2018, 1, 1),
    end: date = date(2022, 12, 31),
    planted_return: float = 0.0,
    default_scale: float = 1.0,
) -> SimulatedMarket:
    """Simulate firms whose equity is a call on their assets and whose spreads follow ln Z = a - 2 nu ln S.

    `planted_return` is a yearly drift given to shares that have been rising or have a high nu.
    A `default_scale` below one keeps more issuers alive, and so overpays the sellers of protection.
    """
    rng, days = np.random.default_rng(seed), trading_days.between(start, end)
    length, elapsed = len(days), np.diff(days, prepend=days[0]).astype(int)
    onset, chance = _crises(rng, length)
    stress = np.convolve(onset, np.exp(-np.arange(length) / 45))[:length]
    mood = np.convolve(rng.normal(0, 0.035, length), 0.97 ** np.arange(length))[:length]
    turmoil = np.exp(mood) * (1 + 2.2 * stress)
    rate = (0.02 + 0.015 * np.sin(np.arange(length) / 300 + rng.uniform(0, 6))).round(4)
    growth, common = 1 + rate * elapsed / 360, rng.normal(size=length)
    market = (
        growth
        * _fair_shock(0.14 * np.roll(turmoil, 1) * np.sqrt(_DT), common)
        * _fair_jump(1 - _CRASH, onset, chance)
    )

    first_notch = rng.normal(10, 3, issuers).clip(2, 17)
    nu = rng.uniform(0.2, 0.9, issuers)
    equity = np.exp(9.6 - 0.3 * (first_notch - BBB) + rng.normal(0, 0.5, issuers))
    first_debt = equity * np.exp(-1.1 + 0.17 * (first_notch - BBB) + rng.normal(0, 0.25, issuers))
    debt = first_debt * 1.02 ** ((days - days[0]).astype(int) // 365)[:, None]
    calm_vol = 0.19 * np.exp(0.03 * (first_notch - BBB) + rng.normal(0, 0.12, issuers))
    dividend = np.maximum(0.02 - 0.004 * (first_notch - BBB) + rng.normal(0, 0.005, issuers), 0)
    crash = 1 - _CRASH * rng.uniform(0.7, 1.8, issuers)
    hazard = _BBB_HAZARD * np.exp(_PER_NOTCH * (first_notch - BBB))
    level, trend, default_row = np.ones(issuers), np.zeros(issuers), np.full(issuers, length + 9)
    equities, levels, vols, hazards = np.empty((4, length, issuers))
    for t in range(length):
        vol = calm_vol * np.sqrt(turmoil[max(t - 1, 0)])
        default_point = 0.55 * debt[t]
        value = implied_asset_value(equity, vol, default_point, rate[t])
        equity_vol = np.minimum(
            ndtr((np.log(value / default_point) + rate[t]) / vol + vol / 2) * vol * value / equity, 1.2
        )
        own, step = rng.normal(size=issuers), equity_vol * np.sqrt(_DT)
        draw = _MARKET_SHARE * common[t] + np.sqrt(1 - _MARKET_SHARE**2) * own
        draw += planted_return * (np.tanh(trend) + (nu - 0.55) / 0.35) * _DT / step
        trend = 0.95 * trend + np.sqrt(1 - 0.95**2) * own
        dies = -np.expm1(-default_scale * hazard * elapsed[t] / 365) * (default_row > t)
        died = rng.random(issuers) < dies
        default_row[died] = t
        gross = (
            growth[t]
            * _fair_shock(step, draw)
            * _fair_jump(crash, onset[t], chance[t])
            * _fair_jump(1 - _LOST_IN_DEFAULT, died, dies)
        )
        level, equity = level * gross, np.maximum(equity * gross * np.exp(-dividend * _DT), 1e-3)
        # An upfront is concave in the hazard, so a fair hazard drifts up by about half of h T x variance.
        variance = (
            (2 * nu * step) ** 2 + 0.15**2 * _DT + chance[t] * (1 - chance[t]) * (2 * nu * np.log(crash)) ** 2
        )
        hazard = (
            hazard
            * _fair_shock(2 * nu * step, -draw)
            * _fair_shock(0.15 * np.sqrt(_DT), rng.normal(size=issuers))
        )
        hazard = np.minimum(
            hazard
            * _fair_jump(crash ** (-2 * nu), onset[t], chance[t])
            * np.exp(np.minimum(2.3 * hazard, 1) * variance),
            2.0,
        )
        equities[t], levels[t], vols[t], hazards[t] = equity, level, vol, hazard
    values = implied_asset_value(equities, vols, 0.55 * debt, rate[:, None])
    moved = np.log(hazards / hazards[0]) / _PER_NOTCH
    delisted = np.where(rng.random(issuers) < 0.07, rng.integers(length // 2, length, issuers), length - 1)
    return SimulatedMarket(
        days=days,
        tickers=[f"SIM{number:0{len(str(issuers))}}" for number in range(1, issuers + 1)],
        sectors=[SECTORS[number % len(SECTORS)] for number in range(issuers)],
        rate=rate,
        vix=15.5 * turmoil,
        market_level=250 * np.cumprod(market),
        equity_value_mm=equities,
        total_return_level=levels,
        asset_value_mm=values,
        asset_vol=vols,
        debt_mm=debt,
        spread_bp=1e4 * hazards * (1 - RECOVERY) * 360 / 365 * np.exp(rate / 8)[:, None],
        notch=first_notch
        + moved
        - np.median(moved, axis=1, keepdims=True),  # Ratings look through the cycle.
        nu=nu,
        default_row=np.where(default_row <= delisted, default_row, length + 9),
        last_row=np.minimum(delisted, default_row + 3),
    )
