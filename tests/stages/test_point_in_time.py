"""The SQL models on inboxes small enough to check by hand."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

from credit_dagster import trading_days
from tests.support import new_home, put, query, run_stages

DAYS = trading_days.between(date(2019, 12, 2), date(2021, 9, 30))
STATEMENTS = "ticker,period_end,published,BS_ST_BORROW,BS_LT_BORROW,BS_TOT_ASSET,EBIT,CUR_MKT_CAP\n"
RATINGS = "Date,Rating Type,Agency,Curr Rtg,Security Name\n"


def prices(days, close, adjusted=None):
    return pd.DataFrame(
        {"Date": days, "Close": close, "Adj Close": close if adjusted is None else adjusted}
    ).to_csv(index=False)


@pytest.fixture
def build(tmp_path):
    def run(files, table="intermediate.issuer_days"):
        home = new_home(tmp_path / "home", settings="")
        put(home, {"yahoo/A.csv": prices(DAYS, np.full(len(DAYS), 10.0))} | files)
        run_stages(home, table)
        frame = query(home, f"FROM {table} ORDER BY date")
        return frame.set_index(frame["date"].astype(str))

    return run


def test_statements_count_from_the_day_after_publication_and_are_marked_when_old(build):
    rows = "A,2018-12-31,,1,10,50,5,100\nA,2019-12-31,2020-02-11,,20,60,6,100\nA,2019-12-31,2020-06-01,,25,60,6,100\n"
    days = build({"f.csv": STATEMENTS + rows})
    debts = days.loc[
        ["2020-02-11", "2020-02-12", "2020-06-01", "2020-06-02", "2021-06-30", "2021-07-01"], "long_debt_mm"
    ]
    np.testing.assert_array_equal(debts, [10, 20, 20, 25, 25, 25])
    assert days.loc[["2021-06-30", "2021-07-01"], "statement_is_old"].tolist() == [False, True]
    assert days.loc["2020-02-12", "short_debt_mm"] == 1  # Blank, so last year's stands.


def test_undated_quarters_wait_45_days_or_90_at_the_year_end_and_flows_need_four_of_them(build):
    ends = ["2019-03-31", "2019-06-30", "2019-09-30", "2019-12-31", "2020-03-31"]
    days = build(
        {"f.csv": STATEMENTS + "".join(f"A,{end},,1,10,50,{n},100\n" for n, end in enumerate(ends, 1))}
    )
    np.testing.assert_array_equal(
        days.loc[["2020-03-30", "2020-03-31", "2020-05-15", "2020-05-18"], "ebit_mm"], [np.nan, 10, 10, 14]
    )


def test_market_cap_rolls_on_closes_across_files_adjusted_on_different_days(build):
    close = np.linspace(10, 30, len(DAYS))
    files = {
        "yahoo/A.csv": prices(DAYS[:200], close[:200], close[:200] * np.linspace(0.5, 1, 200)),
        "yahoo/later/A.csv": prices(DAYS[195:], close[195:] / 4),  # Downloaded after a split.
        "f.csv": STATEMENTS + "A,2019-12-31,2020-02-11,1,20,60,6,1000\n",
    }
    value, anchor = build(files)["equity_value_mm"], close[np.datetime64("2019-12-31") == DAYS][0]
    assert value.loc[:"2020-02-11"].isna().all()
    assert value.loc["2020-02-12":"2021-06-30"].notna().all()
    np.testing.assert_allclose(value.dropna(), (1000 * close / anchor)[value.notna()], rtol=1e-10)


def test_gaps_are_filled_forward_for_a_limited_time(build):
    kept = np.delete(DAYS, np.arange(30, 50))
    quotes = "date,ticker,cds_spread_bp\n2020-06-01,A,100\n2020-06-02,A,100\n2020-06-06,A,120\n"
    days = build({"yahoo/A.csv": prices(kept, np.full(len(kept), 10.0)), "cds.csv": quotes})
    assert days["price_age_days"].iloc[29:36].tolist() == [0, 1, 2, 3, 4, 5, 0]
    assert days.index[days["cds_is_real"]].tolist() == ["2020-06-01"]  # Neither a repeat nor a Saturday is.
    spreads = days.loc[
        ["2020-05-29", "2020-06-05", "2020-06-08", "2020-08-17", "2020-08-18"], "cds_spread_bp"
    ]
    np.testing.assert_array_equal(spreads, [np.nan, 100, 120, 120, np.nan])


def test_the_agency_state_rounds_to_the_worse_and_a_selective_default_can_end(build):
    actions = [
        "2020-01-06,LT Local Issuer Credit,S&P,BBB",
        "2020-01-06,ST Local Issuer Credit,S&P,B",
        "2020-01-07,Senior Unsecured Debt,Moody's,Baa3",
        "2020-01-08,Senior Unsecured Debt,Moody's,WR",
        "2020-01-09,LT Local Issuer Credit,S&P,SD",
        "2020-01-10,LT Local Issuer Credit,S&P,CCC+",
        "2020-01-13,LT Local Issuer Credit,S&P,D",
        "2020-01-14,LT Local Issuer Credit,S&P,NR",
    ]
    days = build({"r.csv": RATINGS + "".join(f"{action},A US Equity\n" for action in actions)}).loc[
        "2020-01-03":"2020-01-14"
    ]
    np.testing.assert_array_equal(days["agency_state"], [np.nan, 9, 10, 9, 21, 17, 21, np.nan])
    assert days["in_default"].tolist() == [0, 0, 0, 0, 1, 0, 1, 1]
    assert days["in_full_default"].tolist() == [0, 0, 0, 0, 0, 0, 1, 1]


def test_cpi_counts_from_its_release_and_a_missing_yield_is_flagged(build):
    cpi = "observation_date,CPIAUCSL\n2019-01-01,100\n2019-02-01,100\n2020-01-01,102\n2020-02-01,103\n"
    days = build(
        {"fred/CPIAUCSL.csv": cpi, "fred/DGS1.csv": "DATE,DGS1\n2020-03-02,2.00\n2020-03-03,.\n"},
        "staging.macro",
    )
    np.testing.assert_allclose(
        days.loc[["2020-02-14", "2020-02-18", "2020-03-13", "2020-03-16"], "inflation"],
        [np.nan, 0.02, 0.02, 0.03],
    )
    assert days.loc["2020-03-03", "risk_free_rate"] == pytest.approx(2 * np.log(1.01))
    assert days.loc[["2020-03-02", "2020-03-16", "2020-03-17"], "rate_is_fallback"].tolist() == [
        True,
        False,
        True,
    ]
