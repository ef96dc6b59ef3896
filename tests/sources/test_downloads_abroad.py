"""Listings outside the US, against loopback servers and Yahoo's recorded replies."""

import json
from datetime import date

import numpy as np
import pandas as pd
import pytest

from credit_dagster.sources.yahoo import YahooClient
from credit_dagster.sources.yahoo_statements import statements_in
from tests.servers import DAYS, LAST
from tests.sources.evenings import asked, evening, listing
from tests.support import REAL_DATA, credit, needs_real_data, query, run_stages

ABROAD = {
    "BEE.L": ("GBp", "Europe/London", "GBP"),
    "CEE.DE": ("EUR", "Europe/Berlin", "USD"),
    "1234.T": ("JPY", "Asia/Tokyo", "JPY"),
}


@pytest.fixture
def world(yahoo, fred):
    yahoo.tickers += (*ABROAD, "TWD=X", "DEE")
    for ticker, (quoted_in, zone, reports_in) in ABROAD.items():
        yahoo.listings[ticker] = {"currency": quoted_in, "exchangeTimezoneName": zone}
        yahoo.profiles[ticker] = {"financialCurrency": reports_in}
    yahoo.half_yearly.add("BEE.L")
    months = pd.date_range(DAYS[0], DAYS[-1] - pd.Timedelta(days=50), freq="MS")
    for area in ("GB", "EZ", "DE", "JP"):
        fred.vintages[f"IR3TIB01{area}M156N"] = [
            (month, month + pd.Timedelta(days=45), 1.0) for month in months
        ]
    return yahoo


def market_cap(yahoo, ticker):
    return np.prod(yahoo.traded(ticker), axis=0)[-1] / 1e6


@pytest.mark.slow
def test_new_york_london_frankfurt_and_tokyo_go_from_init_to_a_report(live, world, ecb):
    credit(live, "init", "BBB", "BEE LN Equity", "cee.de", "1234.T")
    assert "BEE.L,BEE.L Inc.,Energy,GB" in (live.inbox / "issuers.csv").read_text()
    assert "not downloaded" not in credit(live, "run")
    last = query(live, f"FROM marts.kmv WHERE date = '{LAST}'").set_index("ticker")
    pound, euro, yen = 1.25 / 0.8, 1.25, 1.25 / 150
    for ticker, price_rate, statement_rate in (("BBB", 1, 1), ("BEE.L", pound / 100, pound), ("CEE.DE", euro, 1), ("1234.T", yen, yen)):  # fmt: skip
        assert last.loc[ticker, "status"] == "ok"
        assert last.loc[ticker, "equity_value_mm"] == pytest.approx(market_cap(world, ticker) * price_rate)
        assert last.loc[ticker, "default_point_mm"] == pytest.approx(5000 * statement_rate)
    assert last.loc["BEE.L", "risk_free_rate"] == pytest.approx(0.01, abs=1e-4)
    assert "non-US" in (live.report / "index.html").read_text()
    assert sorted(asked(ecb.requests, "EXR")) == [f"D.{code}.EUR.SP00.A" for code in ("GBP", "JPY", "USD")]


def test_a_us_list_asks_for_no_exchange_rate(live, yahoo, fred, ecb):
    listing(live, "AAA")
    evening(live)
    assert not ecb.requests
    assert not [request for request in fred.requests + yahoo.requests if any(word in request for word in ("DEX", "IR3", "=X", "%3DX"))]  # fmt: skip


def test_fred_stands_in_for_the_ecb_and_yahoo_for_both(live, world, fred, ecb):
    listing(live, "1234.T", "DEE")
    world.profiles["DEE"] = {"financialCurrency": "TWD"}
    ecb.faults["EXR"] = [(200, "<html>Maintenance")] * 9
    fred.vintages["DEXJPUS"] = [(day, day, 140.0) for day in DAYS]
    assert "ECB rates for JPY, USD: the reply is not laid out as the ECB's are" in evening(live)
    run_stages(live, "staging.currencies")
    sources = query(live, "SELECT DISTINCT currency, source FROM staging.exchange_rates ORDER BY 1")
    assert sources.values.tolist() == [["JPY", "FRED"], ["TWD", "YAHOO"]]
    assert query(live, "SELECT max(observed_on) FROM staging.exchange_rates WHERE currency = 'TWD'").iloc[0, 0].date() < LAST  # fmt: skip


@pytest.mark.parametrize(("shares_per_receipt", "given"), [(1, ""), (5, ""), (5, "5")])
def test_a_receipts_market_cap_is_not_its_ratio_times_too_large(live, world, shares_per_receipt, given):
    listing(live, f"DEE,{given}", header="ticker,adr_ratio")
    price, cap = world.traded("DEE")[0][-1], market_cap(world, "DEE") / shares_per_receipt
    world.profiles["DEE"] = {"country": "Taiwan", "regularMarketPrice": price, "marketCap": cap * 1e6, "currency": "USD"}  # fmt: skip
    evening(live)
    run_stages(live, "intermediate.issuer_days")
    found = query(live, f"SELECT equity_value_mm FROM intermediate.issuer_days WHERE date = '{LAST}'")
    assert found.iloc[0, 0] == pytest.approx(cap)


def test_half_years_filed_as_quarters_give_balance_sheets_and_trailing_sums():
    def series(name, period, **by_day):
        points = [{"asOfDate": day[1:], "periodType": period, "currencyCode": "GBP", "reportedValue": {"raw": value * 1e6}} for day, value in by_day.items()]  # fmt: skip
        return {name: [None, *points]}

    result = [
        series("annualTotalAssets", "12M", _20231231=900),
        series("quarterlyTotalAssets", "3M", _20231231=900, _20240630=950),
        series("quarterlyTotalRevenue", "3M", _20240630=260),
        series("trailingTotalRevenue", "TTM", _20240630=510),
    ]
    rows = statements_in({"timeseries": {"result": result}}, None).query("period_end > '2024-01-01'").set_index("months")  # fmt: skip
    assert rows["BS_TOT_ASSET"].dropna().to_dict() == {6: 950}
    assert rows["SALES_REV_TURN"].dropna().to_dict() == {12: 510}


def recorded(yahoo, word, name):
    yahoo.faults[word] = [(200, json.loads(next(REAL_DATA.glob(f"replies/yahoo_{name}*")).read_text()))] * 9


@needs_real_data
@pytest.mark.parametrize(("ticker", "currency", "revenue"), [("SPOT", "EUR", 3671), ("AZT.OL", "NOK", 28.38), ("ORSTED.CO", "DKK", 4208)])  # fmt: skip
def test_recorded_statements_have_their_own_currency_and_size(
    yahoo, config, tmp_path, ticker, currency, revenue
):
    recorded(yahoo, "timeseries", f"fundamentalsTimeSeries-{ticker}")
    rows = YahooClient(config, tmp_path).statements(ticker)
    assert (set(rows["currency"]), set(rows["months"])) == ({currency}, {3})
    assert rows["SALES_REV_TURN"].iloc[-1] == pytest.approx(revenue)


@needs_real_data
@pytest.mark.parametrize(("ticker", "currency", "first_day"), [("OCDO.L", "GBp", "2020-01-02"), ("AZT.OL", "NOK", "2020-01-02"), ("WSU.DE", "EUR", "2023-08-04")])  # fmt: skip
def test_recorded_prices_keep_their_currency_and_local_day(
    yahoo, config, tmp_path, ticker, currency, first_day
):
    recorded(yahoo, "chart", f"chart-{ticker}")
    prices = YahooClient(config, tmp_path).prices(ticker, date.fromisoformat(first_day), LAST)
    assert (prices["Currency"].iloc[0], prices.index[0]) == (currency, pd.Timestamp(first_day))


@needs_real_data
def test_londons_recorded_market_cap_is_in_pounds_and_its_price_in_pence(yahoo, config, tmp_path):
    reply = json.loads((REAL_DATA / "replies/yahoo_quoteSummary-price-OCDO.L.json").read_text())
    yahoo.tickers, yahoo.profiles["OCDO.L"] = ("OCDO.L",), reply["quoteSummary"]["result"][0]["price"]
    assert YahooClient(config, tmp_path).profile("OCDO.L").listed_shares == pytest.approx(823e6, rel=0.01)
