"""The calendar against that of the library whose rules it uses."""

from datetime import date, timedelta

import exchange_calendars
import numpy as np
import pytest

from credit_dagster import trading_days


@pytest.fixture(scope="module")
def exchange():
    return exchange_calendars.get_calendar("XNYS", start="1985-01-01", end=f"{date.today().year + 3}-12-31")


def test_the_sessions_are_the_exchanges(exchange):
    assert np.array_equal(trading_days.sessions(), np.asarray(exchange.sessions, dtype="datetime64[D]"))


@pytest.mark.parametrize(
    "day",
    ["2024-11-29", "2024-03-11", "2024-07-05"],
    ids=["half day", "after the clocks change", "after a holiday"],
)
def test_a_day_is_finished_from_its_closing_bell(exchange, day):
    bell = exchange.closes[day].to_pydatetime()
    for minutes in (-20 * 60, -1, 0, 5 * 60, 26 * 60):
        now = bell + timedelta(minutes=minutes)
        assert trading_days.last_finished(now) == exchange.closes[exchange.closes <= now].index[-1].date()


def test_a_calendar_says_where_it_ends():
    days = trading_days.sessions()
    known = trading_days.holidays_known("XSHG")
    assert known[days.astype("datetime64[Y]").astype(str) == "2024"].all() and not known[-1]
    assert not trading_days.is_open_too("", is_shut_on_fridays=True)[np.is_busday(days, "Fri")].any()
