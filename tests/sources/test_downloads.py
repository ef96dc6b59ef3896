"""Whole evenings against loopback servers that limit, fail and change their minds."""

import random
import time
from collections import Counter, deque
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from credit_dagster.cli import main
from tests.servers import DAYS, LAST
from tests.sources.evenings import CONTACT, asked, evening, listing
from tests.support import assert_same_tables, credit, free_port, live_home, put, query, run_stages


@pytest.mark.slow
def test_tickers_alone_give_results_back_to_the_first_filing(live, yahoo, sec, tmp_path):
    live.settings_file.write_text(
        live.settings_file.read_text().replace("history_years = 1.8", "history_years = 0.3")
    )
    sec.notices = [("BBB", "0000000002-99-000001", str(LAST), f"{LAST}T14:00:00.000Z", "8-K", "1.03,9.01")]
    (file := tmp_path / "list.txt").write_text("# Mine\nbbb\n")
    output = credit(live, "init", "AAA", "--contact", CONTACT) + credit(live, "init", str(file), "AAA")
    assert (live.inbox / "issuers.csv").read_text().splitlines()[1:] == [
        "AAA,AAA INC,Utilities,,1",
        "BBB,BBB INC,Utilities,,2",
    ]
    output += credit(live, "run")

    first_filed = sec.firm(1)[1].filings[0][1]
    rows = query(
        live,
        "FROM marts.kmv JOIN marts.credit_states USING (date, ticker) JOIN marts.default_risk USING (date, ticker) WHERE status = 'ok' AND ticker = 'AAA' ORDER BY date",
    )
    assert rows["date"][0] == DAYS[pd.Timestamp(first_filed) < DAYS][0]
    assert rows[["rating", "market_rating"]].notna().all(axis=None)
    true_caps = pd.Series(np.prod(yahoo.traded("AAA"), axis=0) / 1e6, DAYS)
    np.testing.assert_allclose(rows["equity_value_mm"], true_caps[rows["date"]], rtol=1e-6)
    assert query(live, "FROM marts.alerts WHERE kind = 'bankruptcy_filing'")[
        ["ticker", "date"]
    ].values.tolist() == [["BBB", DAYS[-1]]]
    assert not query(live, "FROM intermediate.issuer_days WHERE in_default").size
    assert not asked(yahoo.requests, "timeseries")
    assert max(Counter(request for request in sec.requests if "CIK" in request).values()) == 1
    assert "With only 2 issuers" in output
    assert "industry code 4911" in (live.report / "issuers/AAA.html").read_text()
    assert "need CDS spreads" in output
    assert "need CDS spreads" in credit(live, "book")
    assert "need CDS spreads" in credit(live, "export", "cds_drift", str(tmp_path / "x.csv"))
    assert sec.agents == {CONTACT}
    assert "suite@" not in output + str(yahoo.agents)
    holders = [path for path in live.root.rglob("*") if path.is_file() and b"suite@" in path.read_bytes()]
    assert holders == [live.sec_contact_file]


@pytest.mark.slow
def test_later_filings_change_no_earlier_row_and_only_they_bring_a_fetch(live, tmp_path, config, sec):
    cut = live_home(tmp_path / "cut", config)
    for home in (live, cut):
        listing(home, "AAA", "BBB")
    evening(live, CONTACT)
    run_stages(live, "marts.default_risk", "marts.credit_states")
    sec.today = day = sec.firm(1)[1].filings[-2][1] - timedelta(days=1)
    evening(cut, CONTACT)
    run_stages(cut, "marts.default_risk", "marts.credit_states")
    assert_same_tables(live, cut, through=day + timedelta(days=1), least_rows=2000)
    sec.requests.clear()
    evening(cut, CONTACT)
    assert not asked(sec.requests, "companyfacts")
    sec.today = LAST
    evening(cut, CONTACT)
    assert len(asked(sec.requests, "companyfacts")) == 2
    run_stages(cut, "marts.default_risk", "marts.credit_states")
    assert_same_tables(live, cut, through=LAST, least_rows=2000)


def test_a_cik_in_the_list_overrides_the_ticker(live, sec):
    listing(live, "AAA,2", header="ticker,cik")
    evening(live, CONTACT)
    assert set(asked(sec.requests, "json")) == {"CIK0000000002.json"}


@pytest.mark.slow
def test_twenty_requests_a_pass_starve_no_ticker(live, yahoo):
    yahoo.tickers = ("SPY", *(f"T{n:02}" for n in range(12)))
    listing(live, *yahoo.tickers[1:])
    yahoo.fault_now = lambda path: (
        429 if len(asked(yahoo.requests, "/finance/")) > 20 and "/finance/" in path else None
    )
    evening(live)
    assert sorted(asked(yahoo.served, "/chart/")) == sorted(yahoo.tickers)
    for _ in range(6):
        yahoo.requests.clear()
        faults = evening(live)
    assert "not downloaded" not in faults
    assert len(asked(yahoo.served, "/chart/")) == 13
    run_stages(live, "marts.kmv")
    assert len(query(live, f"FROM marts.kmv WHERE date = '{LAST}' AND status = 'ok'")) == 12


@pytest.mark.parametrize("fault", [401, "down"])
def test_a_bad_crumb_and_the_holding_page_are_tried_again_and_bury_no_ticker(live, yahoo, fault):
    listing(live, "AAA")
    yahoo.faults["chart/AAA"] = [fault] * 99
    assert "unknown" not in evening(live)
    yahoo.faults["chart/AAA"] = [fault] * 2
    assert "not downloaded" not in evening(live)
    assert "AAA" in asked(yahoo.served, "/chart/")


@pytest.mark.parametrize(
    ("today", "has_old_prices", "message"),
    [
        ({"instrumentType": "ETF"}, True, "of the type ETF, and no share"),
        ({"firstTradeDate": int(DAYS[300].timestamp())}, True, "after this issuer's prices began"),
        ({"longName": "Zephyr Mining Ltd"}, False, "not 'Alpha Airways Corp'"),
        ({"longName": "Alpha Airways Holdings, Inc."}, True, None),
    ],
)
def test_a_symbol_that_is_now_something_else_is_not_taken(live, yahoo, today, has_old_prices, message):
    listing(live, "AAA,Alpha Airways Corp", header="ticker,name")
    if has_old_prices:
        put(live, {"old.csv": f",AAA US Equity\nDates,PX_LAST\n{DAYS[0].date()},5\n{DAYS[1].date()},5\n"})
    yahoo.listings["AAA"] = today
    faults = evening(live)
    is_stored = any("AAA" in path.read_text() for path in live.feeds.glob("yahoo/*.csv"))
    assert is_stored == (message is None)
    assert (message or "") in faults


def test_what_fred_posts_the_next_day_rewrites_no_evening(live, yahoo, fred):
    listing(live, "BBB")
    rng = np.random.default_rng(0)
    whole = {
        name: [(day, day, level + rng.normal(0, 0.1)) for day, _, level in rows]
        for name, rows in fred.vintages.items()
        if name != "CPIAUCSL"
    }
    fred.vintages |= {name: rows[:-1] for name, rows in whole.items()}
    evening(live)
    run_stages(live, "staging.macro")
    before = query(live, "FROM staging.macro ORDER BY date")
    assert before["vix"].iloc[-1] == round(yahoo.traded("^VIX")[0][-1], 2)
    fred.vintages |= whole
    evening(live)
    run_stages(live, "staging.macro")
    pd.testing.assert_frame_equal(query(live, "FROM staging.macro ORDER BY date"), before)


def test_a_first_run_with_no_network_says_so(tmp_path, config):
    nowhere = f"http://127.0.0.1:{free_port()}"
    urls = dict.fromkeys(("yahoo_url", "sec_url", "fred_api_url", "fred_csv_url"), nowhere)
    home = live_home(tmp_path / "home", config.model_copy(update=urls))
    assert "check the network" in credit(home, "init", "AAA", "--contact", CONTACT)
    result = CliRunner().invoke(main, ["run", "--home", str(home.root)])
    assert result.exit_code == 1
    assert "no answer (ConnectionError); check the network" in result.output.partition("Error: ")[2]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([], "give some tickers"),
        (["A B C"], "is not a ticker"),
        (["no.csv"], "no such file"),
        (["A", "--contact", "me"], "a name and then"),
    ],
)
def test_init_refuses_what_it_cannot_use(live, words, message):
    result = CliRunner().invoke(main, ["init", *words, "--home", str(live.root)])
    assert (result.exit_code, live.inbox.exists()) == (1, False)
    assert message in result.output


def test_init_keeps_what_the_list_already_says(live):
    listing(live, '"Alpha, Inc",AAA US Equity,mine', header="Name,Ticker,Desk")
    credit(live, "init", "aaa,BBB")
    assert (live.inbox / "issuers.csv").read_text().splitlines() == [
        "name,ticker,Desk,sector",
        '"Alpha, Inc",AAA US Equity,mine,',
        "BBB Inc.,BBB,,Energy",
    ]


def limited(per_second, word, seed):
    """Refuses what goes over a rate, and fails one request in fifty."""
    times, rng = deque(maxlen=per_second + 1), random.Random(seed)

    def fault_now(path):
        if word in path:
            times.append(time.monotonic())
            is_over = len(times) > per_second and times[-1] - times[0] < 1
            fault_now.refused += is_over
            return 429 if is_over else 500 if rng.random() < 0.02 else None

    fault_now.refused = 0
    return fault_now


@pytest.mark.slow
def test_500_tickers_complete_with_nothing_fetched_twice(tmp_path, config, yahoo, sec):
    paces = {
        "yahoo_requests_per_second": 40,
        "sec_requests_per_second": 9,
        "timeout_seconds": 30,
        "backoff_seconds": 0.1,
    }
    home, tickers = (
        live_home(tmp_path / "home", config.model_copy(update=paces)),
        [f"T{n:03}" for n in range(500)],
    )
    yahoo.tickers, yahoo.visible = (*tickers, "SPY", "^VIX"), len(DAYS) - 1
    yahoo.fault_now, sec.fault_now = limited(12, "/finance/", 1), limited(10, "json", 2)
    credit(home, "init", *tickers, "--contact", CONTACT)
    assert "not downloaded" not in evening(home, CONTACT)
    assert len(sec.served) == len(set(sec.served)) == 1001
    assert len(asked(yahoo.served, "/finance/")) == len(set(asked(yahoo.served, "/finance/"))) == 501
    assert (sec.fault_now.refused, yahoo.fault_now.refused > 0) == (0, True)
    yahoo.visible, yahoo.served, sec.served = len(DAYS), [], []
    evening(home, CONTACT)
    assert (len(asked(yahoo.served, "/finance/")), len(sec.served)) == (501, 500)
    run_stages(home, "marts.kmv")
    assert len(query(home, f"FROM marts.kmv WHERE date = '{LAST}' AND status = 'ok'")) == 500


def test_nothing_is_downloaded_for_an_unlisted_firm_but_the_filings_of_its_cik(live, yahoo, sec):
    listing(live, "AAA,,false", "Private Two,2,false", header="ticker,cik,listed")
    assert "AAA" not in evening(live, CONTACT)
    assert not [request for request in yahoo.requests if "AAA" in request or "rivate" in request.lower()]
    assert set(asked(sec.requests, "CIK")) == {"CIK0000000002.json"}
    run_stages(live)
    assert query(live, "SELECT ticker, model FROM marts.latest").values.tolist() == [
        ["Private Two", "statements"]
    ]
