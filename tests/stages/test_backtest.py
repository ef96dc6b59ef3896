import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from credit_dagster.cli import main
from credit_dagster.orchestration.resources import open_runner
from credit_dagster.settings import BENCHMARK_NAMES, BUILT_IN_STRATEGIES
from tests.support import SMALL_SETTINGS, assert_books_add_up, credit, put, query, run_stages


def test_every_strategy_and_benchmark_trades_and_has_statistics(finished):
    table = query(finished, "FROM marts.backtest_statistics")
    assert set(table["strategy"]) == {*BUILT_IN_STRATEGIES, *BENCHMARK_NAMES}
    assert len(table) == 6 * table["strategy"].nunique()


def test_the_books_add_up(finished):
    assert_books_add_up(finished)


@pytest.mark.slow
def test_a_users_strategy_recomputes_no_score_and_moves_no_other_strategy(finished, home):
    home.settings_file.write_text(
        SMALL_SETTINGS
        + '[strategies."my \'own\'"]\nsignal = "downgrade"\nlegs = "equity"\nholding_days = 40\n'
    )
    with open_runner(home) as runner:
        assert {stage.group for stage in runner.record.stale()} == {"trading", "risk"}  # risk reads the book
    run_stages(home)
    ours, before = (query(h, "FROM marts.backtest_returns ORDER BY strategy, date") for h in (home, finished))
    assert ours[ours["strategy"] == "my 'own'"]["gross_equity"].max() > 0
    pd.testing.assert_frame_equal(
        ours[ours["strategy"] != "my 'own'"].reset_index(drop=True), before, rtol=1e-9, atol=1e-12
    )


def test_the_target_book_starts_from_the_positions_and_is_printed(finished):
    book = query(
        finished, "FROM marts.target_book WHERE held_weight != 0 ORDER BY strategy, ticker, instrument"
    )
    held = query(
        finished,
        "FROM marts.backtest_positions QUALIFY date = max(date) OVER () ORDER BY strategy, ticker, instrument",
    )
    np.testing.assert_array_equal(book["held_weight"], held["weight"])
    output = (
        CliRunner()
        .invoke(main, ["book", "--home", str(finished.root), "--strategy", "cap_weight", "--holdings"])
        .output
    )
    assert all(ticker in output for ticker in book[book["strategy"] == "cap_weight"]["ticker"])
    assert (
        "no strategy 'x'"
        in CliRunner().invoke(main, ["book", "--home", str(finished.root), "--strategy", "x"]).output
    )


def test_the_study_runs_each_strategy_as_the_backtest_does_and_counts_its_designs(finished):
    study = query(finished, "FROM marts.backtest_study")
    assert set(study.query("test == 'quotes'")["strategy"]) == set(BUILT_IN_STRATEGIES)
    assert set(study["test"]) == {
        "base",
        "marks",
        "quotes",
        "window",
        "thresholds",
        "weights",
        "rolls",
        "costs",
    }
    months = query(
        finished,
        """SELECT v.net_return AS studied, product(1 + r.net_return) - 1 AS traded FROM intermediate.backtest_variants v
        JOIN marts.backtest_returns r ON r.strategy = v.strategy AND last_day(r.date) = last_day(v.date)
        WHERE test = 'base' GROUP BY v.date, v.strategy, v.net_return""",
    )
    np.testing.assert_allclose(months["studied"], months["traded"], atol=1e-12)
    assert study.query("strategy == 'equal_weight'")["net_sharpe"].nunique() > 9
    designs = study["test"].isin(["window", "thresholds", "weights", "rolls"]).sum()
    assert (
        query(finished, "SELECT max(trial_count) FROM marts.backtest_statistics").iloc[0, 0] >= designs + 27
    )


@pytest.mark.slow
def test_uploaded_bids_and_asks_set_the_cost_and_both_costs_are_given(finished, home):
    quotes = pd.read_csv(home.inbox / "bloomberg/cds_5y.csv")
    quotes.assign(bid=0.8 * quotes["cds_spread_bp"], ask=1.2 * quotes["cds_spread_bp"]).to_csv(
        home.inbox / "bloomberg/cds_5y.csv", index=False
    )
    home.settings_file.write_text(SMALL_SETTINGS + "study = false\n")
    run_stages(home, "marts.backtest_returns")
    sql = "SELECT sum(flat_net_return - net_return), sum(abs(spread_net_return - net_return)) FROM marts.backtest_returns WHERE strategy = 'buy_and_hold_credit'"
    (wide, gap), (usual, _) = (query(each, sql).iloc[0] for each in (home, finished))
    assert wide > 5 * usual > 0
    assert gap < 1e-12


def test_every_view_and_order_stands_beside_its_strategys_record(home):
    home.settings_file.write_text(SMALL_SETTINGS + '[report]\nstrategy = "relative_value"\n')
    credit(home, "report")
    row = query(
        home,
        "FROM marts.backtest_statistics WHERE (strategy, period, basis) = ('relative_value', 'all', 'net')",
    ).iloc[0]
    record = f"relative_value has an alpha of {row.alpha:z.2%} a year (95% interval {row.alpha_low:z.2%} to"
    ticker, weight = query(
        home,
        "SELECT ticker, target_weight FROM marts.target_book WHERE strategy = 'relative_value' AND target_weight != 0 AND ticker LIKE 'SIM%'",
    ).iloc[0]
    shown = credit(home, "show", ticker)
    pages = [
        (home.report / name).read_text()
        for name in ("index.html", "strategies.html", f"issuers/{ticker}.html")
    ]
    for text in (*pages, shown, credit(home, "book", "--strategy", "relative_value")):
        assert record in " ".join(text.split())
    assert f"{'Long' if weight > 0 else 'Short'}, in relative_value" in shown


@pytest.mark.slow
def test_a_record_says_when_it_rests_on_coefficients_from_later_years(finished, home, monkeypatch):
    sql = "SELECT DISTINCT strategy FROM marts.backtest_returns WHERE uses_hindsight"
    # Their fair spreads read the default probability, whose shipped fit is of later years.
    assert set(query(finished, sql)["strategy"]) == {"relative_value", "relative_value_neutral"}
    monkeypatch.setattr(
        "credit_dagster.models.rating_index.first_vintage", lambda: np.datetime64("2030-01-01")
    )
    for path in home.inbox.rglob("*rating*"):
        path.unlink()
    home.settings_file.write_text(SMALL_SETTINGS + "study = false\n")
    credit(home, "run", "--offline")
    marked = set(query(home, sql)["strategy"])
    assert "equal_weight" in marked
    assert not marked & {"equity_momentum", *BENCHMARK_NAMES}
    assert "coefficients fitted on later years" in " ".join(credit(home, "book").split())


@pytest.mark.slow
def test_the_variants_of_a_long_list_trade_a_sample_and_leave_the_books_alone(finished, home, monkeypatch):
    monkeypatch.setattr("credit_dagster.stages.daily.backtest_variants.MOST_STUDIED", 12)
    credit(home, "run", "--offline", "--start", "2019-01-02")
    books = "SELECT sum(net_return) FROM marts.backtest_returns"
    studied = "SELECT sum(net_return) FROM intermediate.backtest_variants WHERE test = 'base'"
    assert query(home, books).iloc[0, 0] == pytest.approx(query(finished, books).iloc[0, 0])
    assert query(home, studied).iloc[0, 0] != pytest.approx(query(finished, studied).iloc[0, 0])


def test_a_strategy_that_has_lost_money_shows_no_views_unless_it_is_chosen(home):
    assert (
        query(
            home, "SELECT sum(net_return) FROM marts.backtest_returns WHERE strategy = 'equal_weight'"
        ).iloc[0, 0]
        < 0
    )
    for chosen in ("", '[report]\nstrategy = "equal_weight"\n'):
        home.settings_file.write_text(SMALL_SETTINGS + chosen)
        credit(home, "report")
        page = (home.report / "index.html").read_text()
        assert (">Long<" in page or ">Short<" in page) == bool(chosen)


def test_the_book_lists_orders_and_only_counts_holdings(finished):
    held = query(finished, "FROM marts.target_book WHERE strategy = 'buy_and_hold_credit' AND order_mm = 0")[
        "ticker"
    ]
    output = credit(finished, "book", "--strategy", "buy_and_hold_credit")
    assert f"{len(held)} holdings have no order" in output
    assert held[0] not in output


@pytest.mark.slow
def test_uploaded_curves_set_the_marks_and_a_default_after_a_delisting_is_paid(finished, home):
    quotes = pd.read_csv(home.inbox / "bloomberg/cds_5y.csv")
    flat = pd.concat([quotes.assign(tenor=tenor) for tenor in ("1Y", "3Y", "10Y")])
    flat.to_csv(home.inbox / "curves.csv", index=False)
    ticker = query(finished, "FROM marts.backtest_positions WHERE strategy = 'buy_and_hold_credit' ORDER BY date DESC, ticker")["ticker"][0]  # fmt: skip
    prices = pd.read_csv(home.inbox / f"yahoo/{ticker}.csv")
    prices[prices["Date"] < "2020-05"].to_csv(home.inbox / f"yahoo/{ticker}.csv", index=False)
    put(home, {"late_event.csv": f"ticker,date,event\n{ticker},2020-09-15,bankruptcy\n"})
    run_stages(home)

    study = query(
        home, "FROM marts.backtest_study WHERE strategy = 'buy_and_hold_credit' AND test != 'costs'"
    )
    before = query(finished, "FROM marts.backtest_study WHERE strategy = 'buy_and_hold_credit'").set_index(
        "variant"
    )
    assert before.loc["as set", "net_return"] > before.loc["flat", "net_return"] + 0.002
    assert study["net_return"].max() == pytest.approx(study["net_return"].min(), abs=1e-9)
    curve = query(home, "FROM marts.cds_curves WHERE is_quoted AND months != 60")
    assert set(curve["months"]) == {12, 36, 120}

    of_it = f"WHERE strategy = 'buy_and_hold_credit' AND ticker = '{ticker}' AND date > '2020-05-15'"
    (closed,) = query(home, f"FROM marts.backtest_trades {of_it}").itertuples()
    loss = query(home, f"SELECT sum(cds_mark) FROM intermediate.backtest_gains {of_it}").iloc[0, 0]
    assert (closed.reason, str(closed.date.date()) >= "2020-09-15") == ("default", True)
    assert loss / closed.traded_weight == pytest.approx(0.6, abs=0.15)
    assert_books_add_up(home)
