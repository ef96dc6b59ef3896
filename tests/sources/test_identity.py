"""Whose values a file holds, in what currency and from when. All figures are invented."""

from datetime import date

import pytest

from tests.support import messages, read, values, workbook

DAYS = ["2024-03-11", "2024-03-12", "2024-03-13"]


def table(header, *cells, days=DAYS):
    return header + "\n" + "".join(",".join([day, *map(str, cells)]) + "\n" for day in days)


def tickers(reading):
    return {ticker for rows in reading.tables.values() for ticker in rows["ticker"].to_pylist()}


SHARE = table("Date,Close,Volume", 41.5, 900)


@pytest.mark.parametrize(
    ("name", "ticker"),
    [
        ("F.csv", "F"),
        ("F_prices.csv", "F"),
        ("F (1).csv", "F"),
        ("BRK-B daily prices 2020-2024.csv", "BRK-B"),
        ("daily_adjusted_IBM.csv", "IBM"),
        ("AAPL-history.csv", "AAPL"),
        ("ibm_us_d.csv", "IBM"),
        ("brk-b.us.txt", "BRK-B"),
        ("Download Data - STOCK_US_XNYS_HAL.csv", "HAL"),
        ("HAL_US_Equity_px.csv", "HAL"),
        ("yahoo/HP.csv", "HP"),
        ("yahoo/hal.csv", "HAL"),
        ("listd_prices.csv", "LISTD"),
        ("HistoricalQuotes.csv", None),
        ("HistoricalData_1700000000.csv", None),
        ("HP.csv", None),
        ("ford.csv", None),
        ("apple_stock.csv", None),
        ("F_vs_GM.csv", None),
        ("yahoo/data.csv", None),
        ("Large US Equity.csv", None),
        ("BTC-USD.csv", None),
    ],
)
def test_a_files_name_gives_a_ticker_only_where_one_is_plainly_there(name, ticker):
    reading = read(SHARE, name, issuers=["LISTD"])
    assert tickers(reading) == ({ticker} if ticker else set())
    assert ('security = "?"' in messages(reading)) == (ticker is None)
    assert tickers(read(SHARE, name, security="ZZ")) == {"ZZ"}


def test_a_tab_names_its_security_only_plainly_and_old_aliases_and_hints_still_do():
    rows = [["Date", "PX_LAST"], *([day, 80] for day in DAYS)]
    book = workbook(Ford=rows, GM=rows, **{"Price data": rows})
    assert not read(book).tables
    assert 'securities."Ford" = "?"' in messages(read(book))
    assert 'tabs."Price data".security = "?"' in messages(read(book))
    assert tickers(read(book, kind="cds", aliases={"Price data": "T"})) == {"FORD", "GM", "T"}


def test_close_alone_makes_no_share_and_a_hint_wins_over_the_layout():
    assert 'kind = "?"' in messages(read(table("Date,Close", 80), "HAL.csv"))
    assert list(read(table("Date,Close", 80), "yahoo/HAL.csv").tables) == ["raw.prices"]
    assert list(read(table("Date,Close", 80), "HAL_cds.csv").tables) == ["raw.cds_quotes"]
    assert list(read(table("Date,Close", 80), "HAL_cds_10Y.csv").tables) == ["raw.cds_tenors"]
    assert list(read(SHARE, "yahoo/HAL.csv", kind="cds").tables) == ["raw.cds_quotes"]


def test_words_in_capitals_among_fields_are_no_tickers_and_low_among_tickers_is_one():
    reading = read(table("DATE,RSI,CLOSE,VOLUME,LOW", 55, 41.5, 900, 40), "HAL.csv")
    assert tickers(reading) == {"HAL"}
    assert "does not read them: RSI, LOW." in messages(reading)
    assert tickers(read(table("Date,HD,LOW", 300, 200), kind="equity")) == {"HD", "LOW"}
    assert tickers(read(table("Price,Close,Volume\nTicker,LOW,LOW\nDate,,", 200, 900))) == {"LOW"}


def test_rates_and_indices_beside_tickers_are_not_loaded_as_issuers():
    reading = read(table("Date,SOFR,SP500,RF,HAL,DGS10", 5.3, 5100, 0.05, 80, 4.2), kind="cds")
    assert tickers(reading) == {"HAL", "DGS10"}
    assert "SOFR, SP500: a FRED series that the pipeline does not use" in messages(reading)
    assert "RF: too small" in messages(reading)


@pytest.mark.parametrize(
    "name",
    [
        "CDX IG CDSI GEN 5Y PRC Corp",
        "CDX.NA.IG.HVOL",
        "HAL CDS USD SR 5Y D14 PRC Corp",
    ],
)
def test_prices_and_parts_of_the_index_are_not_its_spread(name):
    for text in (table(f"Date,{name}", 101.5), table("date,ticker,cds_spread_bp", name, 101.5)):
        assert not read(text).tables
        assert f"{name}: not the spread" in messages(read(text))


@pytest.mark.parametrize("name", ["CDX IG CDSI GEN 5Y SPRD Corp", "CDX.NA.IG", "CDX IG CDSI S41 5Y Corp"])
def test_the_index_itself_loads(name):
    assert tickers(read(table(f"Date,{name}", 55))) == {"CDX IG"}


@pytest.mark.parametrize(
    ("name", "time", "currency"),
    [
        ("HAL.csv", " 00:00:00-05:00", None),
        ("HAL.csv", " 04:00:00+00:00", None),
        ("HAL.csv", " 00:00:00+01:00", "?"),
        ("HAL.csv", " 18:30:00+00:00", "?"),
        ("BRK.B.csv", "", None),
        ("VOD.L.csv", "", "GBp"),
        ("7203.T.csv", "", "JPY"),
        ("RELIANCE.NS.csv", "", "INR"),
        ("ZORB.ZZ.csv", "", "?"),
        ("vod_uk_d.csv", "", "GBp"),
    ],
)
def test_suffixes_and_time_zones_show_a_foreign_listing(name, time, currency):
    text = table("Date,Close,Volume", 40, 900, days=[day + time for day in DAYS])
    if currency == "?":
        assert (read(text, name).tables, 'currency = "?"' in messages(read(text, name))) == ({}, True)
    else:
        assert read(text, name).tables["raw.prices"]["currency"][0].as_py() == currency
    assert 20 in values(read(text, name, usd_rate=0.5), "raw.prices").values()


def test_a_currency_is_asked_for_each_unknown_listing_where_dollars_stand_beside_it():
    text = table(",HAL US Equity,T CN Equity", 40, 20).replace("\n", "\nDates,PX_LAST,PX_LAST\n", 1)
    unknown = text.replace("T CN", "T ZZ")
    assert 'currencies."T ZZ Equity" = "?"' in messages(read(unknown))
    hinted = read(unknown, currencies={"T ZZ Equity": "CAD"}).tables["raw.prices"]
    assert set(hinted["currency"].to_pylist()) == {None, "CAD"}
    assert set(values(read(text, usd_rates={"T CN Equity": 0.75}), "raw.prices").values()) == {40, 15}


@pytest.mark.parametrize(
    ("header", "days", "first_known"),
    [
        ("DATE,DGS10", ["2023-01-01", "2023-02-01", "2023-03-01"], date(2023, 1, 31)),
        ("DATE,DGS10", ["2023-01-01", "2023-04-01", "2023-07-01"], date(2023, 3, 31)),
        ("DATE,DGS10", ["2023-01-06", "2023-01-13", "2023-01-20", "2023-01-27"], date(2023, 1, 6)),
        ("DATE,DGS10", ["2023-01-09", "2023-01-16", "2023-01-23", "2023-01-30"], date(2023, 1, 13)),
        ("DATE,CPIAUCSL", ["2023-01-01", "2023-02-01", "2023-03-01"], date(2023, 1, 1)),
        (
            "Date,Close",
            ["2023-04-01", "2023-05-01", "2023-06-01", "2023-07-01", "2023-07-19"],
            date(2023, 4, 28),
        ),
        ("Date,Close", ["2023-01-09", "2023-01-16", "2023-01-23", "2023-01-30"], date(2023, 1, 13)),
        ("Date,Close", ["2023-01-31", "2023-02-28", "2023-03-31", "2023-04-28"], date(2023, 1, 31)),
    ],
)
def test_a_value_dated_by_its_periods_start_counts_from_its_end(header, days, first_known):
    def first(**hint):
        (rows,) = read(table(header, 7, days=days), "yahoo/HAL.csv", **hint).tables.values()
        return min(rows["date"].to_pylist())

    assert first() == first_known
    assert str(first(dated_by="day")) == days[0]
