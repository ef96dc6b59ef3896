"""A what-if against the pipeline itself, run on inputs that were really changed."""

import pandas as pd
import pytest

from credit_dagster import CreditError, open_home
from tests.support import SMALL_SETTINGS, credit, put, query, run_stages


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


def test_more_debt_gives_what_a_statement_with_that_debt_gives(home):
    issuer = weakest(home)
    figures = open_home(home.root).what_if(f"{issuer.ticker} US Equity", debt="+40%")
    statements = pd.read_csv(home.inbox / "bloomberg/fundamentals.csv")
    last = statements.index[statements["ticker"] == issuer.ticker][-1]
    statements.loc[last, "TOTAL_EQUITY"] -= 0.4 * statements.loc[last, ["BS_ST_BORROW", "BS_LT_BORROW"]].sum()
    statements.loc[last, ["BS_ST_BORROW", "BS_LT_BORROW", "IS_INT_EXPENSE"]] *= 1.4
    put(home, {"bloomberg/fundamentals.csv": statements.to_csv(index=False)})
    run_stages(home, "marts.default_risk", "marts.kmv")
    on_the_day = f"WHERE (ticker, date) = ('{issuer.ticker}', '{issuer.as_of.date()}')"
    computed = query(home, f"FROM marts.default_risk JOIN marts.kmv USING (ticker, date) {on_the_day}").iloc[
        0
    ]
    assert computed.default_probability_1y > 1.05 * issuer.default_probability
    assert figures["what_if"]["default_probability_1y"] == pytest.approx(
        computed.default_probability_1y, rel=0.02
    )
    assert figures["what_if"]["distance_to_default"] == pytest.approx(computed.distance_to_default)


def test_the_command_shows_what_it_took_each_change_to_mean(finished):
    issuer = weakest(finished)
    cap = query(
        finished, f"SELECT arg_max(equity_value_mm, date) FROM marts.kmv WHERE ticker = '{issuer.ticker}'"
    ).iloc[0, 0]
    output = credit(finished, "show", issuer.ticker, "--set", "equity=-30%", "--set", "debt=+1,500")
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
