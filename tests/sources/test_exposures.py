from datetime import date, datetime
from io import BytesIO

import pandas as pd
import pytest

from tests.support import messages, read

HEADER = "ticker,amount,maturity,lgd\n"


def rows(content, *columns):
    reading = read(content)
    return [tuple(row[name] for name in columns) for row in reading.tables["raw.exposures"].to_pylist()]


@pytest.mark.parametrize(
    ("cell", "expected"),
    [
        ("2,5", (None, 2.5)),
        ("5Y", (None, 5)),
        ("7 years", (None, 7)),
        ("30.06.2029", (date(2029, 6, 30), None)),
        ("06/30/55", (date(2055, 6, 30), None)),
        ("30-Jun-45", (date(2045, 6, 30), None)),
        ("06/30/19", (date(2019, 6, 30), None)),
        ("20290630", (date(2029, 6, 30), None)),
    ],
)
def test_a_maturity_as_people_type_it(cell, expected):
    content = HEADER.replace(",", ";") + f"HAL;10,5;{cell};0,45\n"
    assert rows(content, "maturity_date", "maturity_years") == [expected]


def test_a_workbook_may_mix_dates_and_years():
    book = BytesIO()
    lines = [("HAL", 10, datetime(2045, 6, 30), 0.45), ("F", 5, 2.5, 0.6)]
    pd.DataFrame(lines, columns=HEADER.strip().split(",")).to_excel(book, index=False)
    assert rows(book.getvalue(), "maturity_date", "maturity_years") == [
        (date(2045, 6, 30), None),
        (None, 2.5),
    ]


@pytest.mark.parametrize("cell", ["2029", "0", "18M", "soon"])
def test_a_doubtful_maturity_is_dropped_with_its_row(cell):
    assert "row 3: maturity" in messages(read(HEADER + f"F,1,1,0.4\nHAL,10,{cell},0.45\n"))


def test_lgd_is_in_percent_only_if_every_value_says_so():
    assert rows(HEADER + "HAL,10,5,45\nF,10,5,60\n", "lgd") == [(0.45,), (0.6,)]
    assert rows(HEADER + "HAL,10,5,45\nF,10,5,0.6\n", "ticker", "lgd") == [("F", 0.6)]
    assert not read(HEADER + "HAL,10,5,450%\n").tables


def test_amounts_in_two_currencies_are_not_added_up():
    reading = read("ticker,amount,maturity,lgd,currency\nHAL,10,5,0.4,USD\nF,1000,5,0.4,JPY\n")
    assert not reading.tables
    assert "JPY and USD" in messages(reading)
