"""What Yahoo and FRED are reported to get wrong, each on a loopback server."""

import os
import shutil
import ssl
import subprocess
import sys
import time
import urllib.request

import numpy as np
import pandas as pd
import pytest
import yfinance as yf

from credit_dagster.sources.fred import FredClient
from credit_dagster.sources.network import FeedError
from credit_dagster.sources.yahoo_statements import statements_in
from tests.servers import DAYS, LAST, LINES, SPLIT_ROW, Fred
from tests.sources.evenings import CONTACT, asked, evening, listing
from tests.support import live_home, query, run_stages

pytestmark = pytest.mark.slow
START = DAYS[0].date()
SIGN_IN = (200, "<html>Sign in to this network</html>")


def distort(yahoo, ticker, change):
    """`change(chart, rows)` edits each reply for the ticker. `rows` gives the row of each day in it."""
    true_chart = type(yahoo).chart

    def chart(asked_for, query):
        reply = true_chart(yahoo, asked_for, query)
        if asked_for == ticker and change:
            change(reply, DAYS.searchsorted(pd.to_datetime(reply["timestamp"], unit="s").normalize()))
        return reply

    yahoo.chart = chart


def scale(chart, factors, names=("close", "adjclose")):
    for name in names:
        values = chart["indicators"]["adjclose" if name == "adjclose" else "quote"][0]
        values[name] = [
            None if np.isnan(each) else each for each in (np.array(values[name]) * factors).tolist()
        ]


def returns(home, ticker):
    run_stages(home, "staging.prices")
    return query(home, f"FROM staging.prices WHERE ticker = '{ticker}' ORDER BY date").set_index("date")


def test_when_fred_refuses_keyless_downloads_the_yields_come_from_yahoo(live, yahoo, fred):
    listing(live, "BBB")
    yahoo.tickers += ("^IRX", "^FVX", "^TNX")
    fred.fault_now = lambda path: 403
    assert "set FRED_API_KEY" in evening(live)
    run_stages(live, "staging.macro")
    rate = query(live, f"FROM staging.macro WHERE date = '{LAST}'")["risk_free_rate"].item()
    assert rate == pytest.approx(yahoo.traded("^IRX")[0][-2] / 100, rel=0.03)


@pytest.mark.parametrize("contact", [CONTACT, ""])
def test_a_failing_firms_ticker_is_followed_when_it_gains_a_q(live, yahoo, sec, contact):
    listing(live, "BBB")
    yahoo.visible -= 10
    evening(live, contact)
    yahoo.visible, yahoo.aliases, sec.symbols = len(DAYS), {"BBBQ": "BBB", "BBB": "GONE"}, {"BBB": ["BBBQ"]}
    assert "Yahoo prices" not in evening(live, contact)
    np.testing.assert_allclose(
        returns(live, "BBB")["price_return"][-20:], np.diff(np.log(yahoo.traded("BBB")[0]))[-20:], atol=1e-6
    )


def test_a_q_symbol_with_another_past_is_not_followed(live, yahoo):
    listing(live, "BBB")
    yahoo.visible -= 10
    evening(live)
    yahoo.visible, yahoo.aliases = len(DAYS), {"BBBQ": "SPY", "BBB": "GONE"}
    assert "Yahoo prices for BBB" in evening(live)
    assert returns(live, "BBB").index[-1] == DAYS[-11]


@pytest.mark.parametrize("fault", ["sign-in page", "404", "no currency"])
def test_one_bad_evening_buries_no_ticker(live, yahoo, fault):
    listing(live, "BBB")
    yahoo.faults["chart/BBB"] = {"sign-in page": [SIGN_IN] * 99, "404": [404] * 99}.get(fault, [])
    yahoo.listings["BBB"] = {"currency": None}
    assert "Yahoo prices for BBB" in evening(live)
    yahoo.faults, yahoo.listings = {}, {}
    assert "Yahoo prices" not in evening(live)
    assert returns(live, "BBB").index[-1] == DAYS[-1]


def test_a_ticker_is_left_alone_after_three_evenings_without_it(live, yahoo, sec, wait):
    listing(live, "AAA", "GONE")
    for _ in range(3):
        faults = evening(live, CONTACT)
        assert "Yahoo prices for GONE: unknown to Yahoo" in faults
        assert "SEC cik for GONE: not in the SEC's list" in faults
        wait(days=1)
    yahoo.requests.clear()
    sec.requests.clear()
    assert "GONE" not in evening(live, CONTACT) + "".join(yahoo.requests)
    assert not asked(sec.requests, "company_tickers")


@pytest.mark.parametrize(
    "change",
    [
        lambda chart, rows: scale(chart, np.where(rows == SPLIT_ROW, np.nan, 1), ("open", "high", "low", "close", "adjclose")),
        lambda chart, rows: scale(chart, np.where(rows < SPLIT_ROW, 4, 1)),
    ],
    ids=["on a day with no price", "listed and not applied"],
)  # fmt: skip
def test_a_split_is_kept_and_applied(live, yahoo, change):
    listing(live, "AAA")
    distort(yahoo, "AAA", change)
    evening(live, CONTACT)
    assert returns(live, "AAA")[["price_return", "total_return"]].abs().max(axis=None) < 0.1
    run_stages(live, "intermediate.issuer_days")
    caps = query(live, "FROM intermediate.issuer_days").set_index("date")["equity_value_mm"][DAYS[[-30, -1]]]
    np.testing.assert_allclose(caps, np.prod(yahoo.traded("AAA"), axis=0)[[-30, -1]] / 1e6, rtol=1e-6)


@pytest.mark.parametrize(
    ("factor", "names"), [(100, ("close", "adjclose")), (0.01, ("close", "adjclose")), (0.3, ("adjclose",))]
)
def test_wrong_prices_are_withheld_flagged_and_fetched_again_until_repaired(live, yahoo, factor, names):
    listing(live, "BBB")
    distort(
        yahoo,
        "BBB",
        lambda chart, rows: scale(chart, np.where(abs(rows - len(DAYS) + 60) < 3, factor, 1), names),
    )
    evening(live)
    run_stages(live, "marts.data_quality")
    assert returns(live, "BBB")[["price_return", "total_return"]].abs().max(axis=None) < 0.1
    flags = "FROM marts.data_quality WHERE flag = 'unit_jump' ORDER BY date"
    assert query(live, flags)["date"][0] == DAYS[-62]
    distort(yahoo, "BBB", None)
    evening(live)
    run_stages(live, "marts.data_quality")
    assert query(live, flags).empty


def test_a_history_of_one_day_is_fetched_again(live, yahoo):
    listing(live, "BBB")
    true_chart = yahoo.chart
    yahoo.chart = lambda ticker, query: true_chart(ticker, {} if ticker == "BBB" else query)
    evening(live)
    assert len(returns(live, "BBB")) == 1
    yahoo.chart = true_chart
    evening(live)
    assert len(returns(live, "BBB")) > 400


def edit_statements(yahoo, change):
    true_series = type(yahoo).series
    yahoo.series = lambda ticker, query: change(true_series(yahoo, ticker, query))


def test_a_partial_quarter_is_filled_in_from_the_day_that_the_rest_is_seen(live, yahoo, wait):
    def without_the_last_debt(found):
        for each in found:
            each.get("quarterlyLongTermDebt", [0]).pop()
        return found

    listing(live, "BBB")
    debts = "FROM raw.statements WHERE field = 'BS_LT_BORROW' AND months = 3 ORDER BY date"
    edit_statements(yahoo, without_the_last_debt)
    evening(live)
    edit_statements(yahoo, list)
    wait(days=8)
    evening(live)
    run_stages(live, "staging.statement_lines")
    assert query(live, debts)["published"].notna().tolist() == [False, False, False, True]


def test_annual_statements_are_kept_when_there_are_no_quarters_and_leases_are_no_debt(
    live, yahoo, monkeypatch
):
    listing(live, "BBB")
    monkeypatch.delitem(LINES, "LongTermDebt")
    monkeypatch.setitem(LINES, "LongTermDebtAndCapitalLeaseObligation", 10e9)
    monkeypatch.setitem(LINES, "LongTermCapitalLeaseObligation", 2e9)
    edit_statements(yahoo, lambda found: [each for each in found if "quarterly" not in str(each["meta"])])
    assert "Yahoo" not in evening(live).replace("Yahoo's statements serve", "")
    run_stages(live, "intermediate.statements")
    assert set(query(live, "FROM intermediate.statements")["long_debt_mm"]) == {8000}


def test_a_limit_stops_yahoo_for_as_long_as_it_asks(live, yahoo, wait):
    listing(live, "AAA", "BBB")
    yahoo.fault_now = lambda path: (429, "Too Many Requests", ("Retry-After", "900"))
    assert "rate limited" in evening(live)
    assert "asked us to stay away" in evening(live)
    assert len(yahoo.requests) == 1
    yahoo.fault_now = lambda path: None
    wait(seconds=901)
    assert "not downloaded" not in evening(live)


def test_a_short_retry_after_is_waited_out(config, fred):
    fred.faults["DGS1"], began = [(429, "", ("Retry-After", "1"))], time.monotonic()
    assert len(FredClient(config).observations("DGS1", START)) == len(DAYS)
    assert time.monotonic() - began > 1


def test_a_service_that_hangs_is_left_at_its_deadline(tmp_path, config, yahoo, fred, sec):
    home = live_home(tmp_path / "home", config.model_copy(update={"deadline_seconds": 0.9}))
    listing(home, "AAA,1", "BBB,2", header="ticker,cik")
    for server in (yahoo, fred, sec):
        server.fault_now = lambda path: "hang"
    assert evening(home, CONTACT).count("no answer (Timeout)") == 3
    assert [len(server.requests) for server in (yahoo, fred, sec)] == [2, 2, 2]


def test_a_reply_that_is_cut_short_is_asked_for_again(live, yahoo, fred, sec):
    listing(live, "BBB")
    yahoo.faults["chart/BBB"], fred.faults["DGS5"], sec.faults["companyfacts"] = ["cut"], ["cut"], ["cut"]
    assert "not downloaded" not in evening(live, CONTACT)
    assert not (yahoo.faults["chart/BBB"] or fred.faults["DGS5"] or sec.faults["companyfacts"])


def test_a_corrupt_time_zone_cache_is_rebuilt(live):
    """In a process of its own, since yfinance opens its cache once."""
    (live.state / "yahoo").mkdir(parents=True)
    (live.state / "yahoo/tkr-tz.db").write_bytes(b"not a database" * 500)
    command = [sys.executable, "-m", "credit_dagster", "init", "BBB", "--home", str(live.root)]
    subprocess.run(command, check=True, capture_output=True)
    assert "BBB Inc." in (live.inbox / "issuers.csv").read_text()


def test_a_fred_key_and_a_proxy_leave_no_global_state(config, fred, monkeypatch):
    monkeypatch.setenv("HTTPS_PROXY", fred.url)
    monkeypatch.delenv("HTTP_PROXY", raising=False)
    monkeypatch.setattr(urllib.request, "_opener", None)
    assert len(FredClient(config, "abc123").observations("DGS1", START)) == len(DAYS)
    assert urllib.request._opener is None


def test_an_endless_reply_is_refused(config, fred, monkeypatch):
    monkeypatch.setattr("credit_dagster.sources.network.MOST_BYTES", 1000)
    with pytest.raises(FeedError, match="the reply is over"):
        FredClient(config).observations("DGS1", START)


NO_SYSTEM_CERTIFICATES = """
import certifi, datetime, ssl, sys
certifi.where = lambda: sys.argv[1]
ssl.get_default_verify_paths = lambda: ssl.DefaultVerifyPaths(*[None] * 6)
from credit_dagster.settings import Feeds
from credit_dagster.sources.fred import FredClient
FredClient(Feeds(fred_csv_url=sys.argv[2], attempts=1)).observations("DGS1", datetime.date(2020, 1, 1))
"""


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl")
def test_certifi_serves_where_python_has_no_certificates(tmp_path):
    certificate, key = tmp_path / "certificate.pem", tmp_path / "key.pem"
    make = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    subprocess.run([*make.split(), "-out", certificate, "-keyout", key], check=True, capture_output=True)
    context, fred = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER), Fred()
    context.load_cert_chain(certificate, key)
    fred.http.socket = context.wrap_socket(fred.http.socket, server_side=True)
    environment = {
        name: value for name, value in os.environ.items() if not name.endswith(("CERT_FILE", "CA_BUNDLE"))
    }
    with fred:
        command = [
            sys.executable,
            "-c",
            NO_SYSTEM_CERTIFICATES,
            certificate,
            f"https{fred.url[4:]}/graph.csv",
        ]
        subprocess.run(command, env=environment, check=True)
    assert len(fred.served) == 1


def test_prices_come_while_the_request_for_a_cookie_hangs(live, yahoo):
    listing(live, "AAA", "BBB")
    yahoo.fault_now = lambda path: None if "/finance/" in path else "hang"
    yf.data.YfData()._set_cookie_strategy("csrf")  # This drops what earlier tests were given.
    assert "Yahoo prices" not in evening(live)
    assert returns(live, "BBB").index[-1] == DAYS[-1]
    assert 1 <= sum("/finance/" not in path for path in yahoo.requests) <= 2


def test_a_point_with_no_value_loses_no_other():
    point = {"asOfDate": "2023-12-31", "currencyCode": "USD"}
    series = {"annualTotalAssets": [point | {"reportedValue": {"raw": 9e9}}], "annualCurrentDebt": [point]}
    assert statements_in({"timeseries": {"result": [series]}}, str)["BS_TOT_ASSET"].tolist() == [9000]


@pytest.mark.parametrize(
    ("symbol", "name", "is_used"),
    [
        ("BBBBP", "BBB Inc.", False),
        ("BBB-PA", "BBB Inc.", False),
        ("BBC", "BBB Inc. 6.5% Notes", False),
        ("BBC", "BBB Inc.", True),
    ],
)
def test_only_a_common_share_stands_in_for_a_ticker_and_it_is_named(live, yahoo, sec, symbol, name, is_used):
    listing(live, "BBB")
    sec.symbols["BBB"], yahoo.aliases = [symbol], {symbol: "BBB", "BBB": "GONE"}
    yahoo.listings["BBB"] = {"longName": name}
    assert (f"BBB is priced by Yahoo's {symbol}" in evening(live, CONTACT)) == is_used
    assert (len(returns(live, "BBB")) > 0) == is_used


def test_a_home_listings_count_is_checked_against_yahoos_market_cap(live, yahoo):
    listing(live, "BBB")
    price = yahoo.traded("BBB")[0][-1]
    yahoo.profiles["BBB"] = {"regularMarketPrice": price, "marketCap": 2.5e8 * price, "currency": "USD"}
    evening(live)
    run_stages(live, "intermediate.issuer_days")
    found = query(live, f"SELECT equity_value_mm FROM intermediate.issuer_days WHERE date = '{LAST}'")
    assert found.iloc[0, 0] == pytest.approx(250 * price)


def test_the_secs_refusal_of_an_undeclared_tool_asks_for_the_contact(live, sec):
    listing(live, "BBB")
    sec.fault_now = lambda path: (
        403,
        "<title>Request Rate Threshold Exceeded</title>an Undeclared Automated Tool",
    )
    assert "check that the contact" in evening(live, CONTACT)
    sec.fault_now = lambda path: None
    assert "SEC" not in evening(live, CONTACT)


def test_a_currency_that_joined_the_euro_gets_the_euros_rates(live, yahoo, ecb):
    listing(live, "BBB")
    yahoo.listings["BBB"], ecb.per_euro = {"currency": "HRK"}, {"USD": 1.25}
    assert "exchange rate" not in evening(live)
    assert returns(live, "BBB")["usd_rate"].iloc[-1] == pytest.approx(1.25 / 7.5345)
