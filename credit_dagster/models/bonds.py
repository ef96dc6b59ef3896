"""Fixed-coupon bonds, by the street convention. Arrays have one entry for each bond and day.

Prices are per 100 of face value. Coupons and yields are fractions, compounded as often as coupons are paid.
"""

from dataclasses import dataclass, fields, replace
from typing import NamedTuple

import numpy as np

from credit_dagster import trading_days
from credit_dagster.arrays import Array

DAY_COUNTS = ("30/360", "30/360 NON-EOM", "ACT/ACT", "ACT/360", "ACT/365")
_THIRTY_360, _NON_EOM, _ACT_ACT, _ACT_360, _ACT_365 = range(len(DAY_COUNTS))
_SHORTER_SETTLEMENT_FROM = np.array(["2017-09-05", "2024-05-28"], "datetime64[D]")
"""US corporate bonds settled in three days before the first, and in one since the second."""
NOTICE_DAYS = 30
_MOST_STEPS, _TOLERANCE, _SPREAD_STEP = 60, 1e-11, 0.0025


def settlement_days(traded_on: Array) -> Array:
    sessions = trading_days.sessions()
    lag = 3 - np.searchsorted(_SHORTER_SETTLEMENT_FROM, traded_on, "right")
    return sessions[np.searchsorted(sessions, traded_on, "right") - 1 + lag]


_MONTH_STARTS = (
    np.arange("1900-01", "2201-01", dtype="datetime64[M]").astype("datetime64[D]").astype(np.int32)
)
_MONTH_LENGTHS = np.diff(_MONTH_STARTS)
_MONTH_OF_DAY = np.repeat(np.arange(len(_MONTH_LENGTHS), dtype=np.int32), _MONTH_LENGTHS)


class _Day(NamedTuple):
    month: Array
    """Counted from January 1900."""
    day: Array

    @classmethod
    def of(cls, dates: Array) -> "_Day":
        serial = dates.astype("datetime64[D]").astype(np.int32)
        month = _MONTH_OF_DAY[serial - _MONTH_STARTS[0]]
        return cls(month, serial - _MONTH_STARTS[month] + 1)

    @property
    def serial(self) -> Array:
        return _MONTH_STARTS[self.month] + self.day - 1

    @property
    def ends_month(self) -> Array:
        return self.day == _MONTH_LENGTHS[self.month]


@dataclass(frozen=True)
class Terms:
    coupon: Array
    maturity: Array
    frequency: Array
    day_count: Array
    """Positions in `DAY_COUNTS`."""
    accrues_from: Array
    first_coupon: Array
    """NaT where either is not known. The first coupon is then the first regular one."""

    def at(self, rows: Array) -> "Terms":
        return replace(self, **{field.name: getattr(self, field.name)[rows] for field in fields(self)})


class _Place(NamedTuple):
    """Where a day lies in a schedule that runs back from maturity."""

    coupons_left: Array
    elapsed: Array
    """The share of its period that has passed."""
    accrued_years: Array


def _place(terms: Terms, dates: Array) -> _Place:
    day, last, months = _Day.of(dates), _Day.of(terms.maturity), 12 // terms.frequency
    pays_at_month_ends = last.ends_month & (terms.day_count != _NON_EOM)
    day_of_month = np.where(pays_at_month_ends, 31, last.day)

    def coupon_day(before_maturity: Array) -> _Day:
        month = last.month - before_maturity * months
        return _Day(month, np.minimum(day_of_month, _MONTH_LENGTHS[month]))

    left = (last.month - day.month) // months
    left += coupon_day(left).serial > day.serial
    start, end = coupon_day(left), coupon_day(left - 1)
    first_day = np.where(pays_at_month_ends, 30, np.minimum(start.day, 30))
    last_day = np.where((first_day == 30) & ((day.day == 31) | (day.serial == start.serial)), 30, day.day)
    years_360 = (day.month - start.month) / 12 + (last_day - first_day) / 360
    actual, is_360 = day.serial - start.serial, terms.day_count <= _NON_EOM
    elapsed = np.where(is_360, years_360 * terms.frequency, actual / (end.serial - start.serial))
    kinds = [terms.day_count == _ACT_360, terms.day_count == _ACT_365]
    return _Place(left, elapsed, np.select(kinds, [actual / 360, actual / 365], elapsed / terms.frequency))


@dataclass(frozen=True)
class Flows:
    """What is left to be paid. Times are in coupon periods from settlement."""

    frequency: Array
    accrued: Array
    coupon: Array
    count: Array
    first_at: Array
    odd: Array
    odd_at: Array
    """What an odd first coupon adds to the regular ones, and when."""
    last: Array
    last_at: Array

    @classmethod
    def to(cls, terms: Terms, settles_on: Array, redeemed_on: Array, redemption: Array | float) -> "Flows":
        now, end = _place(terms, settles_on), _place(terms, redeemed_on)
        per_year = 100 * terms.coupon
        coupon = per_year / terms.frequency * np.where(terms.day_count == _ACT_360, 365.25 / 360, 1)
        accrued, odd, skipped = per_year * now.accrued_years, np.zeros(len(coupon)), np.zeros(len(coupon))
        if len(at := np.flatnonzero(settles_on < np.fmax(terms.first_coupon, terms.accrues_from + 366))):
            missed, skipped[at] = _first_period(terms.at(at), now.coupons_left[at])
            odd[at] = -coupon[at] * missed
            accrued[at] = np.maximum(accrued[at] + odd[at], 0)
        count = now.coupons_left - end.coupons_left - skipped
        first_at = 1 - now.elapsed + skipped
        last_at = np.maximum(first_at + count - 1 + end.elapsed, 1e-3)
        last = redemption + per_year * end.accrued_years
        odd += coupon * skipped
        return cls(
            terms.frequency,
            accrued,
            coupon,
            count,
            first_at,
            odd,
            np.minimum(first_at, last_at),
            last,
            last_at,
        )

    def _value(self, rate: Array) -> tuple[Array, Array]:
        """The dirty price and the mean time to payment, at a continuous rate for a period."""
        rate = np.where(np.abs(rate) < 1e-7, 1e-7, rate)
        each, all_of_them = np.expm1(-rate), np.expm1(-rate * self.count)
        at_first = self.coupon * np.exp(-rate * self.first_at)
        coupons = at_first * all_of_them / each
        later = (at_first * self.count * (1 + all_of_them) - coupons * (1 + each)) / each
        odd, last = self.odd * np.exp(-rate * self.odd_at), self.last * np.exp(-rate * self.last_at)
        price = coupons + odd + last
        return price, (coupons * self.first_at + later + odd * self.odd_at + last * self.last_at) / price

    @property
    def _is_in_last_period(self) -> Array:
        """Interest is then simple."""
        return self.last_at <= np.minimum(self.first_at, 1) + 1e-9

    def _rate(self, yields: Array) -> Array:
        periods = np.where(self._is_in_last_period, self.last_at, 1)
        return np.log1p((yields / self.frequency * periods).clip(-0.99)) / periods

    def price(self, yields: Array) -> Array:
        return self._value(self._rate(yields))[0] - self.accrued

    def yield_and_duration(self, price: Array) -> tuple[Array, Array]:
        """Newton's method on the log price, which is convex, so it converges from any start."""
        rate, target = np.log1p(self.coupon / price), price + self.accrued
        for _ in range(_MOST_STEPS):
            value, mean_time = self._value(rate)
            step = np.log(value / target) / mean_time
            rate += step
            if not (np.abs(step) > _TOLERANCE).any():
                break
        periods = np.where(self._is_in_last_period, self.last_at, 1)
        growth = np.exp((rate * periods).clip(max=50))
        return (growth - 1) / periods * self.frequency, mean_time / self.frequency / growth


def _first_period(terms: Terms, coupons_left: Array) -> tuple[Array, Array]:
    """The periods of interest that a new bond has not earned, and the coupon dates that it will pass unpaid."""
    start = _place(terms, np.fmin(terms.accrues_from, terms.first_coupon))
    has_first = ~np.isnat(terms.first_coupon)
    first = _place(terms, np.where(has_first, terms.first_coupon, terms.maturity))
    left_after_first = np.where(has_first, first.coupons_left, start.coupons_left - 1)
    is_unpaid = (coupons_left > left_after_first) & ~np.isnat(terms.accrues_from)
    missed = start.elapsed + coupons_left - start.coupons_left
    return np.where(is_unpaid, missed, 0), np.where(is_unpaid, coupons_left - 1 - left_after_first, 0)


class Calls(NamedTuple):
    """The steps of call schedules. The issuer may call on any day of a step, with notice."""

    row: Array
    """Whose step it is."""
    start: Array
    end: Array
    price: Array


class Values(NamedTuple):
    clean_price: Array
    accrued_interest: Array
    yield_to_maturity: Array
    yield_to_worst: Array
    years: Array
    """To the worst date."""
    duration: Array
    spread_duration: Array


class Bonds:
    """Bonds on their trade days, with every date on which each may be redeemed."""

    def __init__(self, terms: Terms, traded_on: Array, calls: Calls) -> None:
        settles_on, self.count = settlement_days(traded_on), len(traded_on)
        called_on = np.maximum(calls.start, settles_on[calls.row] + NOTICE_DAYS)
        is_open = called_on < np.fmin(calls.end, terms.maturity[calls.row])
        self.rows = np.concatenate([np.arange(self.count), calls.row[is_open]])
        """For each redemption, its bond. Those at maturity come first."""
        redeemed_on = np.concatenate([terms.maturity, called_on[is_open]])
        redemption = np.concatenate([np.full(self.count, 100.0), calls.price[is_open]])
        self.flows = Flows.to(terms.at(self.rows), settles_on[self.rows], redeemed_on, redemption)

    def _least(self, values: Array) -> Array:
        least = values[: self.count].copy()
        np.fmin.at(least, self.rows[self.count :], values[self.count :])
        return least

    def price_to_maturity(self, yields: Array) -> Array:
        return self.flows.price(yields[self.rows])[: self.count]

    def price_to_worst(self, yields: Array) -> Array:
        return self._least(self.flows.price(yields[self.rows]))

    def values(self, price: Array) -> Values:
        """Durations are modified, and to the worst date. In the spread's, that date may move."""
        flows, own = self.flows, slice(self.count)
        yields, durations = flows.yield_and_duration(price[self.rows])
        to_worst, worst = self._least(yields), np.arange(self.count)
        calls = self.count + np.flatnonzero((yields == to_worst[self.rows])[self.count :])
        worst[self.rows[calls]] = calls
        tighter, wider = (self.price_to_worst(to_worst + step) for step in (-_SPREAD_STEP, _SPREAD_STEP))
        spread_duration = (tighter - wider) / (2 * _SPREAD_STEP * (price + flows.accrued[own]))
        years = flows.last_at[worst] / flows.frequency[own]
        return Values(
            price, flows.accrued[own], yields[own], to_worst, years, durations[worst], spread_duration
        )


def half_yearly(yields: Array, frequency: Array) -> Array:
    """As Treasury yields are quoted."""
    return 2 * ((1 + yields / frequency).clip(0) ** (frequency / 2) - 1)


def on_curves(curves: Array, tenors: Array, rows: Array, years: Array) -> Array:
    """Each row's curve at some years: linear between the tenors that it has, and flat beyond them."""
    filled = np.full(curves.shape, np.nan)
    patterns, which = np.unique(np.isfinite(curves), axis=0, return_inverse=True)
    for number, is_known in enumerate(patterns):
        if is_known.any():
            weights = [np.interp(tenors, tenors[is_known], unit) for unit in np.eye(is_known.sum())]
            filled[which == number] = curves[which == number][:, is_known] @ np.array(weights)
    place = np.interp(years, tenors, np.arange(len(tenors)))
    below = np.nan_to_num(place).astype(int).clip(max=len(tenors) - 2)
    return filled[rows, below] + (place - below) * (filled[rows, below + 1] - filled[rows, below])
