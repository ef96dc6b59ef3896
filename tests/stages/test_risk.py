from datetime import date

import numpy as np
import pytest

from credit_dagster.models.merton import solve_merton
from credit_dagster.models.portfolio import irb_risk_weight
from credit_dagster.report.site import build_report
from credit_dagster.settings import Scenario
from credit_dagster.stages.summaries.stress import _price_ratio
from tests.support import SMALL_SETTINGS, new_home, put, query, run_stages


def test_no_shock_gives_todays_figures_and_a_crisis_worsens_them(finished):
    rows = query(
        finished,
        "SELECT s.*, l.state AS now, if(is_current, l.credit_score, NULL) AS score, l.distance_to_default AS dd, l.default_probability AS chance, l.market_state AS market FROM marts.stress_issuers s JOIN marts.latest l USING (ticker)",
    )
    base, crisis = (rows[rows["scenario"] == name] for name in ("base", "like_2008"))
    np.testing.assert_allclose(
        base[["state", "credit_score", "distance_to_default"]], base[["now", "score", "dd"]]
    )
    np.testing.assert_allclose(base[["default_probability_1y", "market_state"]], base[["chance", "market"]])
    assert (crisis["default_probability_1y"] > crisis["chance"])[crisis["market"] < 21].all()
    assert not (crisis["distance_to_default"] >= crisis["dd"]).any()
    assert (crisis["state"] - crisis["now"]).mean() > 1
    books = query(finished, "FROM marts.stress_books WHERE scenario = 'like_2008'").set_index("strategy")[
        "total_gain"
    ]
    assert books["buy_and_hold_credit"] < -0.02
    allowance = query(finished, "FROM marts.portfolio_risk").groupby("scenario")["allowance"].sum()
    assert 0 < allowance["base"] < allowance["like_march_2020"] < allowance["like_2008"]


@pytest.mark.slow
def test_no_shock_gives_todays_distance_under_the_iterative_estimator(inbox, tmp_path):
    home = new_home(
        tmp_path / "home", inbox, SMALL_SETTINGS.replace("[kmv]", '[kmv]\nestimator = "iterative"')
    )
    run_stages(home, "marts.stress_issuers", end=date(2019, 5, 15))
    rows = query(
        home,
        "SELECT s.distance_to_default - k.distance_to_default AS gap FROM marts.stress_issuers s "
        "JOIN marts.kmv k ON (k.ticker, k.date) = (s.ticker, s.as_of) WHERE scenario = 'base' AND is_iterative",
    )
    assert len(rows) > 20
    assert rows["gap"].abs().max() < 1e-9


def test_a_users_scenario_and_exposures(home):
    home.settings_file.write_text(SMALL_SETTINGS + "[stress.nervous]\nvolatility = 1.5\n")
    defaulted = query(home, "FROM marts.latest WHERE state = 21 AND NOT is_current")["ticker"][0]
    lines = [
        "SIM02,100,0.5,45%",
        "SIM02,100,2030-10-15,0.45",
        "SIM03,100,2020-01-01,0.45",
        "NOPE,100,3,0.45",
        "SIM02,100,3,45",
        f"{defaulted},100,3,0.45",
    ]
    put(home, {"loans.csv": "\n".join(["Issuer,Amount,Maturity,Loss given default", *lines, ""])})
    run_stages(home)
    k = query(home, "FROM marts.kmv WHERE ticker = 'SIM02' ORDER BY date DESC").iloc[0]
    stressed = query(home, "FROM marts.stress_issuers WHERE (scenario, ticker) = ('nervous', 'SIM02')").iloc[
        0
    ]
    assert stressed.distance_to_default == pytest.approx(
        solve_merton(
            k.equity_value_mm, 1.5 * k.equity_vol, k.default_point_mm, k.risk_free_rate
        ).distance_to_default
    )
    rows = query(home, "FROM marts.portfolio_risk WHERE scenario = 'base' ORDER BY exposure")
    assert rows["status"].tolist() == ["ok", "ok", "ok", "unrated", "ok"]
    assert rows.loc[2, ["stage", "warning", "allowance"]].tolist() == [3, "past_maturity", 45]
    assert rows["capital"][1] == pytest.approx(8 * rows["risk_weight"][1])
    assert rows.loc[4, ["stage", "allowance", "capital"]].tolist() == [3, 45, 0]
    latest = query(home, "FROM marts.latest WHERE ticker = 'SIM02'").iloc[0]
    yearly = 1 - (1 - latest.default_probability) ** 2  # Half of all defaults end in bankruptcy.
    assert rows["risk_weight"][1] == pytest.approx(irb_risk_weight(latest.cycle_probability, 0.45, 10))
    assert rows["loss_12m"][:2].tolist() == pytest.approx(
        [45 * (1 - np.sqrt(1 - yearly)), 45 * yearly], rel=0.04
    )
    assert rows["loss_lifetime"][1] > 2 * rows["loss_12m"][1]
    assert query(home, "FROM raw.problems WHERE message LIKE 'lgd%'")["row"].tolist() == [6]
    page = (build_report(home).parent / "risk.html").read_text()
    assert "<code>loans.csv</code>" in page
    assert "missing from these totals: 1." in page


def test_a_share_with_a_negative_beta_still_falls_in_a_crisis():
    ratios = _price_ratio(np.array([-0.3, 1.0, 2.5, np.nan]), Scenario(equity=-0.5))
    assert ratios == pytest.approx([0.5**0.5, 0.5, 0.25, 0.5])


@pytest.mark.slow
def test_loans_by_their_own_rate_origin_and_weighted_scenarios_and_their_loss_distribution(home):
    latest = query(
        home, "FROM marts.latest WHERE is_current AND market_state < 21 ORDER BY default_probability DESC"
    )
    weak, sound, bank = latest["ticker"].iloc[[0, -1, -2]]
    lines = [
        f"{weak},100,5,0.5,0,2020-10-15",
        f"{weak},100,5,0.5,12,2020-10-15",
        f"{sound},100,1,0.1,SOFR+2,",
        f"{bank},100,2.5,0.45,,",
    ]
    files = {
        "loans.csv": "\n".join(["ticker,amount,maturity,lgd,Interest rate (%),start", *lines, ""]),
        "bank.csv": f"ticker,name,sector\n{bank},Bank,Banks\n",
        "large.csv": f"ticker,period_end,published,months,BS_TOT_ASSET\n{bank},2020-06-30,2020-08-01,3,100000\n",
    }
    put(home, files)
    home.settings_file.write_text(SMALL_SETTINGS + "[stress.like_2008]\nweight = 0.25\n")
    run_stages(home, "marts.portfolio_losses")
    every = query(home, "FROM marts.portfolio_risk ORDER BY exposure").set_index(["scenario", "exposure"])
    base, crisis = every.loc["base"], every.loc["like_2008"]
    assert base["stage"][1] == 1
    assert base["loss_12m"][1] == pytest.approx(50 * base["default_probability"][1])
    assert base["loss_12m"][2] == pytest.approx(base["loss_12m"][1] / 1.12**0.5, rel=0.005)
    assert base["lgd_is_below_floor"].tolist() == [False, False, True, False]
    assert base["is_large_financial"].tolist() == [False, False, False, True]
    assert base["risk_weight"][4] == pytest.approx(irb_risk_weight(base["cycle_probability"][4], 0.45, 2.5, is_large_financial=True))  # fmt: skip
    weighted = every.loc["weighted"]
    for loss in ("loss_12m", "loss_lifetime"):
        assert weighted[loss].tolist() == pytest.approx((0.75 * base[loss] + 0.25 * crisis[loss]).tolist())
    assert weighted["stage"].tolist() == [2, 2, 1, 2]
    staged_once = weighted["loss_lifetime"].where(weighted["stage"] == 2, weighted["loss_12m"])
    assert weighted["allowance"].tolist() == pytest.approx(staged_once.tolist())

    losses = (
        query(home, "FROM marts.portfolio_losses").set_index(["scenario", "basis", "confidence"]).sort_index()
    )
    at_99 = losses.xs(0.99, level="confidence")
    for scenario, loans in (("base", base), ("like_2008", crisis)):
        expected = (loans["amount"] * loans["lgd"] * loans["default_probability"]).sum()
        assert at_99.loc[(scenario, "default"), "expected_loss"] == pytest.approx(expected)
    assert at_99.loc[("base", "default"), "value_at_risk"] == 100  # Both loans to the weak issuer, together.
    assert losses.loc[("base", "migration", 0.999), "expected_shortfall"] > losses.loc[("base", "default", 0.999), "expected_shortfall"]  # fmt: skip
    parts = query(home, "SELECT scenario, basis, confidence, dimension, sum(contribution) AS total FROM marts.portfolio_loss_shares GROUP BY ALL")  # fmt: skip
    parts = parts.join(losses, on=["scenario", "basis", "confidence"])
    assert (len(parts), parts["total"].tolist()) == (36, pytest.approx(parts["expected_shortfall"].tolist()))
