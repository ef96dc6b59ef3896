"""The NYSE calendar."""

from calendar import monthrange
from datetime import UTC, date, datetime, time, timedelta
from functools import cache
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from credit_dagster.arrays import Array

TIMEZONE = "America/New_York"
EARLIEST = date(1985, 1, 1)
NEVER, ALWAYS = date(1800, 1, 1), date(9000, 1, 1)
"""Before and after every day that has data."""
DAY = timedelta(days=1)
_USUAL_CLOSE = time(16)
Days = tuple[date, date]
"""The first and the last of a range."""


@cache
def sessions() -> Array:
    """Every trading day from 1985 to the end of the third year from now."""
    from exchange_calendars.exchange_calendar_xnys import XNYSExchangeCalendar

    # Only its rules are used. Made in the usual way, it would work out the holidays up to the year 2200.
    rules: Any = object.__new__(XNYSExchangeCalendar)
    last = date(date.today().year + 3, 12, 31)
    closed = [*rules.regular_holidays.holidays(str(EARLIEST), str(last)), *rules.adhoc_holidays]
    days = np.arange(np.datetime64(EARLIEST), np.datetime64(last + DAY))
    return days[np.is_busday(days, holidays=[str(day)[:10] for day in closed])]


@cache
def month_ends() -> Array:
    """The last trading day of every month."""
    months = sessions().astype("datetime64[M]")
    return sessions()[np.append(months[1:] != months[:-1], True)]


@cache
def _sessions_of(calendar_name: str) -> Array:
    """Another exchange's trading days, for the years that its calendar covers."""
    import exchange_calendars
    import pandas as pd

    kind = type(exchange_calendars.get_calendar(calendar_name, start="2024-01-02", end="2024-02-01"))
    first = max(filter(None, [kind.bound_min(), pd.Timestamp(sessions()[0])]))
    last = min(filter(None, [kind.bound_max(), pd.Timestamp(sessions()[-1])]))
    return np.asarray(kind(start=first, end=last).sessions, dtype="datetime64[D]")


def holidays_known(calendar_name: str) -> Array:
    """For each of New York's trading days, whether another exchange's calendar covers its year."""
    years = sessions().astype("datetime64[Y]")
    return np.isin(years, _sessions_of(calendar_name).astype("datetime64[Y]") if calendar_name else years[:0])


def is_open_too(calendar_name: str, is_shut_on_fridays: bool = False) -> Array:
    """For each of New York's trading days, whether another exchange is open. With no calendar, its week tells."""
    by_week = np.is_busday(sessions(), "1111000" if is_shut_on_fridays else "1111100")
    if not calendar_name:
        return by_week
    return np.where(holidays_known(calendar_name), np.isin(sessions(), _sessions_of(calendar_name)), by_week)


@cache
def holidays() -> Array:
    """The weekdays on which the exchange is closed."""
    every = np.arange(sessions()[0], sessions()[-1])
    return np.setdiff1d(every[np.is_busday(every)], sessions())


def is_another_markets(days: Array, closes: Array) -> bool:
    """Whether daily closes move on many of New York's holidays.

    Ones that move on both Christmas and New Year's Day follow no exchange's calendar, and show nothing.
    """
    if len(days) < 4:
        return False
    order = np.argsort(days)
    days, has_moved = days[order][1:], np.diff(closes[order]) != 0
    moved_on = np.intersect1d(holidays(), days[has_moved])
    if not len(moved_on) or np.median(np.diff(days).astype(int)) != 1:
        return False
    spanned = holidays()[(holidays() >= days[0]) & (holidays() <= days[-1])]
    is_every_weekday = {"12-25", "01-01"} <= {str(day)[5:] for day in moved_on} and np.is_busday(days).all()
    return len(moved_on) >= 0.4 * len(spanned) and not is_every_weekday


def between(start: date, end: date) -> Array:
    """The trading days from `start` to `end`, both included."""
    days = sessions()
    return days[(days >= np.datetime64(start)) & (days <= np.datetime64(end))]


def before(day: date, count: int) -> Array:
    """The `count` trading days before `day`."""
    days = sessions()
    stop = int(np.searchsorted(days, np.datetime64(day)))
    return days[max(stop - count, 0) : stop]


def month_ends_before(day: date, count: int) -> Array:
    """The last `count` month ends before `day`."""
    return month_ends()[month_ends() < np.datetime64(day)][-count:]


def month_start(day: date) -> date:
    return day.replace(day=1)


def month_end(day: date) -> date:
    """The last calendar day of the month."""
    return day.replace(day=monthrange(day.year, day.month)[1])


def within(start: date, end: date) -> Days | None:
    """The first and last trading day of a range, if it has any."""
    days = between(start, end)
    return (days[0].item(), days[-1].item()) if len(days) else None


def last_finished(now: datetime | None = None) -> date:
    """The latest trading day whose closing bell has rung. Half days close early."""
    now = (now or datetime.now(UTC)).astimezone(ZoneInfo(TIMEZONE))
    today = now.date()
    has_closed = within(today, today) is not None
    if has_closed and now.time() < _USUAL_CLOSE:
        import exchange_calendars

        month = exchange_calendars.get_calendar("XNYS", start=str(today - 30 * DAY), end=str(today))
        has_closed = month.closes.iloc[-1] <= now
    return today if has_closed else before(today, 1)[0].item()
