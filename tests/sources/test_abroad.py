"""Files and names from outside the US. All figures are invented."""

import pytest

from credit_dagster.securities import identify
from credit_dagster.settings import Settings
from credit_dagster.sources.inbox import Reader
from credit_dagster.sources.issuer_list import ListedIssuer
from tests.support import messages, read

LISTED = [
    ListedIssuer("ZORB-B.ST"),
    ListedIssuer("QUIL.MI", bloomberg="QLL US Equity"),
    ListedIssuer("WEX.L", currency="USD"),
    ListedIssuer("PLAIN", currency="GBp"),
]


def stored(reading, table):
    assert table in reading.tables, messages(reading)
    return [(row["ticker"], row["value"], row["currency"]) for row in reading.tables[table].to_pylist()]


@pytest.mark.parametrize(
    "names",
    [
        ("SIE.DE", "sie.de", "SIE GR Equity", "SIE GY", "SIE.DE Equity"),
        ("VOD.L", "VOD LN Equity", "VOD-L"),
        ("BP.L", "BP/ LN Equity"),
        ("BT-A.L", "BT/A LN Equity"),
        ("7203.T", "7203 JP Equity", "7203 JT"),
        ("0700.HK", "700 HK Equity"),
        ("000001.SZ", "000001 CH Equity"),
        ("SHOP.TO", "SHOP CN Equity"),
        ("SHOP", "SHOP US Equity"),
        ("BRK-B", "BRK.B", "BRK/B US Equity"),
        ("MKC-V", "MKC/V US Equity"),
    ],
)
def test_yahoos_and_bloombergs_names_are_one_issuer(names):
    assert {identify(name, {}).ticker for name in names} == {names[0]}


@pytest.mark.parametrize("name", ["Airbus SE", "Siemens AG", "Boeing Co", "Volvo AB"])
def test_a_legal_form_is_no_exchange(name):
    assert identify(name, {}).kind == "other"


@pytest.mark.parametrize(
    ("security", "expected"),
    [
        ("ZORB GR Equity", ("ZORB.DE", 250, "EUR")),
        ("ZORB LN Equity", ("ZORB.L", 250, "GBp")),
        ("ZORBB SS Equity", ("ZORB-B.ST", 250, "SEK")),
        ("QLL US Equity", ("QUIL.MI", 250, None)),
        ("WEX LN Equity", ("WEX.L", 250, None)),
        ("PLAIN US Equity", ("PLAIN", 250, "GBp")),
    ],
)
def test_a_price_is_in_the_currency_of_the_listing_that_it_names(security, expected):
    content = f"ticker,date,PX_LAST\n{security},2024-03-11,250\n".encode()
    assert stored(Reader(Settings(), LISTED).read("file.csv", content), "raw.prices") == [expected]


def test_statements_of_a_foreign_listing_wait_for_their_currency():
    content = "ticker,period_end,months,BS_TOT_ASSET\nZORB.L,2023-12-31,12,9800\n"
    assert not (reading := read(content)).tables
    assert 'currency = "?"' in messages(reading)
    assert stored(read(content, currency="usd"), "raw.statements") == [("ZORB.L", 9800, None)]


@pytest.mark.parametrize("hint", [{"usd_rates": {"GBP": 1.25}}, {"usd_rates": {"GBp": 0.0125}}, {"usd_rate": 1.25}, {"usd_rate": 0.0125}])  # fmt: skip
def test_pence_at_a_fixed_rate_are_not_pounds_and_their_market_caps_are(hint):
    reading = read("ticker,date,CRNCY,PX_LAST,CUR_MKT_CAP\nZORB LN Equity,2024-03-11,GBp,200,4000\n", **hint)
    assert stored(reading, "raw.prices") == [("ZORB.L", pytest.approx(2.5), None)]
    assert stored(reading, "raw.market_caps") == [("ZORB.L", pytest.approx(5000), None)]


def test_aliases_and_rates_under_bloombergs_short_names_keep_their_meaning():
    content = "ticker,date,PX_LAST\nZORB GR Equity,2024-03-11,200\n"
    reading = read(content, aliases={"ZORB GR": "ZORB"}, usd_rates={"ZORB GR Equity": 1.1})
    assert stored(reading, "raw.prices") == [("ZORB", pytest.approx(220), None)]


def test_a_yen_balance_sheet_is_not_too_large_to_be_millions():
    content = "ticker,period_end,months,currency,BS_TOT_ASSET\n1234.T,2023-12-31,12,JPY,{}\n"
    assert stored(read(content.format(9e7)), "raw.statements") == [("1234.T", 9e7, "JPY")]
    assert "scale" in messages(read(content.format(9e13)))


def test_tokyos_midnight_in_utc_is_not_the_day_before():
    rows = "".join(f"2024-03-{day} 15:00:00+00:00,{day},{day}\n" for day in range(10, 15))
    prices = read("Date,Close,Adj Close\n" + rows, "yahoo/1234.T.csv").tables["raw.prices"].to_pylist()
    assert {row["date"].day - row["value"] for row in prices} == {1}


@pytest.mark.parametrize(
    ("security", "expected"),
    [
        ("ZORB CDS EUR SR 5Y D14 Corp", ("ZORB", 80, "EUR")),
        ("ITRX EUR CDSI GEN 5Y Corp", ("ITRAXX EUROPE", 80, "EUR")),
        ("iTraxx Europe", ("ITRAXX EUROPE", 80, "EUR")),
        ("ZORB.DE", ("ZORB.DE", 80, "EUR")),
        ("1234.T", ("1234.T", 80, None)),
    ],
)
def test_cds_in_euros_load(security, expected):
    assert stored(read(f"date,ticker,cds_spread_bp\n2024-03-11,{security},80\n"), "raw.cds_quotes") == [
        expected
    ]


@pytest.mark.parametrize(
    "name", ["ITRX XOVER CDSI GEN 5Y Corp", "iTraxx Crossover", "iTraxx Europe Senior Financials"]
)
def test_other_itraxx_indices_are_not_taken_for_the_main_one(name):
    rows = read(f"date,ticker,cds_spread_bp\n2024-03-11,{name},300\n").tables.get("raw.cds_quotes")
    assert rows is None or "ITRAXX EUROPE" not in rows["ticker"].to_pylist()


def test_the_dollar_contract_is_kept_where_a_file_has_both():
    reading = read("date,ticker,currency,cds_spread_bp\n2024-03-11,ZORB,EUR,70\n2024-03-11,ZORB,USD,80\n")
    assert stored(reading, "raw.cds_quotes") == [("ZORB", 80, None)]
    assert "in EUR" in messages(reading)


@pytest.mark.parametrize("header", ["Date,USD,GBP\n2024-03-11,1,0.78", "Date,USD,JPY\n2024-03-11,0.0068,1"])
def test_rates_against_another_currency_are_not_taken_for_the_ecbs(header):
    assert "raw.exchange_rates" not in read(header + "\n").tables
