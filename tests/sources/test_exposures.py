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
        "Reporting date,ticker,amount,maturity,lgd\n2026-09-30,HAL,2500000,5,45%\n",
        "Date,Ticker,Amount,Maturity,LGD,Agency,Rating,Price\n2026-09-30,HAL,2500000,5,45%,Fitch,BBB,99\n",
    ],
)
def test_the_same_loan_as_people_type_it(content):
    found = rows(content, "ticker", "amount", "maturity_years", "lgd", issuers={"HAL": "Halliburton Co"})
    assert found == [("HAL", 2.5e6, 5, 0.45)]


@pytest.mark.parametrize(
    ("content", "advice"),
    [
        ("Loan,Amount,Maturity,LGD\n7,5,5,0.4\n", "a list of exposures needs the column ticker"),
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
    days = date(2026, 9, 30), date(2026, 6, 30)
    assert rows(content, "date", "start", fields={"Date": "as_of"}) == [(day, None) for day in days]
    assert rows(content, "date", "start", fields={"Date": "start"}) == [(None, day) for day in days]


def test_a_borrower_and_an_amount_are_enough_even_if_the_borrower_is_on_no_list():
    assert rows("Borrower,Drawn\nNobody Inc,5\n", "ticker", "amount", "lgd") == [("NOBODY INC", 5, None)]


TERMS = (
    "loan_id",
    "date",
    "amount",
    "undrawn",
    "repayment",
    "days_past_due",
    "is_subordinated",
    "is_watched",
)


@pytest.mark.parametrize(
    "content",
    [
        "As Of,Facility ID,Borrower,Drawn,Undrawn,Repayment,Days Past Due,Seniority,Watch List\n"
        "2024-06-30,007,HAL,6000,4000,annuity,60,subordinated,yes\n",
        "Loans as of 30 June 2024\n\nLOAN NO;OBLIGOR;LIMIT;OUTSTANDING;AMORTISATION;DPD;RANK;WATCHLIST\n"
        "007;HAL;10.000,00;6.000,00;Level payment;31-60;Junior;X\n",
        "reporting date,loan_id,ticker,drawn (000s),undrawn (000s),repayment,days_past_due,seniority,flag\n"
        "06/30/2024,007,hal,6,4,ANNUITY,60 days,Sub,watch\n",
    ],
)
def test_the_same_facility_under_banks_headers(content):
    assert rows(content, *TERMS, issuers=["HAL"]) == [
        ("007", date(2024, 6, 30), 6000, 4000, "annuity", 60, True, True)
    ]


def test_a_word_that_is_not_understood_and_a_repeated_id_are_named_and_drop_nothing():
    content = "Facility ID,Borrower,Drawn,Repayment\nA,HAL,5,sculpted\nA,HAL,6,bullet\n"
    assert rows(content, "amount", "repayment") == [(5, None), (6, "bullet")]
    assert "'sculpted' is not understood" in messages(read(content))
    assert "'A' is on the tape twice" in messages(read(content))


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
