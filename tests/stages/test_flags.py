"""Which quality flags wait for a person, and in what order. All data is simulated."""

import numpy as np
import pandas as pd
import pytest

from tests.support import credit, put, query, run_stages

FLAGS = "SELECT ticker, field, flag, observed_on::VARCHAR AS day FROM marts.data_quality WHERE is_open"


def scale(home, name, rows, columns, factor):
    frame = pd.read_csv(home.inbox / name)
    frame.loc[rows(frame), columns] *= factor
    frame.to_csv(home.inbox / name, index=False)


@pytest.mark.slow
def test_planted_errors_are_open_and_ranked_while_real_moves_close_by_themselves(home):
    before = set(map(tuple, query(home, FLAGS).values))
    first, second, third, fourth, fifth = query(
        home,
        "SELECT ticker FROM marts.latest WHERE is_current AND market_state < 21 AND cds_age_days = 0 ORDER BY 1 LIMIT 5",
    )["ticker"]
    closes, statements = ["Close", "Adj Close"], "bloomberg/fundamentals.csv"

    def last_year(ticker):
        return lambda rows: (rows["ticker"] == ticker) & (rows["period_end"] == "2019-12-31")

    scale(home, f"yahoo/{first}.csv", lambda rows: rows["Date"] == "2020-06-10", closes, 0.7)
    scale(home, f"yahoo/{second}.csv", lambda rows: rows["Date"] >= "2020-06-10", closes, 0.7)
    for ticker in (third, "SPY"):
        scale(home, f"yahoo/{ticker}.csv", lambda rows: rows["Date"] == "2020-07-15", closes, 0.75)
    scale(home, statements, last_year(fourth), ["BS_LT_BORROW", "BS_ST_BORROW"], 0.001)
    scale(home, statements, last_year(fifth), ["CUR_MKT_CAP"], 3)
    scale(
        home,
        "bloomberg/cds_5y.csv",
        lambda rows: (rows["ticker"] == second) & (rows["date"] == "2020-05-05"),
        ["cds_spread_bp"],
        2,
    )
    summary = credit(home, "run", "--offline", "--details")

    planted = (first, second, third, fourth, fifth)
    found = {
        flag for flag in map(tuple, query(home, FLAGS).values) if flag not in before and flag[0] in planted
    }
    assert found - {(fourth, "BS_ST_BORROW", "unit_jump", "2019-12-31")} == {
        (first, "PX_LAST", "outlier", "2020-06-10"),
        (second, "CDS_SPREAD_BP", "outlier", "2020-05-05"),
        (fourth, "BS_LT_BORROW", "unit_jump", "2019-12-31"),
        (fifth, "CUR_MKT_CAP", "cap_jump", "2019-12-31"),
    }
    on_the_day = query(
        home,
        "FROM marts.data_quality WHERE field = 'PX_LAST' AND date = observed_on AND date IN ('2020-06-10', '2020-07-15')",
    )
    statuses = on_the_day.set_index(["ticker", on_the_day["date"].dt.month])["status"]
    assert statuses[[(first, 6), (second, 6), (third, 7)]].tolist() == ["watched", "watched", "shared"]
    ranked = query(home, "FROM marts.open_flags ORDER BY rank")
    assert set(planted) - {third} <= set(ranked["ticker"].head(8))
    assert len(ranked) > 8
    assert ranked.query("ticker == @fifth and flag == 'cap_jump'")["probability_factor"].iloc[0] < 1
    assert ranked["detail"][0] in summary
    effect = np.fmax(
        np.abs(np.log(ranked["probability_factor"])) / np.log(5 / 3), ranked["rating_notches"].abs()
    )
    assert effect.fillna(-1).round(6).is_monotonic_decreasing


def test_a_vendors_implied_rating_is_a_reference_for_validation(home):
    rows = query(
        home,
        "SELECT date, ticker, rating AS impliedrating FROM marts.credit_states WHERE state = blind_state",
    )
    put(home, {"vendor.csv": rows.to_csv(index=False)})
    run_stages(home, "marts.rating_validation")
    overall = "FROM marts.rating_validation WHERE (model, sampling, unit, breakdown) = ('blind_state', 'month_ends', 'notches', 'overall')"
    errors = query(home, overall).set_index("reference")["mad"]
    assert errors["vendor"] < 0.1 < errors["agency"]
