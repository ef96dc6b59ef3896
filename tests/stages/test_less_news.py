"""What happens to a failing firm when its news stops or goes wrong. One invented firm, under a ticker for each history."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

from credit_dagster import trading_days
from credit_dagster.home import Home
from credit_dagster.report.site import build_report
from tests.filings import notices
from tests.support import assert_same_tables, credit, new_home, put, query, run_stages

pytestmark = pytest.mark.xdist_group("less_news")
DAYS = trading_days.between(date(2019, 1, 2), date(2022, 3, 31))
CUT, LAST = "2020-09-30", "2022-03-31"
LINES = {
    "BS_ST_BORROW": 300, "BS_LT_BORROW": 3000, "BS_TOT_ASSET": 5000, "BS_TOT_LIAB2": 4600, "TOTAL_EQUITY": 400,
    "CASH_AND_MARKETABLE_SECURITIES": 200, "BS_CUR_LIAB": 900, "EBIT": -300, "IS_INT_EXPENSE": 200,
    "SALES_REV_TURN": 3000, "NET_INCOME": -500,
}  # fmt: skip
SOUND = LINES | {
    "BS_ST_BORROW": 30,
    "BS_LT_BORROW": 600,
    "BS_TOT_LIAB2": 1500,
    "TOTAL_EQUITY": 3500,
    "EBIT": 700,
    "NET_INCOME": 450,
}


def firm(lines=LINES, cap=400.0, daily_vol=0.06, seed=5):
    moves = np.random.default_rng(seed).normal(0, daily_vol, len(DAYS))
    close = pd.Series(20 * np.exp(np.cumsum(moves - moves.mean() - daily_vol / 40)), DAYS.astype(str))
    years = [f"{year}-12-31" for year in range(2018, 2022)]
    return {
        "prices": pd.DataFrame({"Close": close, "Volume": 1e6 + np.arange(len(DAYS))}),
        "statements": pd.DataFrame(lines, years, dtype=float).assign(published=[f"{y}-03-01" for y in range(2019, 2023)], months=12),
        "caps": (cap * close / close[CUT]).iloc[::21].to_frame("CUR_MKT_CAP"),
        "ratings": [],
        "events": [],
        "quotes": [],
    }  # fmt: skip


def histories():
    names = """WHOLE DELISTED ACQUIRED ASSETS NOREPORT HALTED GAP BILLIONS BIGCAP ACCEPTED SD MISSED EMERGED RERATED LATED
        NOTICE DISMISSED NOEBIT NODEBT RATED WITHDRAWN QUOTED UNQUOTED CRASH TINYDEBT"""
    f = {name: firm() for name in names.split()}
    f |= {f"PEER{n}": firm(SOUND | {"EBIT": 300 + 50 * n}, 3000 + 900 * n, 0.012, n) for n in range(10)}
    f["TAKEN"] = firm(SOUND, 9000, 0.012)
    for name in ("DELISTED", "ACQUIRED", "LATED", "NOTICE", "DISMISSED", "TAKEN"):
        f[name]["prices"] = f[name]["prices"][:CUT]
    f["ACQUIRED"]["events"] = [("2020-10-01", "acquired")]
    later = slice("2020-12-31", None)
    f["ASSETS"]["statements"].loc[later, [line for line in LINES if line != "BS_TOT_ASSET"]] = np.nan
    f["NOEBIT"]["statements"].loc[later, "EBIT"] = np.nan
    f["NODEBT"]["statements"].loc[later, "BS_LT_BORROW"] = np.nan
    f["TINYDEBT"]["statements"].loc[later, "BS_LT_BORROW"] /= 1000
    f["BILLIONS"]["statements"].loc[later, list(LINES)] /= 1000
    f["NOREPORT"] |= {
        "statements": f["NOREPORT"]["statements"][:2],
        "caps": f["NOREPORT"]["caps"][:"2020-01-31"],
    }
    f["HALTED"]["prices"].loc["2020-10-01":] = f["HALTED"]["prices"]["Close"][CUT], 0
    f["HALTED"]["caps"] = f["HALTED"]["caps"][:CUT]
    for name in ("BIGCAP", "ACCEPTED"):
        f[name]["caps"].loc[CUT:] *= 1000
    gap = f["GAP"]["prices"]
    gap.loc["2021-03-01":, "Close"] *= gap["Close"][CUT] / gap["Close"]["2021-03-01"] / 2
    f["GAP"] |= {"prices": pd.concat([gap[:CUT], gap["2021-03-01":]]), "caps": f["GAP"]["caps"][:CUT]}
    for name in ("SD", "EMERGED"):
        f[name]["ratings"] = [("2020-06-01", "S&P", "SD"), ("2020-07-01", "S&P", "NR")]
    f["EMERGED"]["events"] = [("2021-06-01", "emerged")]
    f["MISSED"]["events"] = f["RERATED"]["events"] = [("2020-09-15", "missed_payment")]
    f["MISSED"]["prices"] = pd.concat([f["MISSED"]["prices"][:CUT], f["MISSED"]["prices"]["2021-11-01":]])
    f["RERATED"]["ratings"] = [("2020-09-16", "Moody's", "Ca"), ("2021-06-01", "Moody's", "B3")]
    f["LATED"]["ratings"] = [("2021-02-01", "S&P", "D")]
    f["RATED"]["ratings"] = [("2019-02-01", "S&P", "B"), ("2020-05-01", "Moody's", "Caa3 *-")]
    f["WITHDRAWN"]["ratings"] = [*f["RATED"]["ratings"], (CUT, "Moody's", "WR")]
    f["QUOTED"]["quotes"] = [(day, 3000 + n / 1e4) for n, day in enumerate(DAYS[::10].astype(str))]
    f["UNQUOTED"]["quotes"] = [quote for quote in f["QUOTED"]["quotes"] if quote[0] <= CUT]
    crash = f["CRASH"]["prices"]
    crash.loc["2020-10-01":, "Close"] *= crash["Close"][CUT] / crash["Close"]["2020-10-01"] / 10
    f["CRASH"]["events"] = [("2020-10-01", "bankruptcy")]
    return f


def write(home, firms):
    def table(part, index):
        return pd.concat({name: each[part] for name, each in firms.items()}, names=["ticker", index]).to_csv()

    def rows(header, part):
        return "\n".join(
            [
                header,
                *(",".join(map(str, (name, *row))) for name, each in firms.items() for row in each[part]),
                "",
            ]
        )

    put(
        home, {f"yahoo/{name}.csv": each["prices"].to_csv(index_label="Date") for name, each in firms.items()}
    )
    put(home, {"statements.csv": table("statements", "period_end"), "caps.csv": table("caps", "date")})
    for part, header in {
        "ratings": "ticker,date,agency,rating",
        "events": "ticker,date,event",
        "quotes": "ticker,date,cds_spread_bp",
    }.items():
        if any(each[part] for each in firms.values()):
            put(home, {f"{part}.csv": rows(header, part)})  # fmt: skip


@pytest.fixture(scope="module")
def home(once):
    def fill(root):
        home, firms = new_home(root, settings="[default_risk]\nlearn_from_events = false\n"), histories()
        write(home, firms)
        ciks = {"NOTICE": 1, "DISMISSED": 2}
        first_big_cap = firms["ACCEPTED"]["caps"][CUT:].index[0]
        put(home, {f"sec/{cik}.json": notices(cik, "2021-02-01") for cik in ciks.values()})
        put(home, {
            "issuers.csv": "ticker,cik\n" + "".join(f"{name},{ciks.get(name, '')}\n" for name in firms),
            "exposures.csv": "ticker,amount,maturity,lgd\n" + "".join(f"{name},100,3,0.4\n" for name in firms if name != "TAKEN"),
            "corrections.csv": "ticker,date,field,action,value,reason\nDISMISSED,2021-02-02,ITEM_1_03,drop,,A subsidiary's\n"
            f"ACCEPTED,{first_big_cap},CUR_MKT_CAP,accept,,A merger\n",
        })  # fmt: skip
        run_stages(home)
        build_report(home)

    return Home.at(once("less_news", fill))


def series(home, table, column, *tickers):
    rows = query(home, f"SELECT date::VARCHAR AS day, ticker, {column} AS value FROM {table}")
    return rows.pivot(index="day", columns="ticker", values="value")[list(tickers)]


def chance(home, *tickers):
    return series(home, "marts.default_risk", "default_probability_1y", *tickers)


def loan(home, ticker):
    return query(home, f"FROM marts.portfolio_risk WHERE (scenario, ticker) = ('base', '{ticker}')").iloc[0]


def alerts(home, ticker, kind):
    return query(
        home, f"SELECT date::VARCHAR AS day FROM marts.alerts WHERE (ticker, kind) = ('{ticker}', '{kind}')"
    )["day"].tolist()


def said(home, ticker):
    return " ".join(credit(home, "show", ticker).split())


def test_a_delisted_firm_keeps_its_curve_an_allowance_and_its_place_until_the_user_ends_it(home):
    last = chance(home, "DELISTED")["DELISTED"].dropna().iloc[-1]
    owed = loan(home, "DELISTED")
    assert last > 0.05
    assert (owed.status, owed.stage) == ("ok", 2)
    assert owed.default_probability == pytest.approx(1 - (1 - last) ** 2)
    assert owed.allowance > 40 * last
    assert owed.capital > 0
    watched = (home.report / "index.html").read_text().split('id="watched"')[1].split("</section>")[0]
    assert [name in watched for name in (">DELISTED<", ">ACQUIRED<", ">TAKEN<")] == [True, False, False]
    assert loan(home, "ACQUIRED").status == "ended"
    assert [alerts(home, name, "prices_stopped") for name in ("DELISTED", "ACQUIRED")] == [["2020-10-08"], []]
    assert f"it last traded on {CUT}" in said(home, "DELISTED")


@pytest.mark.parametrize(
    "ticker", ["ASSETS", "NOEBIT", "NODEBT", "NOREPORT", "BILLIONS", "BIGCAP", "TINYDEBT"]
)
def test_blank_late_or_misscaled_figures_leave_every_result_as_it_is_with_the_last_ones(home, ticker):
    for table, column in [
        ("marts.default_risk", "default_probability_1y"),
        ("marts.kmv", "distance_to_default"),
        ("marts.financial_health", "health_score"),
        ("marts.credit_states", "expected_state"),
        ("marts.credit_scores", "credit_score"),
    ]:
        both = series(home, table, column, ticker, "WHOLE")[CUT:]
        assert both.notna().all(axis=None)
        np.testing.assert_allclose(both[ticker], both["WHOLE"], rtol=1e-6, atol=1e-9, err_msg=table)


def test_what_is_carried_says_since_when(home):
    assert "Long-term debt (2019-12-31)" in said(home, "ASSETS")
    assert "it is for the period to 2019-12-31. The next was due by 2021-04-30" in said(home, "NOREPORT")
    assert "Its market cap is that of 2020-01-02" in said(home, "NOREPORT")
    assert alerts(home, "NOREPORT", "report_overdue") == ["2021-05-03"]
    stale = series(home, "marts.default_risk", "stale_inputs", "NOREPORT", "ASSETS", "HALTED", "WHOLE").loc[
        LAST
    ]
    assert stale.fillna("").tolist() == ["statement, market cap", "statement lines", "prices, market cap", ""]


def test_a_withheld_figure_is_flagged_until_it_is_accepted(home):
    flags = query(home, "FROM marts.data_quality WHERE is_open AND detail LIKE '%withheld%'")
    assert set(zip(flags["ticker"], flags["field"], strict=True)) == {
        ("BILLIONS", "BS_TOT_ASSET"), ("BIGCAP", "CUR_MKT_CAP"), ("TINYDEBT", "BS_LT_BORROW"),
    }  # fmt: skip
    equity = series(home, "marts.kmv", "equity_value_mm", "ACCEPTED", "WHOLE").loc[LAST]
    assert equity["ACCEPTED"] == pytest.approx(1000 * equity["WHOLE"])


def test_a_halt_is_no_return(home):
    for table, column in (("marts.kmv", "equity_vol"), ("marts.default_risk", "default_probability_1y")):
        held = series(home, table, column, "HALTED")["HALTED"][CUT:]
        np.testing.assert_allclose(held, held[CUT], rtol=1e-9)
    assert alerts(home, "HALTED", "halted") == ["2020-10-08"]
    assert (loan(home, "HALTED").stage, loan(home, "HALTED").warning) == (2, "halted")
    assert query(home, f"FROM marts.backtest_trades WHERE ticker = 'HALTED' AND date > '{CUT}'").empty


def test_the_return_across_a_long_gap_counts(home):
    equity = series(home, "marts.kmv", "equity_value_mm", "GAP")["GAP"]
    assert equity["2021-03-01"] == pytest.approx(equity[CUT] / 2)
    risk = chance(home, "GAP")["GAP"]
    assert risk["2021-03-01"] > risk[CUT]


def test_only_emerged_or_a_new_rating_cures_a_default(home):
    found = chance(home, "SD", "MISSED", "EMERGED", "RERATED") == 1
    assert found.loc[LAST].tolist() == [True, True, False, False]
    assert found.loc["2021-05-28", ["EMERGED", "RERATED"]].all()
    assert not found.loc["2021-06-01", ["EMERGED", "RERATED"]].any()


def test_an_agencys_default_after_a_delisting_gets_a_row_and_an_alert(home):
    assert chance(home, "LATED").loc["2021-02-01", "LATED"] == 1
    assert alerts(home, "LATED", "agency_default") == ["2021-02-01"]
    assert (loan(home, "LATED").stage, loan(home, "LATED").allowance) == (3, 40)


def test_an_unconfirmed_notice_of_bankruptcy_stands_until_it_is_answered(home):
    assert (loan(home, "NOTICE").stage, loan(home, "NOTICE").warning) == (2, "bankruptcy_notice")
    assert "NOTICE,2021-02-02,ITEM_1_03,drop" in said(home, "NOTICE")
    assert loan(home, "DISMISSED").warning == "unpriced"


def test_a_withdrawn_rating_and_an_expired_quote_go_on_counting_against_the_firm(home):
    downgrade = series(home, "marts.early_warnings", "downgrade_probability", "WITHDRAWN", "RATED")[CUT:]
    np.testing.assert_allclose(downgrade["WITHDRAWN"], downgrade["RATED"])
    cycle = series(home, "marts.credit_states", "default_probability_1y", "UNQUOTED", "QUOTED", "WHOLE").loc[
        LAST
    ]
    assert cycle["UNQUOTED"] == pytest.approx(cycle["QUOTED"], rel=1e-3)
    assert cycle["QUOTED"] > 1.2 * cycle["WHOLE"]


def test_a_fall_on_the_day_of_a_bankruptcy_is_no_split(home):
    assert query(
        home, "FROM marts.data_quality WHERE (ticker, field, date) = ('CRASH', 'PX_LAST', '2020-10-01')"
    ).empty


def test_the_worst_issuer_leaving_moves_no_other_issuers_score(tmp_path):
    firms = {f"PEER{n}": firm(SOUND | {"EBIT": 300 + 50 * n}, 3000 + 900 * n, 0.004) for n in range(11)}
    firms["WORST"] = firm()
    firms["WORST"]["prices"] = firms["WORST"]["prices"][:CUT]
    write(home := new_home(tmp_path / "home", settings=""), firms)
    run_stages(home, "marts.alerts", end=date(2020, 10, 30))
    scores = series(home, "marts.credit_scores", "credit_score", "PEER0")["PEER0"]
    assert scores[CUT] - scores["2020-10-30"] > 100
    assert query(home, f"FROM marts.alerts WHERE kind = 'score_dropped' AND date > '{CUT}'").empty


@pytest.mark.slow
def test_what_is_carried_is_the_same_in_chunks_as_in_one_backfill(home, tmp_path):
    chunks = new_home(tmp_path / "home", home.inbox, home.settings_file.read_text())
    for end in (
        CUT,
        "2020-10-05",
        "2021-01-29",
        "2021-02-01",
        "2021-02-26",
        "2021-03-01",
        "2021-10-29",
        "2021-11-01",
    ):
        run_stages(chunks, "marts.alerts", "marts.data_quality", end=date.fromisoformat(end))
    run_stages(chunks)
    assert_same_tables(chunks, home)
