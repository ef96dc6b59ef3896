"""The real panel, found through CREDIT_REAL_DATA."""

import shutil
from datetime import date

import numpy as np
import pytest
from scipy.stats import norm
from sklearn.metrics import brier_score_loss, roc_auc_score

from credit_dagster.models.default_rates import forward_hazards
from credit_dagster.models.rating_inputs import SIGNS
from credit_dagster.models.scale import letter_grade
from tests.shocks import assert_worse_is_never_better
from tests.support import (
    REAL_DATA,
    REAL_SETTINGS,
    assert_books_add_up,
    assert_same_tables,
    cut_at,
    needs_real_data,
    new_home,
    query,
    rewrite_inbox,
    run_stages,
)

pytestmark = [needs_real_data, pytest.mark.xdist_group("real")]


def test_over_700_000_issuer_days_meet_both_equations(real):
    k = query(real, "FROM marts.kmv WHERE status = 'ok'")
    assert len(k) > 700_000
    d1 = (np.log(k.asset_value_mm / k.default_point_mm) + k.risk_free_rate + k.asset_vol**2 / 2) / k.asset_vol
    equity = k.asset_value_mm * norm.cdf(d1) - k.default_point_mm * np.exp(-k.risk_free_rate) * norm.cdf(
        d1 - k.asset_vol
    )
    np.testing.assert_allclose(equity, k.equity_value_mm, rtol=1e-8)
    np.testing.assert_allclose(
        norm.cdf(d1) * k.asset_vol * k.asset_value_mm, k.equity_vol * k.equity_value_mm, rtol=1e-8
    )


@pytest.mark.parametrize(
    ("ticker", "day", "distance"),
    [
        ("HAL", "2019-12-31", 5.23),
        ("HAL", "2020-03-31", 1.50),
        ("HES", "2016-02-11", 4.48),
        ("F", "2020-03-23", 2.88),
    ],
)
def test_distances_match_an_independent_calculation(real, ticker, day, distance):
    found = query(
        real, f"SELECT distance_to_default FROM marts.kmv WHERE ticker = '{ticker}' AND date = '{day}'"
    )
    assert found.iloc[0, 0] == pytest.approx(distance, rel=0.05)


def test_ratings_beat_the_record(real):
    table = query(
        real,
        "FROM marts.rating_validation WHERE (reference, sampling, breakdown) = ('agency', 'month_ends', 'overall')",
    )
    table = table.set_index(["model", "unit"])
    assert table.loc[("blind_state", "letters"), "mad"] <= 0.35
    assert abs(table.loc[("blind_state", "letters"), "bias"]) <= 0.1
    assert table.loc[("blind_state", "notches"), "mad"] <= 1.1
    assert table.loc[("held_out", "letters"), "mad"] <= 0.42
    metrics = query(real, "FROM marts.validation_metrics").set_index(["metric", "subject"])["value"]
    assert metrics["changes per issuer-year", "blind_state"] <= 2
    assert metrics["rank correlation with agency quality", "health_score"] >= 0.5
    assert (
        metrics["downgrade AUC", "downgrade_probability"]
        > metrics["downgrade AUC", "12-month stock return"] + 0.05
    )


def test_energy_and_travel_worsen_within_weeks_of_march_2020(real):
    hit = "sector = 'Energy' OR ticker IN ('CCL', 'RCL', 'NCLH', 'UAL', 'LUV', 'ALK', 'MAR', 'MGM', 'WYNN', 'LVS', 'BKNG')"
    states = query(
        real,
        f"FROM marts.credit_states JOIN staging.issuers USING (ticker) WHERE ({hit}) AND date IN ('2020-02-14', '2020-04-15')",
    )
    change = states.pivot(index="date", columns="ticker", values="blind_state").diff().iloc[-1].dropna()
    assert change.mean() > 0.8
    assert (change > 0).mean() > 0.55


def test_a_dozen_tickers_with_no_ratings_and_no_cds_beat_all_bbb(real, tmp_path):
    home = new_home(tmp_path / "home", REAL_DATA / "panel/fred", settings="")
    home.inbox.chmod(0o755)
    for name in [
        "bloomberg/fundamentals.csv",
        *(f"yahoo/{t}.csv" for t in query(real, "FROM staging.issuers ORDER BY 1")["ticker"][5::20]),
    ]:
        shutil.copy(REAL_DATA / "panel" / name, home.inbox)
    run_stages(home, "marts.credit_states")
    rated = query(
        real,
        "SELECT date, ticker, agency_state FROM marts.credit_states WHERE date BETWEEN '2012-01-01' AND '2021-02-28'",
    )
    rows = query(home, "SELECT date, ticker, blind_state FROM marts.credit_states").merge(rated).dropna()
    theirs = letter_grade(rows["agency_state"])
    assert rows["ticker"].nunique() >= 11
    assert np.abs(letter_grade(rows["blind_state"]) - theirs).mean() < np.abs(4 - theirs).mean()


def test_the_books_add_up(real):
    assert_books_add_up(real)


def test_no_look_ahead_and_one_answer(real, tmp_path):
    home, cut = new_home(tmp_path / "home", settings=REAL_SETTINGS), date(2013, 6, 12)
    rewrite_inbox(REAL_DATA / "panel", home.inbox, cut_at(cut))
    run_stages(home)
    assert_same_tables(home, real, through=cut)
    home.use_inbox(REAL_DATA / "panel")
    for end in (date(2013, 6, 28), date(2013, 7, 1), date(2013, 10, 9)):
        books = ("marts.backtest_returns", "intermediate.backtest_variants")
        run_stages(home, *books, "marts.alerts", "marts.data_quality", end=end)
    assert_same_tables(home, real, through=end)


def test_the_chance_of_bankruptcy_is_low_in_calm_years_and_sees_march_2020(real):
    mean = query(
        real,
        "SELECT date, avg(default_probability_1y) AS chance FROM marts.default_risk GROUP BY 1 ORDER BY 1",
    )
    mean = mean.set_index("date")["chance"]
    assert mean["2014-03"].mean() < 0.003
    assert mean["2020-03-18"] > 4 * mean["2019-12"].mean()
    assert query(real, "FROM marts.latest WHERE ticker = 'JCP'")["default_probability"][0] > 0.2
    curves = query(real, "FROM marts.default_curves WHERE rating IN ('BBB', 'BB', 'CCC') ORDER BY state")
    assert curves["default_probability_5y"].tolist() == pytest.approx([0.0154, 0.0643, 0.4858], rel=0.05)


def test_the_forward_rates_of_risky_issuers_have_no_spike(real):
    risky = query(
        real,
        "SELECT COLUMNS('^default_probability_.y') FROM marts.default_risk WHERE default_probability_1y BETWEEN 0.02 AND 0.99",
    )
    first, second, third, *_ = forward_hazards(risky.to_numpy()).mean(axis=0)
    assert 0.7 < second / first < 1.5
    assert 0.7 < third / second < 1.5


@pytest.mark.slow
def test_the_median_financial_is_investment_grade_and_those_that_failed_rank_near_the_top(tmp_path):
    home = new_home(tmp_path / "home", settings="")
    home.use_inbox(REAL_DATA / "eras/banks/inbox")
    run_stages(home, "marts.default_risk", "marts.credit_states")
    both = "FROM marts.default_risk r JOIN marts.credit_states USING (date, ticker)"
    assert (
        query(home, f"SELECT median(market_state), median(state) {both} WHERE year(date) = 2024") <= 10
    ).all(axis=None)
    ranks = query(
        home,
        f"SELECT ticker, rank() OVER (ORDER BY r.default_probability_1y DESC) AS place {both} WHERE date = '2023-02-28'",
    )
    assert ranks.set_index("ticker")["place"][["SI", "SBNY", "FRBK"]].max() <= 10


@pytest.mark.slow
@pytest.mark.parametrize(
    ("era", "first", "last"),
    [("defaults", "2021-08-01", "2025-05-31"), ("eras/2016", "2015-09-01", "2017-03-31")],
)
def test_the_shipped_model_foretells_the_real_bankruptcies(tmp_path, era, first, last):
    home = new_home(tmp_path / "home", settings="")
    home.use_inbox(REAL_DATA / era / "inbox")
    run_stages(home, "marts.default_risk")
    rows = query(
        home,
        f"""
        SELECT default_probability_1y AS chance, coalesce(b.date - r.date BETWEEN 1 AND 365, false) AS filed
        FROM marts.default_risk r JOIN staging.calendar USING (date)
        LEFT JOIN read_csv('{REAL_DATA}/{era}/bankruptcies.csv') b USING (ticker)
        WHERE is_month_end AND r.date BETWEEN '{first}' AND '{last}'
        """,
    )
    assert roc_auc_score(rows["filed"], rows["chance"]) > 0.95
    assert 1 - brier_score_loss(rows["filed"], rows["chance"]) / rows["filed"].var() > 0.1
    assert rows["chance"].mean() == pytest.approx(rows["filed"].mean(), rel=0.25)


def test_no_fit_has_a_wrong_sign_and_no_change_for_the_worse_improves_anything(real):
    fits = query(real, "FROM marts.rating_parameters")
    assert fits["date"].nunique() > 190
    assert not (fits["input"].map(SIGNS) * fits["coefficient"] < 0).any()
    assert_worse_is_never_better(real, draws=60)
