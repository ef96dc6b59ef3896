import pytest

from tests.support import messages, read, values

PRICES = "Date,Close,Adj Close,Volume\n2020-01-02,10,9,100\n2020-01-03,11,10,200\n2020-01-06,12,11,300\n"


def test_a_yahoo_file_takes_its_ticker_from_its_name():
    found = values(read(PRICES, "yahoo/BRK.B.csv"), "raw.prices")
    assert len(found) == 9
    assert (found["BRK-B", "PX_LAST", "2020-01-03"], found["BRK-B", "ADJ_CLOSE", "2020-01-03"]) == (11, 10)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PRICES.replace("Close,Adj", "Klose,Adj"), "row 1: it needs the column Close"),
        ("ticker,cds_spread_bp\nA,100\n", "row 1: a file of CDS spreads needs the column date"),
        ("date,cds_spread_bp\n2020-01-02,100\n", "names no security"),
        (
            "ticker,period_end,BS_ST_BORROW\nA,2019-12-31,5\n",
            "row 1: it holds no usable data: it has no column BS_LT_BORROW",
        ),
        ("Date,Agency,Security Name\n2020-01-02,S&P,A US Equity\n", "needs the column Curr Rtg"),
        ("name,sector\nAcme,Energy\n", "needs the column ticker"),
        ("", "empty"),
    ],
)
def test_a_missing_column_is_named_and_the_file_skipped(text, message):
    reading = read(text)
    assert not reading.tables
    assert message in messages(reading)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (",11,10,", ",-11,10,", "row 3: ACME PX_LAST '-11' must be positive"),
        (",11,10,", ",eleven,10,", "row 3: ACME PX_LAST 'eleven' is not a number"),
        ("2020-01-03", "2020-02-31", "row 3: the date '2020-02-31' cannot be read"),
        (
            "300\n",
            "300\n2020-01-03,15,10,200\n",
            "row 5: ACME PX_LAST on 2020-01-03 is 15, which conflicts with 11 in duplicate row 3",
        ),
    ],
)
def test_a_bad_value_is_named_with_its_row_and_the_rest_load(old, new, message):
    reading = read(PRICES.replace(old, new), "ACME.csv")
    assert message in messages(reading)
    assert [value for key, value in values(reading, "raw.prices").items() if key[1] == "PX_LAST"] == [10, 12]


def test_an_identical_duplicate_row_is_harmless():
    reading = read(PRICES + "2020-01-03,11,10,200\n", "ACME.csv")
    assert (len(values(reading, "raw.prices")), reading.problems) == (9, [])


def test_an_unknown_rating_is_named():
    rows = "".join(
        f"2020-01-0{day},LT Local Issuer Credit,S&P,{rating},A US Equity\n"
        for day, rating in [(2, "BBB *-"), (3, "BXB")]
    )
    reading = read("Date,Rating Type,Agency,Curr Rtg,Security Name\n" + rows)
    assert "row 3: 'BXB' is an unknown rating" in messages(reading)
    assert [(row["state"], row["direction"]) for row in reading.tables["raw.rating_actions"].to_pylist()] == [
        (9, -1)
    ]


def test_a_statement_published_before_its_period_ends_is_dropped():
    rows = "A,2018-12-31,2019-02-01,1,2\nA,2019-12-31,2019-02-01,1,2\n"
    reading = read("ticker,period_end,published,BS_ST_BORROW,BS_LT_BORROW\n" + rows)
    assert "row 3: A BS_LT_BORROW '2' is published before its period ends" in messages(reading)
    assert {key[2] for key in values(reading, "raw.statements")} == {"2018-12-31"}


def test_a_ticker_called_na_is_a_ticker():
    assert read("ticker,name\nNA,Nano Labs\n").tables["raw.issuers"]["ticker"].to_pylist() == ["NA"]
    assert values(read("date,ticker,cds_spread_bp\n2020-01-02,NA,80\n"), "raw.cds_quotes") == {
        ("NA", "CDS_SPREAD_BP", "2020-01-02"): 80
    }


def test_an_unreadable_debt_line_is_not_taken_as_zero():
    rows = "A,2018-12-31,1,2\nA,2019-12-31,1,lots\n"
    reading = read("ticker,period_end,BS_ST_BORROW,BS_LT_BORROW\n" + rows)
    assert {key[2] for key in values(reading, "raw.statements")} == {"2018-12-31"}


def test_a_fred_header_in_any_case():
    assert values(read("date,Dgs1\n2020-01-02,1.5\n"), "raw.macro") == {("DGS1", "VALUE", "2020-01-02"): 1.5}
