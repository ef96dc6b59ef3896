"""Bonds' terms, calls, quotes and holdings, as people and Bloomberg save them."""

from datetime import date

import pytest

from tests.support import messages, read, values

TERMS = ("key", "ticker", "coupon", "maturity", "frequency", "day_count")


def rows(reading, table, *columns):
    return [tuple(row[name] for name in columns) for row in reading.tables[table].to_pylist()]


@pytest.mark.parametrize(
    "content",
    [
        "id,ticker,coupon,maturity,frequency,day_count\n345370CR9,F,4.346,2046-12-18,2,30/360\n",
        "My bonds\n\nISIN;Issuer;Coupon;Maturity Date;Frequency;Day Count\n\n"
        "US345370CR99;Ford Motor Co;4,346%;18.12.2046;Semi-annual;30E/360\n",
        ",TICKER,CPN,MATURITY,CPN_FREQ,DAY_CNT_DES,NXT_CALL_DT,AMT_OUTSTANDING\n"
        "345370CR9 Corp,F,4.346,12/18/46,2,30/360,#N/A Field Not Applicable,1500000000\n",
        "Security,TICKER,CPN,MATURITY,CPN_FREQ,DAY_CNT_DES\n/isin/US345370CR99,f,4.346,12/18/2046,2,ISMA-30/360\n",
        "cusip,ticker,coupon,maturity,frequency,day_count,amount\n345370CR9,F,4.346,2046-12-18,2,30/360,1500\n",
    ],
)
def test_the_same_terms(content):
    reading = read(content, issuers={"F": "Ford Motor Co"})
    assert rows(reading, "raw.bonds", *TERMS) == [("345370CR9", "F", 4.346, date(2046, 12, 18), 2, "30/360")]
    assert list(reading.tables) == ["raw.bonds"]


@pytest.mark.parametrize(
    ("content", "name"),
    [
        ("date,id,clean_price\n2024-03-15,b-1,97.5\n", "B-1"),
        ("Date;CUSIP;Price\n15.03.2024;345370CR9;97,5\n", "345370CR9"),
        ("345370CR9@BVAL Corp,\nDate,PX_LAST\n2024-03-15,97.5\n", "345370CR9"),
        ("XS1234567890 Corp,\nDate,PX_MID\n2024-03-15,97.5\n", "XS1234567890"),
        (",F 4.346 12/08/26 Corp\nDates,PX_LAST\n3/15/2024,97.5\n", "F 4.346 2026-12-08"),
        ("F 4 ¾ 01/15/43 Corp,\nDate,PX_LAST\n2024-03-15,97.5\n", "F 4.75 2043-01-15"),
        ("security,date,field,value\nF 4 3/4 01/15/43 Corp,2024-03-15,PX_LAST,97.5\n", "F 4.75 2043-01-15"),
    ],
)
def test_the_same_price(content, name):
    assert values(read(content), "raw.bond_quotes") == {(name, "CLEAN_PRICE", "2024-03-15"): 97.5}


def test_a_snapshot_gives_terms_a_call_and_a_yield_at_once():
    content = "ID,CPN,MATURITY,NXT_CALL_DT,NXT_CALL_PX,YLD_YTM_MID\n345370CR9 Corp,4.3,2121-12-18,2026-09-18,101,5.5%\n"
    reading = read(content, as_of=date(2024, 3, 15))
    assert rows(reading, "raw.bond_calls", "bond", "call_date", "call_price") == [
        ("345370CR9", date(2026, 9, 18), 101)
    ]
    assert values(reading, "raw.bond_quotes") == {("345370CR9", "YIELD", "2024-03-15"): 5.5}
    assert 'as_of = "?"' in messages(read(content))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("id,ticker,coupon,maturity\nA,F,0.045,2030-01-01\n", "Give them in percent"),
        ("date,id,yield\n2024-03-15,A,0.055\n", "Give yields in percent"),
        ("date,id,clean_price\n2024-03-15,A,0.975\n", "prices per 100"),
        ("date,id,clean_price\n2024-03-15,A,975\n", "must be per 100"),
        ("id,ticker,coupon\nA,F,4.5\n", "needs the column maturity"),
        ("Date,345370CR9 Corp\n2024-03-14,5.1\n2024-03-15,5.2\n", "prices or yields"),
    ],
)
def test_what_could_be_misread_is_refused_with_its_cause(content, cause):
    reading = read(content)
    assert (reading.tables, cause in messages(reading)) == ({}, True)


def test_holdings_are_exposures_and_a_loan_tape_is_no_list_of_bonds():
    held = read("CUSIP,Face\n345370CR9,2m\nTotal,2m\n")
    assert rows(held, "raw.exposures", "loan_id", "amount", "is_holding") == [("345370CR9", 2e6, True)]
    loans = read("ID,Borrower,Amount,Coupon,Maturity\n7,F,100,4.5,2030-01-01\n")
    assert rows(loans, "raw.exposures", "loan_id", "rate", "is_holding") == [("7", 0.045, None)]
