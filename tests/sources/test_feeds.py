"""The real fredapi and yfinance clients, against loopback servers."""

import json
import traceback
from datetime import date

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from credit_dagster.cli import main
from credit_dagster.ingest.files import ingest
from credit_dagster.ingest.fred_feed import download_fred
from credit_dagster.ingest.yahoo_feed import download_yahoo
from credit_dagster.orchestration.resources import open_runner
from credit_dagster.securities import BOND_INDEX, TREASURY_YEARS
from credit_dagster.sources.fred import FredClient
from credit_dagster.sources.network import FeedError
from credit_dagster.sources.yahoo import YahooClient, market_caps_mm
from tests.servers import DAYS, LAST, SPLIT_ROW
from tests.support import REAL_DATA, live_home, needs_real_data, put, query, run_stages

KEY = "abcdef0123456789abcdef0123456789"
START = DAYS[0].date()


def refresh(home, config, key="", table="marts.kmv"):
    put(home, {"issuers.csv": "ticker\nAAA\n"})
    with open_runner(home) as runner:
        download_fred(runner, home, FredClient(config, key))
        download_yahoo(runner, home, YahooClient(config, home.state / "yahoo"))
    run_stages(home, table)


@pytest.mark.slow
def test_init_then_run_is_the_whole_set_up_and_the_key_is_never_written(
    tmp_path, config, yahoo, fred, monkeypatch
):
    monkeypatch.setenv("FRED_API_KEY", KEY)
    del fred.vintages["DPRIME"]
    home = live_home(tmp_path / "home", config)
    assert CliRunner().invoke(main, ["init", "aaa", "BBB", "NOPE", "--home", str(home.root)]).exit_code == 0
    result = CliRunner().invoke(main, ["run", "--home", str(home.root)])
    assert result.exit_code == 0, result.output
    assert "Yahoo prices for NOPE: unknown to Yahoo (HTTP 404)" in result.output
    assert "FRED values for DPRIME" in result.output
    assert result.output.count("credit init --contact") == 1
    assert "AAA,AAA Inc.,Energy" in (home.inbox / "issuers.csv").read_text()
    last = query(
        home,
        f"FROM marts.kmv JOIN marts.credit_states USING (date, ticker) WHERE date = '{LAST}' ORDER BY ticker",
    )
    assert last["status"].tolist() == ["ok", "ok"]
    lines = query(home, "SELECT DISTINCT liabilities_mm, cash_mm FROM intermediate.statements")
    assert lines.values.tolist() == [[17_000, 3000]]
    assert last["equity_value_mm"].tolist() == pytest.approx(
        [np.prod(yahoo.traded(t), axis=0)[-1] / 1e6 for t in ("AAA", "BBB")]
    )
    assert last["default_point_mm"].tolist() == [5000, 5000]
    assert last["uses_defaults"].all()
    assert any(KEY in request for request in fred.requests)
    assert KEY not in result.output
    assert not [path for path in home.root.rglob("*") if path.is_file() and KEY.encode() in path.read_bytes()]


def test_a_split_and_a_dividend_between_runs_give_the_same_as_one_fresh_download(tmp_path, config, yahoo):
    stored, fresh = live_home(tmp_path / "stored", config), live_home(tmp_path / "fresh", config)
    yahoo.visible = SPLIT_ROW - 1
    refresh(stored, config)
    yahoo.visible = len(DAYS)
    refresh(stored, config)
    assert query(stored, "FROM feeds.yahoo WHERE ticker = 'AAA' AND part = 'prices'")["new_rows"][0] == 6
    refresh(fresh, config)
    sql = "SELECT price_return, total_return, equity_value_mm FROM staging.prices JOIN marts.kmv USING (date, ticker) ORDER BY date"
    pd.testing.assert_frame_equal(query(stored, sql), query(fresh, sql), rtol=1e-9, atol=1e-12)
    assert query(stored, sql)["price_return"].abs().max() < 0.1
    assert query(stored, sql)["equity_value_mm"].notna().sum() > 300
    files = sorted(stored.feeds.rglob("*.csv"))
    refresh(stored, config)
    assert sorted(stored.feeds.rglob("*.csv")) == files


@pytest.mark.parametrize("key", ["", KEY])
def test_a_revised_yield_wins_but_revised_cpi_leaves_the_past_alone(tmp_path, config, fred, key):
    home = live_home(tmp_path / "home", config)
    refresh(home, config, key, "staging.macro")
    before = query(home, "FROM staging.macro ORDER BY date")
    fred.vintages["DGS1"].append((DAYS[-3], DAYS[-1], 5.0))
    fred.vintages["CPIAUCSL"].append((fred.vintages["CPIAUCSL"][-3][0], pd.Timestamp(date.today()), 999))
    refresh(home, config, key, "staging.macro")
    after = query(home, "FROM staging.macro ORDER BY date")
    assert np.flatnonzero(after["risk_free_rate"] != before["risk_free_rate"]).tolist() == [len(after) - 2]
    pd.testing.assert_series_equal(after["inflation"][:-1], before["inflation"][:-1])
    assert len(query(home, "FROM raw.macro WHERE value = 999 AND published IS NOT NULL")) == 1
    release_days = after["date"][after["inflation"].diff().abs() > 0].dt.day
    assert (release_days < 15).all() if key else (release_days >= 15).all()


def test_the_whole_curve_is_downloaded_once_there_are_bonds_and_the_index_may_be_lacking(
    tmp_path, config, fred
):
    home, curve = live_home(tmp_path / "home", config), set(TREASURY_YEARS)
    fred.vintages = dict.fromkeys(curve, fred.vintages["DGS5"]) | fred.vintages

    def stored_after_a_download():
        with open_runner(home) as runner:
            must_retry = download_fred(runner, home, FredClient(config, KEY))
            assert not must_retry
            ingest(runner, home)
            assert runner.warehouse.frame("FROM feeds.fred WHERE status <> 'ok'").empty
            return set(runner.warehouse.frame("FROM raw.macro")["ticker"])

    put(home, {"issuers.csv": "ticker\nAAA\n"})
    assert stored_after_a_download() & curve == {"DGS1", "DGS5", "DGS10"}
    assert not [request for request in fred.requests if BOND_INDEX in request]
    put(home, {"bond_prices.csv": f"date,cusip,price\n{LAST},345370CR9,99.5\n"})
    assert stored_after_a_download() >= curve
    fred.vintages[BOND_INDEX] = [(day, day, 1.2) for day in DAYS]
    assert BOND_INDEX in stored_after_a_download()


@pytest.mark.parametrize(
    ("fault", "message"), [(429, "rate limited"), (500, "HTTP 500"), ("hang", "(?i)timeout")]
)
@pytest.mark.parametrize("service", ["yahoo", "fred", "fred without a key"])
@pytest.mark.slow
def test_passing_faults_are_retried_and_lasting_ones_reported(
    tmp_path, config, yahoo, fred, service, fault, message
):
    def fetch():
        if service == "yahoo":
            return YahooClient(config, tmp_path).prices("AAA", START, LAST)
        return FredClient(config, KEY * (service == "fred")).observations("DGS1", START)

    assert len(fetch()) == len(DAYS)
    faults = (yahoo if service == "yahoo" else fred).faults
    faults["period1" if service == "yahoo" else "DGS1"] = queue = [fault] * 2
    assert len(fetch()) == len(DAYS)
    queue += [fault] * 20
    with pytest.raises(FeedError, match=message) as caught:
        fetch()
    assert caught.value.transient
    assert KEY not in "".join(traceback.format_exception(caught.value))


def test_a_malformed_key_is_refused_without_being_shown(config):
    with pytest.raises(FeedError) as caught:
        FredClient(config, f"{KEY} x").observations("DGS1", START)
    assert KEY not in str(caught.value) + repr(FredClient(config, KEY))


def test_a_failed_download_keeps_what_is_stored(tmp_path, config, yahoo):
    home = live_home(tmp_path / "home", config)
    yahoo.visible -= 1
    refresh(home, config)
    before = query(home, "FROM staging.prices ORDER BY ALL")
    yahoo.faults["/chart/"] = [500] * 99
    refresh(home, config)
    assert set(query(home, "FROM feeds.yahoo WHERE part = 'prices'")["status"]) == {"unavailable"}
    pd.testing.assert_frame_equal(query(home, "FROM staging.prices ORDER BY ALL"), before)


@pytest.mark.parametrize(
    ("ratio", "counts", "caps"),
    [
        (4, {1: 1, 3: 1, 4: 4}, [100, 100, 100]),  # A count lags the split.
        (10, {0: 1, 1: 10, 3: 10}, [250, 250, 250]),  # A count leads it.
        (1.253, {1: 4, 3: 4, 4: 4}, [125.3, 100, 100]),  # A spin-off.
        (0, {0: 1, 1: 1, 4: 10}, [25, 25]),  # The prices do not show the split yet.
    ],
)
def test_share_counts_are_put_on_the_basis_of_the_prices(ratio, counts, caps):
    prices = pd.DataFrame({"Close": 25.0, "Stock Splits": [0, 0, ratio, 0, 0]}, index=DAYS[:5])
    shares = 1e6 * pd.Series(list(counts.values()), index=DAYS[list(counts)])
    assert market_caps_mm(prices, shares).tolist() == pytest.approx(caps)


@needs_real_data
def test_yahoos_recorded_replies(tmp_path, config, yahoo):
    def recorded(path, query, body):
        def reply(name):
            return json.loads((REAL_DATA / f"replies/yahoo_{name}_aapl.json").read_text())

        if "/timeseries/" not in path:
            return 200, reply("chart") if "/chart/" in path else "crumb"
        series = [
            each for name in ("balance_sheet", "income") for each in reply(name)["timeseries"]["result"]
        ]
        return 200, {"timeseries": {"result": series, "error": None}}

    yahoo.respond = recorded
    client = YahooClient(config, tmp_path)
    prices = client.prices("AAPL", date(2020, 8, 31), date(2020, 11, 6))
    assert (len(prices), prices["Stock Splits"].max()) == (49, 4)
    quarter = client.statements("AAPL").query("months == 3").set_index("period_end").loc["2024-12-31"]
    assert quarter["SALES_REV_TURN"] == 124_300
    assert 90_000 < quarter["BS_ST_BORROW"] + quarter["BS_LT_BORROW"] < 110_000
