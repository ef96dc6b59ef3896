"""Ordinary histories that are easily misread, each through the pipeline. All figures are invented."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

from credit_dagster import trading_days
from credit_dagster.text.input_faults import input_faults
from credit_dagster.warehouse.published import open_published
from tests.support import new_home, put, query, run_stages

DAYS = trading_days.between(date(2019, 1, 2), date(2021, 9, 30))
CLOSES = 50 * np.exp(np.cumsum(np.random.default_rng(3).normal(0, 0.01, len(DAYS))))
STATEMENTS = "ticker,period_end,BS_ST_BORROW,BS_LT_BORROW,BS_TOT_ASSET,EBIT,SALES_REV_TURN"
QUARTERS = ["2019-03-31", "2019-06-30", "2019-09-30", "2019-12-31", "2020-03-31"]
RATINGS = "Date,Rating Type,Agency,Curr Rtg,Security Name\n"
CORRECTIONS = "ticker,date,field,action,value,reason,months\n"


def prices(close=CLOSES, adjusted=None, days=DAYS):
    columns = {"Date": days, "Close": close, "Adj Close": close if adjusted is None else adjusted}
    return pd.DataFrame(columns).to_csv(index=False)


def statements(ends, ebit=30, revenue=300, months=""):
    header = STATEMENTS + (",months" if months else "")
    return (
        header
        + "".join(f"\nA,{end},1,10,50,{ebit},{revenue}{months and f',{months}'}" for end in ends)
        + "\n"
    )


def ratings(*actions):
    return RATINGS + "".join(
        f"{day},Issuer Rating,{agency},{rating},A US Equity\n" for day, agency, rating in actions
    )


@pytest.fixture
def home(tmp_path):
    home = new_home(tmp_path / "home", settings="")
    put(home, {"yahoo/A.csv": prices()})
    return home


def after(home, files, table="intermediate.issuer_days"):
    put(home, files)
    run_stages(home, table)
    frame = query(home, f"FROM {table} ORDER BY date")
    return frame.set_index(frame["date"].astype(str))


@pytest.mark.parametrize(
    "sixth",
    [statements(["2020-06-30"]), ",A US Equity\nDates,BS_TOT_ASSET,SALES_REV_TURN\n2020-06-30,50,300\n"],
)
def test_a_sixth_quarter_in_a_file_of_its_own_is_a_quarter(home, sixth):
    after(home, {"five.csv": statements(QUARTERS)})
    days = after(home, {"sixth.csv": sixth})
    assert days.loc["2020-08-17", ["statement_known_on", "revenue_mm"]].tolist() == [
        pd.Timestamp("2020-08-15"),
        1200,
    ]


@pytest.mark.parametrize(("revenue", "trailing"), [(330, 1230), (1290, 1290)])
def test_a_lone_statement_at_the_year_end_is_told_from_its_size(home, revenue, trailing):
    files = {
        "quarters.csv": statements([*QUARTERS, "2020-06-30", "2020-09-30"]),
        "years.csv": statements(["2018-12-31", "2019-12-31"], 120, 1200),
        "lone.csv": statements(["2020-12-31"], revenue=revenue),
    }
    assert after(home, files).loc["2021-04-05", "revenue_mm"] == trailing


def test_income_of_unknown_length_is_not_taken_for_a_years(home):
    days = after(home, {"lone.csv": ",A US Equity\nDates,BS_TOT_ASSET,EBIT\n2020-06-30,50,30\n"})
    assert days.loc["2020-10-01", "assets_mm"] == 50
    assert days["ebit_mm"].isna().all()


def test_a_correction_names_its_period_or_is_refused(home):
    files = {"q.csv": statements(QUARTERS, months="3"), "y.csv": statements(["2019-12-31"], 100, months="12")}
    days = after(home, files | {"c.csv": CORRECTIONS + "A,2019-12-31,EBIT,replace,120,Typo,\n"})
    assert days.loc[["2020-04-01", "2020-06-01"], "ebit_mm"].tolist() == [100, 120]
    with open_published(home.published) as warehouse:
        assert "c.csv: the correction of A EBIT on 2019-12-31 is ambiguous" in input_faults(warehouse)[-1]
    days = after(home, {"c.csv": CORRECTIONS + "A,2019-12-31,EBIT,replace,120,Typo,12\n"})
    assert days.loc[["2020-04-01", "2020-06-01"], "ebit_mm"].tolist() == [120, 120]


@pytest.mark.parametrize("is_adjusted", [True, False])
def test_a_split_is_applied_once_whether_or_not_the_adjusted_close_has_it(home, is_adjusted):
    true = after(home, {}, "intermediate.equity_stats")
    traded = np.where(np.arange(len(DAYS)) < 600, 2 * CLOSES, CLOSES)
    files = {
        "yahoo/A.csv": prices(traded, CLOSES if is_adjusted else traded),
        "c.csv": CORRECTIONS + f"A,{DAYS[600]},SPLIT,replace,2,Two for one,\n",
    }
    found = after(home, files, "intermediate.equity_stats")
    assert found["equity_vol"].iloc[-1] == pytest.approx(true["equity_vol"].iloc[-1])
    assert found["dividend_yield"].iloc[-1] == pytest.approx(0, abs=1e-12)


def test_a_default_stands_until_a_new_rating_says_otherwise(home):
    actions = ratings(
        ("2020-01-06", "Moody's", "Caa3"),
        ("2020-02-03", "S&P", "D"),
        ("2020-03-02", "S&P", "NR"),
        ("2020-04-01", "Moody's", "Ca"),
        ("2021-03-01", "Moody's", "B2"),
    )
    days = after(home, {"r.csv": actions}).loc[
        ["2020-01-31", "2020-02-03", "2020-03-02", "2021-02-26", "2021-03-01"]
    ]
    assert days["in_default"].tolist() == days["in_full_default"].tolist() == [0, 1, 1, 1, 0]


FA = """Acme Inc (A US) - BBG GAAP
In Millions of USD,,Q3 2020,Q4 2020,Q1 2021,Q2 2021
3 Months Ending,,03/31/2020,06/30/2020,09/30/2020,12/31/2020
Total Assets,BS_TOT_ASSET,1,2,3,4
"""
PLAIN = "ticker,period_end,BS_TOT_ASSET,months\nA,2020-03-31,1,3\nA,2020-06-30,2,3\nA,2020-09-30,3,3\nA,2020-12-31,4,3\n"


@pytest.mark.parametrize(
    ("text", "hint", "lags"),
    [
        (FA, "", [46, 91, 46, 46]),
        (PLAIN + "A,2019-06-29,0.5,12\n", "", [91, 46, 91, 46, 46]),
        (PLAIN, "year_end_month = 9", [46, 46, 91, 46]),
        (PLAIN, "", [46, 46, 46, 91]),
    ],
)
def test_an_undated_fourth_quarter_waits_for_the_annual_lag(home, text, hint, lags):
    home.settings_file.write_text(f'[files."f.csv"]\n{hint}\n')
    after(home, {"f.csv": text})
    assert (
        query(home, "SELECT known_on - period_end AS lag FROM intermediate.statements ORDER BY period_end")[
            "lag"
        ].tolist()
        == lags
    )


@pytest.mark.parametrize(("quarterly", "special"), [(0.005, 0.6), (0.005, 0.05), (0.03, 0.2), (0.0, 0.07)])
def test_a_special_distribution_is_no_yield(home, quarterly, special):
    paid = np.where(np.arange(len(DAYS)) % 63 == 30, quarterly, 0.0)
    paid[600] = special
    stats = after(
        home, {"yahoo/A.csv": prices(adjusted=CLOSES * np.exp(np.cumsum(paid)))}, "intermediate.equity_stats"
    )
    np.testing.assert_allclose(stats["dividend_yield"].iloc[590:], 4 * quarterly, atol=1e-9)


OLD_FIRM = {
    "r.csv": ratings(("2019-02-01", "S&P", "BB"), ("2019-08-01", "S&P", "D"), ("2021-06-01", "Fitch", "A")),
    "events.csv": "ticker,date,event\nA,2019-08-01,bankruptcy\n",
    "f.csv": statements(["2018-12-31", "2019-06-30"], months="12"),
}
FIRST = "2020-10-01"


def assert_starts_afresh(days):
    assert not days.loc[FIRST:, "in_default"].any()
    assert days.loc[FIRST:, "assets_mm"].isna().all()
    assert days.loc[FIRST:"2021-05-28", "agency_state"].isna().all()
    assert days.loc["2021-06-01", ["agency_state", "worst_state"]].tolist() == [6, 6]


@pytest.mark.parametrize("old_prices_end", ["2019-08-01", "2018-01-01"])
def test_a_ticker_that_returns_is_a_new_firm_and_flagged_until_someone_says_otherwise(home, old_prices_end):
    is_old, is_new = np.datetime64(old_prices_end) > DAYS, np.datetime64(FIRST) <= DAYS
    kept, wild = is_old | is_new, np.where(is_old, CLOSES**5, CLOSES)
    assert_starts_afresh(after(home, OLD_FIRM | {"yahoo/A.csv": prices(wild[kept], days=DAYS[kept])}))
    assert after(home, {}, "intermediate.equity_stats")["long_vol"].iloc[-1] < 0.2
    assert after(home, {}, "marts.data_quality").query("flag == 'identity' and is_open").index.tolist() == [
        FIRST
    ]
    same = after(home, {"c.csv": CORRECTIONS + f"A,{FIRST},PX_LAST,accept,,The same firm,\n"})
    assert same.loc[FIRST, "in_default"]


def test_an_issuers_dates_keep_out_all_that_was_another_firms(home):
    quotes = "date,ticker,cds_spread_bp\n2020-09-15,A,900\n"
    days = after(
        home, OLD_FIRM | {"cds.csv": quotes, "issuers.csv": f"ticker,start,end\nA,{FIRST},2021-06-30\n"}
    )
    assert_starts_afresh(days)
    assert days.query("price_age_days == 0").index[[0, -1]].tolist() == [FIRST, "2021-06-30"]
    assert days["cds_spread_bp"].isna().all()


def test_a_shorter_gap_is_joined_but_not_silently(home):
    kept = (np.arange(len(DAYS)) < 300) | (np.arange(len(DAYS)) >= 400)
    flags = after(home, {"yahoo/A.csv": prices(CLOSES[kept], days=DAYS[kept])}, "marts.data_quality")
    assert flags.query("flag == 'identity' and is_open").index.tolist() == [str(DAYS[400])]


def test_a_month_with_no_cpi_stops_neither_inflation_nor_the_feed(home):
    months = np.arange("2017-06", "2021-09", dtype="datetime64[M]")
    levels = pd.DataFrame(
        {
            "observation_date": months.astype("datetime64[D]"),
            "CPIAUCSL": 100 * 1.002 ** np.arange(len(months)),
        }
    )
    cpi = levels[months != np.datetime64("2019-10")].to_csv(index=False)
    put(home, {"fred/CPIAUCSL.csv": cpi})
    run_stages(home, "marts.freshness", end=date(2019, 12, 13))
    assert not query(home, "FROM marts.freshness WHERE feed = 'CPIAUCSL'")["is_stale"].item()
    assert "CPIAUCSL" not in set(after(home, {}, "marts.data_quality")["ticker"])
    np.testing.assert_allclose(after(home, {}, "staging.macro")["inflation"], 1.002**12 - 1)


def test_a_monthly_average_serves_from_its_months_end_until_the_next(home):
    text = "DATE,DGS10\n" + "".join(f"2020-{month:02}-01,{month}\n" for month in range(1, 9))
    yields = after(home, {"fred/DGS10.csv": text}, "staging.macro")["treasury_10y"]
    np.testing.assert_allclose(yields[["2020-06-01", "2020-06-30", "2020-07-01"]], [0.05, 0.05, 0.06])
