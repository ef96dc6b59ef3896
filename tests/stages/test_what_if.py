"""A what-if against the pipeline itself, run on inputs that were really changed."""

import pytest

from credit_dagster import CreditError, open_home
from tests.shocks import assert_worse_is_never_better
from tests.support import SMALL_SETTINGS, credit, query, run_stages


def weakest(home):
    complete = "is_current AND market_state < 21 AND stale_inputs IS NULL AND cds_spread_bp IS NOT NULL"
    return query(home, f"FROM marts.latest WHERE {complete} ORDER BY default_probability DESC").iloc[0]


@pytest.mark.slow
def test_it_agrees_with_a_stress_scenario_of_the_same_shock(home):
    home.settings_file.write_text(
        SMALL_SETTINGS + "[stress.mine]\nvolatility = 1.5\nspreads = 2.0\nrates = 0.01\n"
    )
    run_stages(home)
    issuer = weakest(home)
    figures = open_home(home.root).what_if(issuer.ticker, volatility="+50%", spread="+100%", rates="+100bp")
    stressed = query(
        home, f"FROM marts.stress_issuers WHERE (scenario, ticker) = ('mine', '{issuer.ticker}')"
    ).iloc[0]
    for name in ("default_probability_1y", "distance_to_default", "state", "market_state"):
        assert figures["what_if"][name] == pytest.approx(stressed[name])
    assert figures["now"]["default_probability_1y"] == pytest.approx(issuer.default_probability)
    assert figures["now"]["credit_score"] == pytest.approx(issuer.credit_score)


def test_debt_that_is_paid_out_comes_out_of_the_market_cap(finished):
    results = open_home(finished.root)
    safest = query(
        finished, "FROM marts.latest WHERE is_current ORDER BY distance_to_default DESC NULLS LAST"
    ).ticker[0]
    cap = results.what_if(safest, equity="-30%")["now"]["equity"]
    small = results.what_if(f"{safest} US Equity", debt=f"+{0.05 * cap:.2f}")["what_if"]
    assert small["equity"] == pytest.approx(0.95 * cap, rel=1e-3)
    large, fall = (
        results.what_if(safest, **change)["what_if"]
        for change in ({"debt": f"+{5 * cap:.0f}"}, {"equity": "-30%"})
    )
    assert large["equity"] < 0.1 * cap
    assert large["default_probability_1y"] > fall["default_probability_1y"]
    assert large["state"] > fall["state"]


def test_no_change_for_the_worse_improves_anything(finished):
    assert_worse_is_never_better(finished, draws=40)


def test_the_command_shows_what_it_took_each_change_to_mean(finished):
    issuer = weakest(finished)
    cap = query(
        finished, f"SELECT arg_max(equity_value_mm, date) FROM marts.kmv WHERE ticker = '{issuer.ticker}'"
    ).iloc[0, 0]
    output = credit(finished, "show", issuer.ticker, "--set", "equity=-30%", "--set", "ebit=+1,500")
    assert f"{cap:,.0f} {0.7 * cap:,.0f}" in " ".join(output.split())
    assert "Bankruptcy in a year" in output


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"debt": "500"}, "with its sign"),
        ({"equity": -0.3}, "as text"),
        ({"equity": "-100%"}, "too low"),
        ({"debt": "+1,5"}, "with its sign"),
        ({"rates": "+1%"}, "100bp"),
        ({"cash": "+5"}, "no such figure"),
        ({"luck": "+5%"}, "Choose from"),
    ],
)
def test_a_change_that_could_be_misread_is_refused(finished, changes, message):
    with pytest.raises(CreditError, match=message):
        open_home(finished.root).what_if(weakest(finished).ticker, **changes)
