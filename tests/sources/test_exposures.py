from datetime import date, datetime
from io import BytesIO

import openpyxl
import pandas as pd
import pytest

from tests.support import messages, read, workbook

HEADER = "ticker,amount,maturity,lgd\n"


def rows(content, *columns, **more):
    reading = read(content, **more)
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


def test_each_amount_keeps_its_currency():
    reading = read(
        "ticker,amount,maturity,lgd,currency\nHAL,10,5,0.4,USD\nF,1000,5,0.4,JPY\nF,$5,5,0.4,CAD\nF,€5,5,0.4,\n"
    )
    assert reading.tables["raw.exposures"]["currency"].to_pylist() == ["USD", "JPY", "CAD", "EUR"]


@pytest.mark.parametrize(
    "content",
    [
        "Obligor,EAD,Maturity,LGD (%)\nHAL,2500000,5,45\n",
        "Counterparty;Outstanding;Tenor;LGD\nHAL;2.500.000,00 €;5;0,45\n",
        'Company,Notional,Maturity (years),LGD %\n"Halliburton Company","£2,500,000.00",5,45%\n',
        "Borrower,Ticker,Amount ($m),Maturity (months),LGD\nHalliburton,HAL,2.5,60,0.45\n",
        "USD 000s\nIssuer,Exposure,Maturity,LGD\nhalliburton co.,2500,5,45%\n",
        HEADER + "HAL,2.5MM,5,45%\nGrand Total,2.5MM,5,45%\n",
        HEADER + "HAL,USD 2500k,5,45%\nHAL Total,1,5,45%\n",
        "Reporting date,ticker,amount,maturity,lgd\n2026-09-30,HAL,2500000,5,45%\n2026-06-30,HAL,1,5,45%\n",
        "Date,Ticker,Amount,Maturity,LGD,Agency,Rating,Price\n2026-09-30,HAL,2500000,5,45%,Fitch,BBB,99\n",
    ],
)
def test_the_same_loan_as_people_type_it(content):
    found = rows(content, "ticker", "amount", "maturity_years", "lgd", issuers={"HAL": "Halliburton Co"})
    assert found == [("HAL", 2.5e6, 5, 0.45)]


@pytest.mark.parametrize(
    ("content", "advice"),
    [
        ("ticker,ead,rating\nHAL,5,BBB\n", "a list of exposures needs the column maturity and lgd"),
        ("Loan,Amount,Maturity,LGD\n7,5,5,0.4\n", "a list of exposures needs the column ticker"),
        (HEADER + "Nobody Inc,5,5,0.4\n", 'securities."Nobody Inc" = "?"'),
        (HEADER + "HAL,2.5m,5,0.4\nF,3,5,0.4\n", 'scale = "?"'),
        (HEADER + "HAL,5,5,0.4\nF,3,5,45\nF,3,5,1\n", "1 could be either"),
        (f"Date,{HEADER}2026-09-30,HAL,5,5,0.4\n2026-06-30,HAL,5,5,0.4\n", 'fields."Date" = "?"'),
        (HEADER + "HAL,€5,5,0.4\nF,$3,5,0.4\nF,4,5,0.4\n", "row 4 names no currency"),
    ],
)
def test_what_is_in_doubt_is_asked_about(content, advice):
    reading = read(content)
    assert (reading.tables, advice in messages(reading)) == ({}, True)


def test_a_column_of_dates_can_be_named_the_lists_or_each_loans():
    content = f"Date,{HEADER}2026-09-30,HAL,5,5,0.4\n2026-06-30,HAL,6,5,0.4\n"
    assert [rows(content, "amount", fields={"Date": word}) for word in ("as_of", "start")] == [
        [(5,)],
        [(5,), (6,)],
    ]


def test_a_hidden_tab_is_left_out_and_a_second_tab_is_said_to_be_added():
    content = workbook(
        Old=[HEADER.strip().split(","), ["HAL", 6, 5, 0.4]],
        New=[HEADER.strip().split(","), ["HAL", 5, 5, 0.4]],
    )
    assert "added to those of the tabs before" in messages(read(content))
    book = openpyxl.load_workbook(BytesIO(content))
    book["Old"].sheet_state, book.active = "hidden", 1
    book.save(hidden := BytesIO())
    assert rows(hidden.getvalue(), "amount") == [(5,)]
    assert "the hidden tab Old" in messages(read(hidden.getvalue()))
