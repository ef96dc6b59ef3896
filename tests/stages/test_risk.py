from datetime import date

import numpy as np
import pytest

from credit_dagster.models.merton import solve_merton
from credit_dagster.models.portfolio import irb_risk_weight
from credit_dagster.report.site import build_report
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
        "SIM02,100,2020-01-01,0.45",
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
    assert rows["status"].tolist() == ["ok", "ok", "matured", "unrated", "ok"]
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
