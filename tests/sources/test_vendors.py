"""Other vendors' layouts, and Bloomberg's snapshots and charts. All figures are invented."""

from datetime import date

import numpy as np
import pytest

from tests.support import messages, read, values, workbook

A, B = "AAA US Equity", "BBB UN Equity"


def ratings(reading):
    return {
        (row["ticker"], row["agency"], str(row["date"])[:10]): row["rating"]
        for row in reading.tables["raw.rating_actions"].to_pylist()
    }


@pytest.mark.parametrize("corner", ["", "id", "Ticker"])
@pytest.mark.parametrize("is_sideways", [False, True])
def test_a_snapshot_either_way_up_dates_each_rating_by_its_own_column(corner, is_sideways):
    rows = [
        [corner, "Moody's Long Term Rating", "Moody's Long Term Rating Date", "rtg_fitch_lt_issuer_default", "TotalAssets", "beta"],
        [A, "Baa2", "3/26/2022", "BBB", 9800, 1.2],
        [B, "#N/A N/A", "#N/A N/A", "A", 500, 0.8],
    ]  # fmt: skip
    book = workbook(x=list(zip(*rows, strict=True)) if is_sideways else rows)
    assert ratings(read(book)) == {("AAA", "Moody's", "2022-03-26"): "Baa2"}
    assert 'as_of = "?"' in messages(read(book))
    reading = read(book, as_of=date(2024, 1, 5))
    assert set(ratings(reading)) == {
        ("AAA", "Moody's", "2022-03-26"),
        ("AAA", "Fitch", "2024-01-05"),
        ("BBB", "Fitch", "2024-01-05"),
    }
    assert list(values(reading, "raw.statements").values()) == [9800, 500]
    assert messages(reading) == "file: left out, since the pipeline does not read them: beta."


def test_a_charts_axes_are_no_part_of_its_names():
    text = f"Date,{A}  (R1),{A} - Volume  (L1),VIX Index - Last Price  (R2)\n2024-03-18,41.5,900,14.5\n"
    assert list(values(read(text), "raw.prices").values()) == [41.5, 900]
    assert list(values(read(text), "raw.macro").values()) == [14.5]


@pytest.mark.parametrize(
    ("name", "text", "table", "expected"),
    [
        (
            "AAA.csv",
            "Date,Close/Last,Volume,Open\n03/18/2024,$41.25,900,$41.00\n",
            "raw.prices",
            [41.25, 900],
        ),
        (
            "x.txt",
            "<TICKER>,<PER>,<DATE>,<CLOSE>,<VOL>\nAAA.US,D,20240318,41.25,900\n",
            "raw.prices",
            [41.25, 900, 41.25],
        ),
        ("VIX_History.csv", "DATE,OPEN,HIGH,LOW,CLOSE\n03/18/2024,14,15,13,14.5\n", "raw.macro", [14.5]),
        ("vixcurrent.csv", "Date,VIX Open,VIX Close\n3/18/2024,14,14.5\n", "raw.macro", [14.5]),
        ("x.csv", "Date,AAA.Close,AAA.Volume\n2024-03-18,41.25,900\n", "raw.prices", [41.25, 900]),
        ("x.csv", "Date,AAA_CDS,AAA 10Y CDS\n2024-03-18,88,120\n", "raw.cds_quotes", [88]),
        (
            "AAA_balance_sheet.csv",
            ",2023-12-31,2022-12-31\nStockholders Equity,4000000,3000000\nCurrent Debt,1000000,\n",
            "raw.statements",
            [1, 3, 4],
        ),
    ],
)
def test_downloads_load_with_no_hint(name, text, table, expected):
    found = values(read(text, name), table)
    assert list(found.values()) == expected or sorted(found.values()) == expected
    assert {ticker for ticker, _, _ in found} <= {"AAA", "VIXCLS"}


def test_datastream_and_refinitiv_need_only_aliases_and_keep_one_contract():
    names = [f"ACME INC {terms} - CDS PREM. {side}" for terms, side in [
        ("SNR XR14 5Y $", "MID"), ("SNR XR14 5Y $", "BID"), ("SNR XR14 10Y $", "MID"), ("SNR MM14 5Y E", "MID"),
    ]]  # fmt: skip
    text = f"Frequency,D\nName,{','.join(names)},BB5YUSAX=R,BB1YUSAX=R\n2024-03-18,81,78,120,70,55,20\n"
    assert not read(text).tables
    assert values(
        read(text, aliases={"Acme Inc": "AAA", "BB5YUSAX=R": "BBB", "BB1YUSAX=R": "BBB"}), "raw.cds_quotes"
    ) == {
        ("AAA", "CDS_SPREAD_BP", "2024-03-18"): 81,
        ("BBB", "CDS_SPREAD_BP", "2024-03-18"): 55,
    }


@pytest.mark.parametrize("adjuster", ["RET", "CFACPR"])
def test_crsp_prices_are_put_on_one_basis_and_follow_the_share_and_not_its_ticker(adjuster):
    rows = [
        (1, 20240311, "OLD", 100, 0.0, 2),
        (1, 20240312, "OLD", -102, 0.02, 2),
        (1, 20240313, "AAA", 51, 0.0, 1),
        (2, 20100311, "AAA", 7, 0.0, 1),
    ]
    column = 4 if adjuster == "RET" else 5
    text = f"PERMNO,date,TICKER,PRC,{adjuster},SHROUT\n" + "".join(
        ",".join(map(str, [*row[:4], row[column], 1000])) + "\n" for row in rows
    )
    reading = read(text)
    closes = {key: value for key, value in values(reading, "raw.prices").items() if key[1] == "PX_LAST"}
    assert {ticker for ticker, _, _ in closes} == {"AAA"}
    np.testing.assert_allclose(list(closes.values()), [50, 51, 51])
    np.testing.assert_allclose(list(values(reading, "raw.market_caps").values()), [100, 102, 51])
    assert 'securities."PERMNO 2" = "?"' in messages(reading)


def test_compustat_quarters_keep_their_release_dates_and_the_standard_view():
    text = (
        "gvkey,datadate,fqtr,indfmt,tic,curcdq,rdq,atq,dlcq,dlttq,saleq\n"
        "1,20230630,4,INDL,AAA,USD,20230810,900,10,200,70\n"
        "1,20230630,4,FS,AAA,USD,20230810,999,10,200,70\n"
        "2,20230630,2,INDL,BBB,CAD,,500,1,2,3\n"
    )
    every = read(text).tables["raw.statements"].to_pylist()
    rows = [row for row in every if row["ticker"] == "AAA"]
    assert {row["field"]: row["value"] for row in rows} == {
        "BS_TOT_ASSET": 900, "BS_ST_BORROW": 10, "BS_LT_BORROW": 200, "SALES_REV_TURN": 70,
    }  # fmt: skip
    assert {(row["months"], str(row["published"]), row["ends_year"]) for row in rows} == {
        (3, "2023-08-10", True)
    }
    assert {(row["ticker"], row["currency"]) for row in every} == {("AAA", None), ("BBB", "CAD")}


def test_a_public_rating_history_outlives_a_repaid_bond_and_skips_other_scales():
    rows = [
        "b1,Baa2,2019-06-17,NW,Senior Unsecured",
        "b2,Baa2,2019-06-17,NW,Senior Unsecured",
        "b3,Ba1,2019-07-01,NW,Subordinate",
        "b4,P-2,2019-07-01,NW,Commercial Paper",
        "b1,WR,2020-01-15,WE,Senior Unsecured",
        "b2,Baa3,2022-10-11,DG,Senior Unsecured",
        "b2,WR,2023-01-15,WE,Senior Unsecured",
    ]
    text = "rating_agency_name,issuer_name,instrument_identifier,rating,rating_action_date,rating_action_class,rating_type_term\n"
    text += "".join(f"Moody's Investors Service,Acme Corp,{row}\n" for row in rows)
    assert not read(text).tables
    found = ratings(read(text, aliases={"ACME CORP": "AAA"}))
    assert [(day, rating) for (_, _, day), rating in found.items()] == [
        ("2019-06-17", "Baa2"), ("2022-10-11", "Baa3"), ("2023-01-15", "NR"),
    ]  # fmt: skip


def test_a_vendors_implied_rating_loads_beside_its_spread_and_other_numbers_are_named():
    reading = read("date,ticker,parspread,recovery,impliedrating\n2024-03-18,AAA,0.0138,0.4,BBB\n")
    assert list(values(reading, "raw.implied_ratings").values()) == [9]
    assert "does not read them: recovery." in messages(reading)


def test_indian_digit_groups():
    text = f'date,security,CUR_MKT_CAP\n2024-03-18,{A},"2,70,450.8"\n'
    assert list(values(read(text), "raw.market_caps").values()) == [270450.8]


def test_crsp_with_decimal_commas_and_a_bad_price():
    reading = read("PERMNO;Ticker;DlyCalDt;DlyPrc\n1;AAA;2024-03-11;41,5\n1;AAA;2024-03-12;oops\n")
    assert list(values(reading, "raw.prices").values()) == [41.5]
    assert "row 3: AAA PX_LAST 'oops' is not a number" in messages(reading)


def test_capital_iq():
    title = ["Acme Corp (NasdaqGS:AAA) > Financials"]
    balance = [
        title, ["In Millions of the reported currency, except per share items."], [],
        ["Balance Sheet as of:", "Restated\nDec-31-2022", "Dec-31-2023"], ["Currency", "USD", "USD"],
        ["Short-term Borrowings", "-", 10], ["Curr. Port. of LT Debt", 80, 90], ["Long-Term Debt", 200, 210],
    ]  # fmt: skip
    income = [
        title, [], ["For the Fiscal Period Ending", "12 months\nDec-31-2023", "LTM\n12 months\nMar-31-2024"],
        ["Revenue", 700, 1], ["  Total Revenue", 720, 1], ["Interest Expense", "(13.0)", "(1.0)"],
    ]  # fmt: skip
    found = values(read(workbook(Balance=balance, Income=income)), "raw.statements")
    assert {(field, day[:4]): value for (_, field, day), value in found.items()} == {
        ("BS_ST_BORROW", "2022"): 80, ("BS_ST_BORROW", "2023"): 100, ("BS_LT_BORROW", "2022"): 200,
        ("BS_LT_BORROW", "2023"): 210, ("SALES_REV_TURN", "2023"): 720, ("IS_INT_EXPENSE", "2023"): 13,
    }  # fmt: skip


def test_a_current_portion_that_is_within_the_short_term_debt_is_not_added():
    text = "ticker,period_end,ST Debt,Current portion of long-term debt,LT Debt,Total Debt\nAAA,2023-12-31,100,90,200,300\n"
    assert values(read(text), "raw.statements")["AAA", "BS_ST_BORROW", "2023-12-31"] == 100


def test_crsp_sums_a_firms_classes_and_reads_months():
    text = "permno,permco,date,ticker,prc,ret,shrout\n1,9,2024-02,AAA,10,0,1000\n2,9,2024-02,AAB,20,0,2000\n"
    assert values(read(text), "raw.market_caps") == {
        (t, "CUR_MKT_CAP", "2024-02-29"): 50 for t in ("AAA", "AAB")
    }
    assert "one class of shares" in messages(read(text.replace("permco", "other")))


def test_compustats_year_to_date_is_differenced():
    text = "datadate,tic,fqtr,saley\n2023-03-31,AAA,4,400\n2023-06-30,AAA,1,110\n2023-09-30,AAA,2,230\n"
    assert list(values(read(text), "raw.statements").values()) == [110, 120]
    assert "Export saleq" in messages(read(text))


def test_a_fred_formula_is_a_series_that_is_not_used():
    assert "DGS10_PCH: a FRED series" in messages(read("observation_date,DGS10_PCH\n2024-03-11,0.5\n"))


def test_ratings_under_the_agencies_own_names_are_stored_and_other_kinds_are_named():
    kinds = [
        "Issuer Credit Rating",
        "Corporate Family Rating",
        "Long-Term IDR",
        "Sr Unsecured",
        "Short-Term IDR",
        "Bank Loan",
    ]
    lines = [f"2024-03-1{n},Acme Inc,Fitch,{kind},B" for n, kind in enumerate(kinds)]
    text = "\n".join(["Date,Company,Agency,Rating Type,Rating", *lines, "2024-03-18, Equity,Fitch,IDR,B\n"])
    reading = read(text, issuers={"AAA": "ACME INC."})
    assert [(ticker, day[-1]) for ticker, _, day in ratings(reading)] == [("AAA", day) for day in "0123"]
    assert "'Short-Term IDR' ratings, 'Bank Loan' ratings" in messages(reading)
    assert "row 8: the row names no security" in messages(reading)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("x.csv", "Security,Symbol,GICS Sub-Industry,Date added,Founded\nAcme,AAA,Banks,2011-05-02,1950\n"),
        (
            "x.csv",
            "Ticker,Company,Industry,Desk Head,Agency,Rating,Note,Note,PM_CODE\nAAA,Acme,Banks,Pat,Fitch,A,x,y,1\n",
        ),
        ("Issuers.csv", "Ticker,Name,Sector,Market Cap,As of,LGD\nAAA,Acme,Banks,5,2024-03-11,0.4\n"),
    ],
)
def test_no_other_column_keeps_an_issuer_list_from_loading(name, text):
    (row,) = read(text, name).tables["raw.issuers"].to_pylist()
    assert (row["ticker"], row["name"], row["sector"]) == ("AAA", "Acme", "Banks")


def test_corporate_actions_are_not_taken_for_credit_events():
    assert "corporate actions" in messages(read("ticker,date,action,value\nAAA,2024-03-11,Stock Split,2\n"))


@pytest.mark.parametrize(
    "text",
    [
        "date,ticker,tenor,cds_spread_bp\n2024-03-11,AAA,6M,2.5\n2024-03-11,AAA,5Y,80\n2024-03-11,AAA,10,110\n",
        "Date,Ticker,Spread6m,Spread5y,Spread10y\n2024-03-11,AAA,0.00025,0.008,0.011\n",
        "Date,Ticker,Spread6m,Spread5y,Spread10y\n2024-03-11,AAA,2.5,80,110\n",
        ",AAA CDS USD SR 6M D14 Corp,AAA CDS USD SR 5Y D14 Corp,AAA CDS USD SR 10Y D14 Corp\n"
        "Dates,PX_LAST,PX_LAST,PX_LAST\n2024-03-11,2.5,80,110\n",
    ],
)
def test_other_tenors_load_beside_the_five_year_and_never_as_it(text):
    reading = read(text)
    assert list(values(reading, "raw.cds_quotes").values()) == [80]
    tenors = {field: value for (_, field, _), value in values(reading, "raw.cds_tenors").items()}
    assert tenors == {"SPREAD_6M_BP": 2.5, "SPREAD_120M_BP": 110}
