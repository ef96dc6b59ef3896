"""The finished pipeline against the simulated market's truth, and as Dagster records it."""

import numpy as np
import pytest
from click.testing import CliRunner

from credit_dagster.cli import main
from credit_dagster.cli.summary import run_summary
from credit_dagster.ingest.files import ingest
from credit_dagster.orchestration.defs import build_defs
from credit_dagster.orchestration.instance import open_instance
from credit_dagster.orchestration.resources import open_runner
from credit_dagster.orchestration.tables import key_of
from credit_dagster.warehouse.contracts import contracts
from credit_dagster.warehouse.publishing import publish
from tests.support import new_home, put, query


def panel(home, market, table, column):
    wide = query(home, f"SELECT date, ticker, {column} FROM {table}").pivot(
        index="date", columns="ticker", values=column
    )
    return wide.reindex(index=market.days, columns=market.tickers).to_numpy(float)


def test_kmv_recovers_the_true_firm_values(finished, market):
    for column, tolerance in (("equity_value_mm", 1e-4), ("asset_value_mm", 0.01), ("asset_vol", 0.2)):
        error = panel(finished, market, "marts.kmv", column) / getattr(market, column) - 1
        assert np.isfinite(error).sum() > 10_000
        assert np.nanmedian(np.abs(error)) < tolerance


def test_the_filter_recovers_the_true_states(finished, market):
    error = (panel(finished, market, "marts.credit_states", "blind_state") - market.state)[200:]
    lagging_agencies = (panel(finished, market, "marts.credit_states", "agency_state") - market.state)[200:]
    assert np.nanmean(np.abs(error)) < np.nanmean(np.abs(lagging_agencies)) + 0.2
    assert np.nanmean(np.abs(error)) < np.abs(market.state - 9).mean() / 2


def test_default_needs_a_default_event(finished, market):
    state = panel(finished, market, "marts.credit_states", "state")
    assert (state == 21).any()
    assert np.array_equal(state == 21, (market.state == 21) & np.isfinite(state))


def test_the_regression_recovers_the_true_nu(finished, market):
    nu = panel(finished, market, "marts.cds_drift", "nu")
    daily = np.isfinite(nu[30])
    assert daily.sum() > 10
    assert np.abs(np.nanmedian(nu[:, daily], axis=0) - market.nu[daily]).mean() < 0.07


def test_the_chance_of_distress_and_its_condition_are_stored(finished):
    rows = query(
        finished,
        "FROM marts.cds_drift JOIN intermediate.equity_stats USING (date, ticker) "
        "WHERE nu > 0 AND threshold_ratio > 0 AND equity_vol > 0",
    )
    odds = rows["threshold_ratio"] ** (2 * rows["nu"])
    assert len(rows) > 1000
    np.testing.assert_allclose(rows["distress_probability"], odds / (1 + odds), atol=1e-9)
    np.testing.assert_allclose(rows["sigma_nu_root_t"], rows["equity_vol"] * rows["nu"] * 5**0.5)


def test_cds_trade_only_at_real_quotes_and_after_the_signal(finished):
    trades = query(
        finished,
        "SELECT cds_is_real FROM marts.backtest_trades JOIN intermediate.issuer_days USING (date, ticker) "
        "WHERE instrument = 'cds' AND reason IN ('signal', 'roll')",
    )
    assert len(trades) > 200
    assert trades["cds_is_real"].all()
    opened = query(
        finished,
        """
        WITH views AS (SELECT *, lag(position) OVER (PARTITION BY ticker ORDER BY date) AS earlier FROM marts.signals)
        SELECT sign(weight) AS side, earlier FROM marts.backtest_trades
        JOIN marts.backtest_positions USING (date, strategy, ticker, instrument) JOIN views USING (date, ticker)
        WHERE strategy = 'equal_weight' AND reason = 'signal' AND abs(weight - traded_weight) < 1e-12
        """,
    )
    assert len(opened) > 100
    assert (opened["side"] == opened["earlier"]).all()


def test_every_table_is_a_documented_checked_asset_with_its_partitions_recorded(finished, market):
    graph = build_defs(finished).resolve_asset_graph()
    with open_instance(finished) as instance:
        for name, contract in contracts().items():
            node = graph.get(key_of(name))
            if name.startswith("feeds."):
                continue
            assert node.description.startswith("One row per")
            assert node.check_keys
            assert len(node.metadata["dagster/column_schema"].columns) == len(contract.columns)
            assert (
                "dagster/row_count"
                in instance.get_latest_materialization_event(node.key).asset_materialization.metadata
            )
            if contract.daily:
                assert instance.get_materialized_partitions(node.key) == set(market.days.astype(str))


def test_the_summary_is_short_whatever_is_wrong_and_the_details_hold_the_rest(home, market):
    put(home, {f"junk{n}.csv": f"word{n},other\n1,2\n" for n in range(25)})
    with open_runner(home) as runner:
        ingest(runner, home)
        publish(runner.warehouse, home)
    days = (market.days[0].item(), market.days[-1].item())
    text, details = run_summary(home, days), run_summary(home, days, in_full=True)
    riskiest, best = (
        query(home, f"FROM marts.latest WHERE is_current AND market_state < 21 ORDER BY {figure} DESC").iloc[
            0, 0
        ]
        for figure in ("default_probability", "credit_score")
    )
    assert len(text.splitlines()) <= 30
    assert all(
        words in text for words in ("SIMULATED", "Market rating", "junk0.csv", "more.", str(home.published))
    )
    assert "drift estimates" not in text
    assert all(words in details for words in ("drift estimates", "junk24.csv", riskiest))
    heading, first = details.split("Best scores")[1].splitlines()[:2]
    assert "Agency-like rating" in heading
    assert best in first


@pytest.mark.parametrize(
    ("files", "options", "message"),
    [
        ({}, [], "the inbox is empty or missing"),
        ({}, ["--inbox", "/no/such/folder"], "the inbox is not a folder"),
        ({}, ["--start", "2020-02-01", "--end", "2020-01-01"], "is after --end"),
        (
            {"yahoo/A.csv": "Date,Adj Close\n2020-01-02,1\n"},
            [],
            "yahoo/A.csv, row 1: it needs the column Close",
        ),
    ],
)
def test_user_errors_are_plain_lines(tmp_path, files, options, message):
    home = new_home(tmp_path / "home")
    put(home, files)
    result = CliRunner().invoke(main, ["run", "--offline", "--home", str(home.root), *options])
    assert (result.exit_code, type(result.exception)) == (1, SystemExit)
    assert message in result.output


def test_the_demo_leaves_a_real_home_alone(tmp_path):
    home = new_home(tmp_path / "home", settings="")
    result = CliRunner().invoke(main, ["demo", "--home", str(home.root)])
    assert "not simulated" in result.output
    assert not home.inbox.exists()
