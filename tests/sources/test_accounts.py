"""An unlisted firm's accounts, as people type and paste them. All figures are invented."""

import pytest

from credit_dagster.settings import Settings
from credit_dagster.sources.inbox import Reader
from credit_dagster.sources.issuer_list import ListedIssuer
from tests.support import messages, workbook

FIRM = "Müller & Sons Ltd"
RIGHT = {
    "SALES_REV_TURN": 40.1,
    "IS_OPER_INC": -1.45,
    "IS_INT_EXPENSE": 0.98,
    "NET_INCOME": -2.35,
    "CASH_AND_MARKETABLE_SECURITIES": 0.9,
    "BS_CUR_ASSET_REPORT": 13.2,
    "BS_TOT_ASSET": 31.9,
    "BS_ST_BORROW": 3.6,
    "BS_CUR_LIAB": 10.4,
    "BS_LT_BORROW": 7.7,
    "BS_TOT_LIAB2": 19.6,
    "TOTAL_EQUITY": 12.3,
}
PLAIN = f"""{FIRM}
USD thousands,2022,2023
Revenue,43800,40100
Operating profit,2900,-1450
Interest expense,740,980
Net profit,1620,-2350
Cash,1750,900
Current assets,14100,13200
Total assets,32400,31900
Short-term debt,2400,3600
Current liabilities,9900,10400
Long-term debt,8600,7700
Total liabilities,20100,19600
Equity,12300,12300
"""
BRITISH = f"""{FIRM}|||
Profit and loss account for the year ended 31 December|||
|Note|2023|2022
||$'000|$'000
Turnover|2|40,100|43,800
Cost of sales||(30,000)|(29,000)
Operating (loss)/profit||(1,450)|2,900
Interest receivable||12|9
Interest payable and similar charges|5|(980)|(740)
(Loss)/profit for the financial year||(2,350)|1,620

Balance sheet|Note|2022|2023
Fixed assets|7|18,300|18,700
Current assets|||
Debtors||12,350|12,300
Loans receivable||-|-
Cash at bank and in hand||1,750|900
||14,100|13,200
Current liabilities|||
Overdraft||-|(1,100)
Bank loans||(2,400)|(2,500)
Trade creditors||(7,500)|(6,800)
Total current liabilities||(9,900)|(10,400)
Non-current liabilities|||
Bank loans||(6,600)|(5,700)
Shareholder loans||(2,000)|(2,000)
Total non-current liabilities||(10,200)|(9,200)
Shareholders' funds||12,300|12,300
""".replace("|", "\t")
AMERICAN = f"""Borrower:,{FIRM},,
,FY2022,FY2023,FY2024 Budget
Net sales,"$43,800,000","$40,100,000","$50,000,000"
Operating income (loss),"2,900,000","(1,450,000)","9,000,000"
Interest,"740,000","980,000","500,000"
Net income (loss),"1,620,000","(2,350,000)","7,000,000"
Cash and cash equivalents,"1,750,000","900,000",1
Total current assets,"14,100,000","13,200,000",1
Total assets,"32,400,000","31,900,000",1
Line of credit,,,
Notes payable - current,"1,400,000","2,600,000",1
Current portion of long-term debt,"1,000,000","1,000,000",1
Total current liabilities,"9,900,000","10,400,000",1
"Long-term debt, less current portion","8,600,000","7,700,000",1
Total liabilities,"20,100,000","19,600,000",1
Total stockholders' equity,"12,300,000","12,300,000",1
Total liabilities and stockholders' equity,"32,400,000","31,900,000",1
Net debt,"9,250,000","10,400,000",1
"""


def reading(content, name="accounts.csv", hint=None, **issuer):
    reader = Reader(Settings(files={name: hint or {}}), [ListedIssuer(FIRM, listed=False, **issuer)])
    return reader.read(name, content.encode() if isinstance(content, str) else content)


def lines_of(found, day="2023-12-31"):
    assert found.tables, messages(found)
    rows = [row for row in found.tables["raw.statements"].to_pylist() if str(row["date"]) == day]
    assert {(row["ticker"], row["months"]) for row in rows} == {(FIRM, 12)}
    return {row["field"]: row["value"] for row in rows}


def as_cells(text):
    return [[int(c) if c.lstrip("-").isdigit() else c for c in line.split(",")] for line in text.splitlines()]


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        BRITISH,
        AMERICAN,
        PLAIN.upper().replace(",", ";"),
        PLAIN.replace("2022,2023", "31/12/2022,31/12/2023"),
        PLAIN.replace("2022,2023", "Dec-22,Dec-23"),
        PLAIN.replace("2022,2023", "FY22A,FY23A"),
        PLAIN.replace("USD thousands,2022,2023", "Units,thousands\nCurrency,USD\nPeriod ending,2022-12-31,2023-12-31"),
        PLAIN.replace("Net profit,1620,-2350", "Net loss,,2350"),
        PLAIN.replace("Cash,1750,900", "Cash,2021,900\nDebtors,2022,2023").replace("Revenue,43800", "Revenue,2020"),
        workbook(Accounts=as_cells(PLAIN)),
        workbook(PL=as_cells(PLAIN)[:6], BS=as_cells(PLAIN)[:2] + as_cells(PLAIN)[6:]),
    ],
    ids=["plain", "british", "american", "capitals", "dates", "months", "fiscal", "rows", "loss", "like years", "xlsx", "tabs"],
)  # fmt: skip
def test_every_way_of_typing_gives_the_same_lines(content):
    assert lines_of(reading(content)) == pytest.approx(RIGHT)


def test_the_firm_may_be_named_by_the_file_or_a_hint_and_is_otherwise_asked_for():
    unnamed = PLAIN.partition("\n")[2]
    assert lines_of(reading(unnamed, f"{FIRM.lower()}.csv")) == pytest.approx(RIGHT)
    assert lines_of(reading(unnamed, hint={"security": FIRM})) == pytest.approx(RIGHT)
    assert "security" in messages(reading(unnamed)) and not reading(unnamed).tables


def test_a_scale_or_a_currency_that_is_open_is_asked_for():
    unscaled = PLAIN.replace("USD thousands", "")
    assert "units, thousands or millions" in messages(reading(unscaled)) and not reading(unscaled).tables
    assert lines_of(reading(unscaled, hint={"scale": "thousands"})) == pytest.approx(RIGHT)
    no_currency = PLAIN.replace("USD thousands", "thousands")
    assert "currency" in messages(reading(no_currency, country="Germany"))
    for found in (reading(no_currency, currency="EUR"), reading(PLAIN.replace("USD thousands", "TEUR"))):
        assert set(found.tables["raw.statements"]["currency"].to_pylist()) == {"EUR"}


def test_a_year_ends_when_the_title_says_and_is_published_when_a_row_says():
    found = reading(PLAIN.replace("USD", "Year ended 30 June\nUSD") + "Published,2023-03-01,2024-02-15\n")
    assert lines_of(found, "2023-06-30") == pytest.approx(RIGHT)
    assert set(map(str, found.tables["raw.statements"]["published"].to_pylist())) == {
        "2023-03-01",
        "2024-02-15",
    }


def test_a_bad_figure_in_one_of_the_debts_is_named_and_understates_nothing():
    found = reading(BRITISH.replace("(2,500)", "tbc"))
    assert not {"BS_ST_BORROW", "BS_LT_BORROW"} & lines_of(found).keys()
    assert "'tbc' is not a number" in messages(found)


def test_two_sides_that_differ_are_named():
    found = reading(
        AMERICAN.replace("""equity,"32,400,000","31,900,000\"""", """equity,"32,400,000","35,000,000\"""")
    )
    assert "does not balance" in messages(found)


@pytest.mark.parametrize(
    "ticker", ["Total Logistics", "0001", "acme.co", "Café 24/7, Inc.", "VIX Ltd", "A CDS Ltd"]
)
def test_any_text_is_an_id_in_every_file(ticker):
    listing = Reader(Settings()).read("issuers.csv", f'ticker,Listed\nHAL,\n"{ticker}",No\n'.encode())
    rows = listing.tables["raw.issuers"].select(ListedIssuer._fields).to_pylist()
    assert [(row["ticker"], row["listed"]) for row in rows] == [("HAL", None), (ticker, False)]
    reader = Reader(Settings(), [ListedIssuer(**row) for row in rows])
    for text in (
        'ticker,amount,maturity,lgd\n"{}",5,3,0.4\n',
        'date,ticker,cds_spread_bp\n2024-03-15,"{}",88.5\n',
        'date,ticker,agency,rating\n2024-03-15,"{}",S&P,B\n',
        'ticker,period_end,months,BS_TOT_ASSET\n"{}",2023-12-31,12,30\n',
    ):
        found = reader.read("file.csv", text.format(ticker.upper()).encode())
        assert [table["ticker"].to_pylist() for table in found.tables.values()] == [[ticker]], messages(found)


def test_figures_whose_commas_are_not_quoted_are_refused():
    found = reading(PLAIN.replace("00,", ",00,").replace("1,750", "1750"))
    assert not found.tables and "Quote values" in messages(found)
