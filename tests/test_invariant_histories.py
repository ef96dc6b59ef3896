"""No look-ahead, where later information could change how earlier rows are read. All figures are invented."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

from credit_dagster import trading_days
from tests.support import assert_same_tables, new_home, put, query, run_stages

DAYS = trading_days.between(date(2018, 1, 2), date(2021, 6, 30)).astype(str)
CLOSES = 50 * np.exp(np.cumsum(np.random.default_rng(3).normal(0, 0.02, len(DAYS))))
HEADER = "ticker,period_end,published,months,BS_ST_BORROW,BS_LT_BORROW,BS_TOT_ASSET,EBIT,SALES_REV_TURN,CUR_MKT_CAP"


def statement(known_on, end, published="", months="", revenue=300, debt=10, file="statements.csv"):
    return file, known_on, f"A,{end},{published},{months},1,{debt},500,{revenue / 10},{revenue},900"


def rating(day, symbol):
    return "ratings.csv", day, f"A,{day},S&P,{symbol}"


HISTORIES = {
    "competing sources": ("2020-06-15", DAYS, [
        statement("2020-02-16", "2019-12-31", "2020-02-15", 12, file="../feeds/yahoo/statements.csv"),
        statement("2020-09-02", "2019-12-31", "2020-09-01", 12, debt=20),
    ]),
    "reused ticker": ("2020-09-15", DAYS[(DAYS < "2019-03-01") | (DAYS >= "2020-10-01")], [
        rating("2018-02-01", "B"), statement("2018-03-02", "2017-12-31", "2018-03-01", 12),
        rating("2020-08-03", "A"), statement("2020-08-16", "2020-06-30", "2020-08-15", 12, debt=70),
        rating("2020-09-01", "SD"), rating("2020-09-10", "A"),
    ]),
    "first annual report": ("2020-05-01", DAYS, [
        statement("2020-03-31", "2019-12-31", revenue=1200), statement("2020-05-16", "2020-03-31"), statement("2020-08-15", "2020-06-30"),
    ]),
    "first quarter": ("2019-12-31", DAYS, [
        statement("2019-11-02", "2019-09-30", "2019-11-01"), statement("2020-02-02", "2019-12-31", "2020-02-01"),
    ]),
    "first annual report, then another file": ("2020-05-01", DAYS, [
        statement("2020-03-31", "2019-12-31", revenue=1200), statement("2020-05-16", "2020-03-31", months=3, file="later.csv"),
    ]),
    "June year end": ("2020-06-15", DAYS, [
        statement("2019-08-15", "2019-06-30", months=3, debt=11), statement("2019-11-15", "2019-09-30", months=3, debt=12),
        statement("2020-03-31", "2019-12-31", months=3, debt=13), statement("2020-09-29", "2020-06-30", months=12, revenue=1200),
    ]),
}  # fmt: skip


def built(root, days, rows, through):
    home, files = new_home(root, settings=""), {}
    prices = pd.DataFrame({"Date": DAYS, "Close": CLOSES})[np.isin(DAYS, days) & (through >= DAYS)]
    market = pd.DataFrame({"Date": DAYS, "Close": CLOSES[::-1]})[through >= DAYS]
    for file, known_on, line in rows:
        if known_on <= through:
            files[file] = (
                files.get(file, "ticker,date,agency,rating" if file == "ratings.csv" else HEADER)
                + f"\n{line}"
            )
    put(
        home, files | {"yahoo/A.csv": prices.to_csv(index=False), "yahoo/SPY.csv": market.to_csv(index=False)}
    )
    run_stages(home, "marts.default_risk", "marts.kmv")
    return home


@pytest.mark.parametrize("name", HISTORIES)
def test_later_information_counts_from_its_own_day(tmp_path, name):
    cut, days, rows = HISTORIES[name]
    whole, early = (built(tmp_path / through, days, rows, through) for through in (DAYS[-1], cut))
    assert_same_tables(whole, early, through=date.fromisoformat(cut), least_rows=1000)
    for table, columns in {
        "agency_ratings": "agency_state, best_state, worst_state",
        "statements": "long_debt_mm, revenue_mm",
    }.items():
        sql = f"SELECT known_on, {columns} FROM intermediate.{table} WHERE known_on <= '{cut}' ORDER BY 1"
        pd.testing.assert_frame_equal(query(whole, sql), query(early, sql))


@pytest.mark.parametrize(
    ("name", "day", "expected"),
    [
        ("competing sources", "2020-09-02", [20, 300, np.nan]),
        ("reused ticker", "2020-10-01", [70, 300, 6]),
        ("first annual report", "2020-09-01", [10, 1200, np.nan]),
        ("first quarter", "2020-02-03", [10, np.nan, np.nan]),
    ],
)
def test_and_from_that_day_it_does_count(tmp_path, name, day, expected):
    home = built(tmp_path / "home", *HISTORIES[name][1:], DAYS[-1])
    found = query(
        home,
        f"SELECT long_debt_mm, revenue_mm, agency_state FROM intermediate.issuer_days WHERE date = '{day}'",
    )
    np.testing.assert_array_equal(found.iloc[0], expected)
