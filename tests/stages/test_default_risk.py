"""The default probability and credit events, through the pipeline, on the simulated market."""

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from credit_dagster.cli import main
from credit_dagster.home import Home
from credit_dagster.models.default_forecast import DRIVERS
from credit_dagster.report.site import build_report
from tests.support import copy_home, messages, new_home, put, query, read, run_stages

RISKS = "FROM marts.default_risk ORDER BY date, ticker"


def test_contributions_rebuild_the_probability_and_rows_are_marked(finished):
    rows = query(finished, "FROM marts.default_risk JOIN marts.default_drivers USING (date, ticker)")
    assert len(rows) > 10_000
    rebuilt = -np.expm1(-np.exp(rows[["baseline", *DRIVERS]].sum(axis=1)))
    np.testing.assert_allclose(rebuilt, rows["default_probability_1y"], rtol=2e-5)
    assert rows["fitted_on_later_data"].all()
    assert rows["missing_inputs"].mode()[0] == "net_loss, cash_shortfall"


def test_the_probability_follows_the_true_hazard_and_the_crises(finished, market):
    found = query(finished, RISKS).pivot(index="date", columns="ticker", values="default_probability_1y")
    found = found[found < 1]
    truth = pd.DataFrame(market.spread_bp, market.days, market.tickers)
    assert found.corrwith(truth, axis=1, method="spearman").mean() > 0.6
    crash = market.days[np.diff(market.vix).argmax() + 1]
    assert (found.loc[crash:].iloc[3] / found.loc[:crash].iloc[-2]).median() > 1.1


def test_events_update_the_coefficients_from_the_next_month_and_otherwise_no_other_issuer_matters(
    finished, inbox, tmp_path
):
    risks = {}
    for name, tickers in (("one", ["SIM02"]), ("twelve", [f"SIM{n:02}" for n in range(1, 13)])):
        home = new_home(tmp_path / name, inbox)
        (home.inbox / "credit_events.csv").unlink()
        put(home, {"issuers.csv": "\n".join(["ticker", *tickers, ""])})
        run_stages(home, "marts.default_risk")
        risks[name] = query(home, "FROM marts.default_risk WHERE ticker = 'SIM02' ORDER BY date")
    pd.testing.assert_frame_equal(risks["one"], risks["twelve"], rtol=1e-9)
    learned = query(finished, "FROM marts.default_risk WHERE ticker = 'SIM02' ORDER BY date")
    first_event = query(finished, "SELECT min(date) FROM staging.credit_events").iloc[0, 0]
    differs = ~np.isclose(
        learned["default_probability_1y"], risks["one"]["default_probability_1y"], rtol=1e-9, atol=0
    )
    is_later = learned["date"] > first_event + pd.offsets.MonthEnd(0)
    assert is_later.any()
    assert (differs == is_later).all()
    assert ((learned["own_bankruptcies"] > 0) == is_later).all()


@pytest.fixture(scope="module")
def events(once, finished):
    """No issuer is rated. Four fail in different ways, one after its prices stop, and one is a bank."""
    held = "SELECT ticker FROM marts.backtest_positions WHERE (date, strategy, instrument) = ('2020-10-15', 'buy_and_hold_credit', 'cds')"
    names = query(finished, f"{held} INTERSECT {held.replace('2020-10-15', '2020-05-29')} ORDER BY 1")[
        "ticker"
    ]
    filed, exchanged, emerged, delisted, bank = names[:5]

    def fill(root):
        home = copy_home(finished, root)
        (home.inbox / "bloomberg/rating_changes.csv").unlink()
        prices = pd.read_csv(home.inbox / f"yahoo/{delisted}.csv")
        listing = pd.read_csv(home.inbox / "issuers.csv")
        listing.loc[listing["ticker"] == bank, "sector"] = "Banks"
        lines = [
            f"{filed} US Equity,2020-06-06,Chapter 11",
            f"{exchanged},2019-08-01,distressed exchange",
            f"{emerged},2020-02-03,missed_payment",
            f"{emerged},2020-03-02,emerged",
            f"{delisted},2020-09-01,bankruptcy",
        ]
        put(
            home,
            {
                "credit_events.csv": "\n".join(["Ticker,Date,Event", *lines, ""]),
                f"yahoo/{delisted}.csv": prices[prices["Date"] <= "2020-04-30"].to_csv(index=False),
                "issuers.csv": listing.to_csv(index=False),
                "exposures.csv": "ticker,amount,maturity,lgd\n"
                + "".join(f"{name},100,3,0.4\n" for name in names[:4]),
            },
        )
        run_stages(home)
        build_report(home)

    return Home.at(once("events", fill)), names[:5].tolist()


def test_events_put_unrated_issuers_in_default_for_as_long_as_they_stand(events):
    home, (filed, exchanged, emerged, delisted, _) = events
    spells = query(
        home,
        "SELECT ticker, min(date)::VARCHAR AS first, max(date)::VARCHAR AS last FROM marts.credit_states JOIN marts.default_risk r USING (date, ticker) "
        "WHERE state = 21 AND market_rating = 'D' AND r.default_probability_1y = 1 GROUP BY 1",
    )
    assert {ticker: days for ticker, *days in spells.values} == {
        filed: ["2020-06-08", "2020-10-15"],
        exchanged: ["2019-08-01", "2020-07-30"],
        emerged: ["2020-02-03", "2020-02-28"],
        delisted: ["2020-09-01", "2020-09-01"],
    }
    alerts = query(home, "FROM marts.alerts WHERE kind = 'credit_event' ORDER BY date")
    assert alerts["ticker"].tolist() == [exchanged, emerged, filed, delisted]
    assert alerts["reason"][2] == "It is in default: bankruptcy on 2020-06-06."


def test_full_defaults_settle_in_the_ledger_and_standing_ones_are_stage_3(events):
    home, (filed, _, emerged, delisted, _) = events
    settled = query(
        home,
        "FROM marts.backtest_trades WHERE (strategy, reason) = ('buy_and_hold_credit', 'default') ORDER BY date",
    )
    assert settled["ticker"].tolist() == [emerged, filed, delisted]
    loss = query(
        home, "FROM marts.backtest_returns WHERE (strategy, date) = ('buy_and_hold_credit', '2020-06-08')"
    )["cds_mark"][0]
    assert loss == pytest.approx(0.6 * settled["traded_weight"][1], rel=0.25)
    rows = query(home, "FROM marts.portfolio_risk WHERE scenario = 'base' ORDER BY exposure")
    assert (rows["stage"] == 3).tolist() == [True, False, False, True]
    assert rows["allowance"][[0, 3]].tolist() == [40, 40]


def test_a_financial_gets_a_probability_and_a_warning(events):
    home, (*_, delisted, bank) = events
    marked = query(home, "FROM marts.latest WHERE is_financial")
    assert marked["ticker"].tolist() == [bank]
    assert 0 < marked["default_probability"][0] < 1
    assert marked["outside_training"][0]
    assert marked[["health_score", "credit_score"]].isna().all(axis=None)
    assert "level is set by assumption" in (home.report / f"issuers/{bank}.html").read_text()
    for ticker, words in (
        (bank, "This is a financial firm"),
        (delisted, "In default since 2020-09-01: bankruptcy"),
    ):
        assert words in CliRunner().invoke(main, ["show", ticker, "--home", str(home.root)]).output


def test_a_high_chance_and_a_fast_rise_each_alert_when_they_begin(finished):
    wide = query(finished, "FROM marts.default_risk WHERE market_state < 21").pivot(
        index="date", columns="ticker", values="default_probability_1y"
    )
    for kind, holds in (
        ("default_risk", wide >= 0.05),
        ("default_risk_rose", (wide >= 3 * wide.shift(21)) & (wide >= 0.005)),
    ):
        begins = (holds & (holds.shift(1, fill_value=False).rolling(21, min_periods=1).sum() == 0)).stack()
        alerts = query(finished, f"SELECT date, ticker FROM marts.alerts WHERE kind = '{kind}' ORDER BY ALL")
        assert len(alerts) > 1
        assert list(alerts.itertuples(index=False, name=None)) == begins[begins].index.tolist()


def test_a_later_filing_validates_the_homes_own_forecasts(home):
    put(home, {"later.csv": "ticker,date,event\nSIM02,2021-09-01,bankruptcy\n"})
    run_stages(home, "marts.default_accuracy")
    figures = query(
        home,
        "FROM marts.default_accuracy WHERE (subset, forecast, metric) = ('all', 'default_risk', 'forecast_over_rate')",
    ).set_index("sample")
    assert set(figures.index) > {"own", "folds", "late_years"}
    direct = query(
        home,
        """
        SELECT sum(default_probability_1y) / count(*) FILTER (filed_on <= date + 365) FROM marts.default_risk
        JOIN staging.calendar USING (date) LEFT JOIN intermediate.bankruptcies USING (ticker)
        WHERE is_month_end AND market_state < 21 AND date BETWEEN (SELECT min(filed_on) - 365 FROM intermediate.bankruptcies) AND '2020-09-01'
        """,
    )
    assert figures.loc["own", "value"] == pytest.approx(direct.iloc[0, 0])


def test_an_unknown_event_is_named_and_a_price_file_with_an_event_column_is_still_prices():
    reading = read("ticker,date,event\nAAA,2020-01-02,earnings\nBBB,2020-01-03,Chapter 7\n")
    assert [row["event"] for row in reading.tables["raw.credit_events"].to_pylist()] == ["bankruptcy"]
    assert "row 2: event 'earnings': it must be one of bankruptcy," in messages(reading)
    assert list(read("ticker,date,Close,Adj Close,event\nAAA,2020-01-02,5,5,\n").tables) == ["raw.prices"]


def test_further_lines_are_read_and_a_lone_cash_figure_displaces_no_other_line(inbox, tmp_path):
    home = new_home(tmp_path / "home")
    header = "ticker,period_end,months,BS_ST_BORROW,BS_LT_BORROW,BS_TOT_ASSET,TOTAL_EQUITY,Total Liabilities,Cash & Cash Equivalents,BS_CUR_ASSET_REPORT,BS_CUR_LIAB,Net Income"
    lines = [
        "SIM02,2018-12-31,12,1,2,100,30,,,,,",
        "SIM02,2019-12-31,12,1,2,100,30,65,7,20,15,-4",
        "SIM02,2020-06-30,3,,,,,,9,,,",
    ]
    put(
        home, {"SIM02.csv": (inbox / "yahoo/SIM02.csv").read_text(), "s.csv": "\n".join([header, *lines, ""])}
    )
    run_stages(home, "intermediate.statements")
    columns = (
        "long_debt_mm, liabilities_mm, cash_mm, current_assets_mm, current_liabilities_mm, net_income_mm"
    )
    found = query(home, f"SELECT {columns} FROM intermediate.statements ORDER BY known_on").fillna(0)
    assert found.values.tolist() == [[2, 70, 0, 0, 0, 0], [2, 65, 7, 20, 15, -4], [2, 65, 9, 20, 15, -4]]
