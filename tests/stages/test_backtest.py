import numpy as np
import pandas as pd
from click.testing import CliRunner

from credit_dagster.cli import main
from credit_dagster.orchestration.resources import open_runner
from credit_dagster.settings import BENCHMARK_NAMES, BUILT_IN_STRATEGIES
from tests.support import SMALL_SETTINGS, assert_books_add_up, query, run_stages


def test_every_strategy_and_benchmark_trades_and_has_statistics(finished):
    table = query(finished, "FROM marts.backtest_statistics")
    assert set(table["strategy"]) == {*BUILT_IN_STRATEGIES, *BENCHMARK_NAMES}
    assert len(table) == 6 * table["strategy"].nunique()


def test_the_books_add_up(finished):
    assert_books_add_up(finished)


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
        CliRunner().invoke(main, ["book", "--home", str(finished.root), "--strategy", "cap_weight"]).output
    )
    assert all(ticker in output for ticker in book[book["strategy"] == "cap_weight"]["ticker"])
    assert (
        "no strategy 'x'"
        in CliRunner().invoke(main, ["book", "--home", str(finished.root), "--strategy", "x"]).output
    )
