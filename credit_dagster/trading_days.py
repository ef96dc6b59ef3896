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
def is_open_too(calendar_name: str) -> Array:
    """For each of New York's trading days, whether another exchange is open. Where that is unknown, it is."""
    import exchange_calendars
    import pandas as pd

    days = sessions()
    if not calendar_name:
        return np.ones(len(days), dtype=bool)
    kind = type(exchange_calendars.get_calendar(calendar_name, start="2024-01-02", end="2024-02-01"))
    first = max(filter(None, [kind.bound_min(), pd.Timestamp(days[0])]))
    last = min(filter(None, [kind.bound_max(), pd.Timestamp(days[-1])]))
    its_days = np.asarray(kind(start=first, end=last).sessions, dtype="datetime64[D]")
    return np.isin(days, its_days) | (days < its_days[0]) | (days > its_days[-1])


def holidays() -> Array:
    """The weekdays on which the exchange is closed."""
    every = np.arange(sessions()[0], sessions()[-1])
    return np.setdiff1d(every[np.is_busday(every)], sessions())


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
