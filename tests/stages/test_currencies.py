"""Issuers outside the US, on a simulated market: twins, holidays, missing rates and the five invariants."""

import shutil
from datetime import date

import numpy as np
import pandas as pd
import pytest

from credit_dagster.currencies import JOINED_THE_EURO
from credit_dagster.engine import runner
from credit_dagster.home import Home
from credit_dagster.models.merton import solve_merton
from credit_dagster.sources.simulated.abroad import Listing, move_abroad
from credit_dagster.sources.simulated.inbox import write_inbox
from credit_dagster.sources.simulated.market import simulate_market
from credit_dagster.warehouse.contracts import contracts
from tests.support import (
    SMALL_SETTINGS,
    assert_same_tables,
    copy_home,
    credit,
    cut_at,
    new_home,
    put,
    query,
    rewrite_inbox,
    run_stages,
)

pytestmark = pytest.mark.xdist_group("currencies")
LISTINGS = {
    "SIM07": Listing("DE", "EUR"),
    "SIM02": Listing("L", "USD"),
    "SIM03": Listing("T", "JPY"),
    "SIM04": Listing("L", "GBP"),
}
DATED = [name for name, contract in contracts().items() if "date" in contract.column_names]
RATES, CUT = "ecb/eurofxref-hist.csv", date(2019, 12, 11)
RESULTS = """
    SELECT date, k.equity_vol, asset_vol, distance_to_default, k.equity_value_mm, default_point_mm, beta,
        dollar_volume_mm, r.default_probability_1y, market_state, expected_state, health_score, nu
    FROM marts.kmv k JOIN intermediate.equity_stats USING (date, ticker) JOIN marts.default_risk r USING (date, ticker)
    JOIN marts.credit_states USING (date, ticker) JOIN marts.financial_health USING (date, ticker)
    LEFT JOIN marts.cds_drift USING (date, ticker) WHERE ticker = '{}' ORDER BY date
"""


@pytest.fixture(scope="module")
def small():
    return simulate_market(seed=4, issuers=12, start=date(2019, 1, 1), end=date(2020, 5, 29), default_scale=0)


@pytest.fixture(scope="module")
def mixed(once, small):
    """A home after one backfill, with four of twelve issuers abroad."""

    def fill(root):
        home = new_home(root)
        write_inbox(small, home.inbox, daily_share=1, cds_share=1)
        move_abroad(home.inbox, LISTINGS)
        run_stages(home)

    return Home.at(once("mixed", fill))


def per_euro(home):
    return pd.read_csv(home.inbox / RATES, index_col="Date", parse_dates=True)


def add_twin(home, name, price_currency, per_dollar, statement_currency="USD", statement_rate=1.0):
    """SIM05 again, with its prices and its statements restated."""
    prices = pd.read_csv(home.inbox / "yahoo/SIM05.csv", index_col="Date", parse_dates=True)
    prices[["Close", "Adj Close"]] = prices[["Close", "Adj Close"]].mul(per_dollar, axis=0)
    prices.to_csv(home.inbox / f"yahoo/{name}.csv")
    for file in ("fundamentals.csv", "cds_5y.csv", "rating_changes.csv"):
        rows = pd.read_csv(home.inbox / "bloomberg" / file).replace("^SIM05", name, regex=True)
        rows = rows[rows.filter(regex="ticker|Security").iloc[:, 0].str.startswith(name)]
        if file == "fundamentals.csv":
            money = rows.columns[4:-2]
            rows = rows.assign(currency=statement_currency, **(rows[money] * statement_rate))
        rows.to_csv(home.inbox / f"{name}_{file}", index=False)
    sector = pd.read_csv(home.inbox / "issuers.csv", index_col="ticker").loc["SIM05", "sector"]
    with (home.inbox / "issuers.csv").open("a") as listing:
        listing.write(f"{name},{name},{sector},US,{price_currency}\n")


@pytest.mark.parametrize("estimator", ["equations", pytest.param("iterative", marks=pytest.mark.slow)])
def test_twins_in_pence_and_at_one_fixed_rate_get_the_same_figures(mixed, tmp_path, estimator):
    settings = SMALL_SETTINGS.replace("[kmv]", f'[kmv]\nestimator = "{estimator}"')
    home, rates = new_home(tmp_path, mixed.inbox, settings), per_euro(mixed)
    rates.assign(SEK=rates["USD"] * 9.5).to_csv(home.inbox / RATES)
    add_twin(home, "PENCE", "GBp", 100 * rates["GBP"] / rates["USD"])
    add_twin(home, "KRONA", "SEK", 9.5, "SEK", 9.5)
    run_stages(home, "marts.credit_scores", "marts.default_risk", "marts.cds_drift")
    original = query(home, RESULTS.format("SIM05"))
    assert original.notna().all(axis=1).sum() > 200
    for twin in ("PENCE", "KRONA"):
        pd.testing.assert_frame_equal(query(home, RESULTS.format(twin)), original, rtol=1e-7, obj=twin)


@pytest.mark.parametrize(
    ("ticker", "currency"), [("SIM07.DE", "EUR"), ("SIM02.L", "USD"), ("SIM03.T", "JPY")]
)
def test_kmv_is_that_of_the_statement_currency(mixed, small, ticker, currency):
    kmv = query(mixed, f"FROM marts.kmv WHERE ticker = '{ticker}' ORDER BY date").set_index("date")
    last, column = kmv.iloc[-1], small.tickers.index(ticker[:5])
    open_days = pd.read_csv(mixed.inbox / f"yahoo/{ticker}.csv", parse_dates=["Date"])["Date"]
    level = pd.Series(small.total_return_level[:, column], pd.DatetimeIndex(small.days))[open_days]
    true_vol = np.log(level).diff()[kmv.index[-60] :].std() * 252**0.5
    assert (last["currency"], last["equity_vol"]) == (currency, pytest.approx(true_vol, rel=0.04))

    rates = per_euro(mixed).assign(EUR=1.0)
    assert kmv["usd_rate"]["2019-06":].tolist() == pytest.approx(
        (rates["USD"] / rates[currency])["2019-06":].tolist()
    )
    local_debt = (kmv["default_point_mm"] / kmv["usd_rate"])["2019-09":"2019-12"]
    assert local_debt.max() == pytest.approx(local_debt.min())
    equity, debt = last[["equity_value_mm", "default_point_mm"]] / last["usd_rate"]
    assert equity / debt == pytest.approx(
        small.equity_value_mm[-1, column] / (0.55 * small.debt_mm[250, column]), rel=0.03
    )
    local = solve_merton(equity, last["equity_vol"], debt, last["risk_free_rate"])
    assert last["distance_to_default"] == pytest.approx(float(local.distance_to_default))


def test_each_currency_has_its_own_short_rate_or_the_dollars_with_a_mark(mixed):
    last = query(mixed, "FROM marts.kmv WHERE date = '2020-05-29'").set_index("ticker")
    april = pd.read_csv(mixed.inbox / "fred/IR3TIB01EZM156N.csv", index_col=0).loc["2020-04-01"].item()
    assert last.loc["SIM07.DE", "risk_free_rate"] == pytest.approx(april / 100, abs=1e-5)
    assert april < 0
    assert last.loc["SIM03.T", "risk_free_rate"] == last.loc["SIM05", "risk_free_rate"]
    assert last.index[last["rate_is_the_dollars"]].tolist() == ["SIM03.T"]


def test_tokyos_ten_day_holiday_is_no_halt(mixed):
    days = query(mixed, "FROM intermediate.issuer_days WHERE ticker = 'SIM03.T' AND date BETWEEN '2019-04-26' AND '2019-05-07' ORDER BY date")  # fmt: skip
    assert days["price_age_days"].tolist() == [0, 1, 2, 3, 4, 5, 6, 0]
    assert not days["prices_are_stale"].any()
    assert query(
        mixed, "FROM marts.data_quality WHERE flag IN ('gap', 'stopped', 'stale') AND ticker LIKE '%.%'"
    ).empty


def test_euro_cds_are_read_and_rated_but_not_traded(mixed):
    latest = query(mixed, "FROM marts.latest").set_index("ticker")
    assert latest["cds_spread_bp"].notna().all()
    traded = query(
        mixed, "SELECT DISTINCT ticker, instrument FROM marts.backtest_trades WHERE ticker LIKE '%.%'"
    )
    assert set(traded.query("instrument == 'cds'")["ticker"]) == {"SIM03.T"}
    assert "SIM07.DE" in set(traded.query("instrument == 'equity'")["ticker"])
    assert query(mixed, "SELECT count(itraxx_spread_bp) = count(*) FROM staging.macro").iloc[0, 0]


@pytest.mark.slow
def test_a_euro_cds_curve_is_discounted_at_the_euros_rate(mixed):
    curves = query(mixed, "FROM marts.cds_curves JOIN marts.latest USING (ticker) JOIN intermediate.issuer_days USING (ticker) WHERE date = as_of AND cds_currency = 'EUR' AND months = 120")  # fmt: skip
    assert len(curves) and not curves["rate_is_the_dollars"].any()


def test_exposures_add_up_in_the_reporting_currency(mixed, tmp_path):
    home, rates = copy_home(mixed, tmp_path / "home"), per_euro(mixed).iloc[-1]
    rows = "SIM05,£100,3,0.4\nSIM05,EUR 100,3,0.4\nSIM05,100 USD,3,0.4\nSIM05,CHF 100,3,0.4\n"
    put(home, {"exposures.csv": "ticker,amount,maturity,lgd\n" + rows})
    home.settings_file.write_text(SMALL_SETTINGS + '[portfolio]\ncurrency = "EUR"\n')
    run_stages(home, "marts.portfolio_risk")
    loans = query(home, "FROM marts.portfolio_risk WHERE scenario = 'base' ORDER BY exposure")
    assert loans["amount"].tolist() == pytest.approx(
        [100 / rates["GBP"], 100, 100 / rates["USD"], np.nan], nan_ok=True
    )
    assert loans["status"].tolist() == ["ok", "ok", "ok", "no_exchange_rate"]


def test_pages_show_local_figures_and_mark_the_probability(mixed, tmp_path):
    home = copy_home(mixed, tmp_path / "home")
    credit(home, "report")
    statement = query(
        home, "FROM raw.statements WHERE ticker = 'SIM03.T' AND field = 'BS_TOT_ASSET' ORDER BY date"
    )
    page = (home.report / "issuers/SIM03_2e_T.html").read_text()
    assert f"<td>{statement['value'].iloc[-1]:,.0f}</td>" in page
    for text in (page, " ".join(credit(home, "show", "SIM03 JP Equity").split())):
        assert "only US bankruptcies" in text
    assert "only US bankruptcies" not in (home.report / "issuers/SIM05.html").read_text()
    assert ">non-US<" in (home.report / "index.html").read_text()
    assert (
        "SIM07.DE" in (home.report / "strategies.html").read_text().partition("only CDS in dollars")[2][:200]
    )


@pytest.mark.slow
def test_no_row_looks_ahead_and_rates_can_arrive_later(mixed, tmp_path):
    home = new_home(tmp_path)
    rewrite_inbox(mixed.inbox, home.inbox, cut_at(CUT))
    run_stages(home, *DATED)
    assert_same_tables(home, mixed, through=CUT)
    rewrite_inbox(mixed.inbox, home.inbox, lambda frame, _: frame)
    shutil.copy(home.inbox / RATES, tmp_path / "whole.csv")
    per_euro(mixed)[: str(CUT)].to_csv(home.inbox / RATES)
    run_stages(home, "marts.default_risk")
    shutil.copy(tmp_path / "whole.csv", home.inbox / RATES)
    run_stages(home)
    assert_same_tables(home, mixed)


@pytest.mark.slow
def test_chunks_that_end_in_local_holidays_give_one_answer(mixed, tmp_path, monkeypatch):
    monkeypatch.setattr(runner, "ISSUER_DAYS_PER_BATCH", 1000)
    home = new_home(tmp_path, mixed.inbox)
    for day in (date(2019, 4, 30), date(2019, 5, 3), date(2019, 5, 6), date(2019, 12, 26), date(2020, 1, 2)):
        run_stages(home, *DATED, end=day)
    run_stages(home)
    assert_same_tables(home, mixed)


@pytest.mark.slow
def test_a_rate_file_that_turns_bad_loses_nothing(mixed, tmp_path):
    home = copy_home(mixed, tmp_path / "home")
    put(home, {RATES: "<html>Service unavailable"})
    run_stages(home)
    assert_same_tables(home, mixed)


@pytest.mark.slow
def test_a_currency_with_no_rate_is_named_and_gives_no_figure(mixed, tmp_path):
    home = new_home(tmp_path, mixed.inbox)
    per_euro(mixed).drop(columns="JPY").to_csv(home.inbox / RATES)
    assert "no exchange rate for JPY, so the figures in it are not used: SIM03.T" in credit(
        home, "run", "--offline"
    )
    assert query(home, "FROM marts.kmv WHERE ticker = 'SIM03.T'").empty


@pytest.mark.slow
def test_stopped_rates_and_withheld_statements_leave_an_issuer_in_sight_and_marked(mixed, tmp_path):
    home = new_home(tmp_path, mixed.inbox)
    per_euro(mixed)[: str(CUT)].to_csv(home.inbox / RATES)
    statements = pd.read_csv(home.inbox / "bloomberg/fundamentals.csv")
    is_withheld = (statements["ticker"] == "SIM04.L") & (statements["period_end"] > "2019-06")
    statements[~is_withheld].to_csv(home.inbox / "bloomberg/fundamentals.csv", index=False)
    prices = pd.read_csv(home.inbox / "yahoo/SIM04.L.csv")
    prices.loc[prices["Date"] > "2020-01-15", ["Close", "Adj Close", "Volume"]] = np.nan, np.nan, 0
    prices.ffill().to_csv(home.inbox / "yahoo/SIM04.L.csv", index=False)
    for path in home.inbox.glob("fred/[DI][GR]*"):  # Else interest rates would move its figures.
        path.unlink()
    run_stages(home, "marts.portfolio_risk", "marts.freshness", "marts.data_quality")

    risks = query(
        home, "FROM marts.default_risk WHERE ticker = 'SIM04.L' AND date >= '2020-01-15' ORDER BY date"
    )
    assert risks["default_probability_1y"].min() >= risks["default_probability_1y"].iloc[0] - 1e-12
    assert risks["stale_inputs"].iloc[-1] == "prices, statement, exchange rate"
    loan = query(home, "FROM marts.portfolio_risk WHERE ticker = 'SIM04.L' AND scenario = 'base'").iloc[0]
    assert (loan["allowance"] > 0, loan["stage"]) == (True, 2)
    assert query(home, "SELECT is_stale FROM marts.freshness WHERE feed = 'GBP exchange rate'").iloc[0, 0]
    assert len(query(home, "FROM marts.data_quality WHERE field = 'EXCHANGE_RATE' AND flag = 'stopped'")) == 4


def test_freds_rates_count_from_the_tuesday_after_their_week_and_give_way_to_the_ecbs(tmp_path):
    home = new_home(tmp_path)
    files = {
        "fred/DEXJPUS.csv": "DATE,DEXJPUS\n2019-08-22,106\n2019-08-23,105\n2019-08-30,104\n2019-10-11,108\n",
        "fred/DEXUSUK.csv": "DATE,DEXUSUK\n2019-08-22,1.21\n2019-08-23,1.22\n",
        "yahoo/TWD=X.csv": "Date,Close,Adj Close\n2019-08-22,32,32\n",
        RATES: "Date,USD,GBP,CYP,\n2019-08-26,1.1,0.88,N/A,\n",
    }
    put(home, files)
    run_stages(home, "staging.exchange_rates")
    rates = query(
        home,
        "SELECT currency, known_on::VARCHAR, usd_rate FROM staging.exchange_rates "
        f"WHERE currency NOT IN {tuple(JOINED_THE_EURO)} ORDER BY ALL",
    )
    assert list(rates.itertuples(index=False)) == [
        ("EUR", "2019-08-26", 1.1),
        ("GBP", "2019-08-26", pytest.approx(1.25)),
        ("GBp", "2019-08-26", pytest.approx(0.0125)),
        ("JPY", "2019-08-27", 1 / 105),
        ("JPY", "2019-09-04", 1 / 104),  # After Labor Day.
        ("JPY", "2019-10-16", 1 / 108),  # After Columbus Day, on which shares trade.
        ("TWD", "2019-08-23", 1 / 32),
    ]


@pytest.mark.slow
def test_a_change_of_statement_currency_converts_each_carried_line_by_its_own(mixed, tmp_path):
    home, rates = new_home(tmp_path, mixed.inbox), per_euro(mixed).iloc[-1]
    header = "ticker,period_end,published,months,currency,BS_ST_BORROW,BS_LT_BORROW,BS_TOT_ASSET\n"
    put(home, {"switch.csv": header + "SIM07.DE,2020-03-31,2020-05-15,3,GBP,300,2000,9000\n"})
    run_stages(home, "marts.kmv")
    last = query(home, "FROM intermediate.issuer_days WHERE ticker = 'SIM07.DE' ORDER BY date DESC").iloc[0]
    before = query(mixed, "FROM intermediate.issuer_days WHERE ticker = 'SIM07.DE' ORDER BY date DESC").iloc[
        0
    ]
    assert (last["statement_currency"], last["assets_mm"]) == (
        "GBP",
        pytest.approx(9000 * rates["USD"] / rates["GBP"]),
    )
    assert last["equity_value_mm"] == pytest.approx(before["equity_value_mm"])
    assert last["revenue_mm"] == pytest.approx(before["revenue_mm"], rel=0.05)
