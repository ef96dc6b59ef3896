import os
import signal
import threading
import time
from dataclasses import replace
from itertools import pairwise

import dagster as dg
import duckdb
import pytest

from credit_dagster.engine import runner as runner_module
from credit_dagster.errors import CreditError
from credit_dagster.orchestration import defs, resources
from credit_dagster.orchestration.instance import open_instance
from credit_dagster.orchestration.launch import run_pipeline
from credit_dagster.orchestration.resources import open_runner
from credit_dagster.stages.catalog import all_stages
from credit_dagster.stages.daily import backtest
from tests.orchestration.tiny import FIRST, LAST, SETTINGS, assert_equals_a_fresh_build, launch
from tests.support import assert_same_tables, credit, marks, new_home, query

ONE_AT_A_TIME = SETTINGS + "[operation]\nstages_at_once = 1\n"


@pytest.fixture
def before_computing(monkeypatch):
    """Calls a function with each stage's name, in the thread that is about to compute it."""

    def install(watch):
        def watched(stage):
            def compute(batch):
                watch(stage.name)
                return stage.compute(batch)

            return replace(stage, compute=compute)

        for module in (defs, resources):
            monkeypatch.setattr(module, "stages_of", lambda home: tuple(map(watched, all_stages())))

    return install


@pytest.mark.slow
def test_independent_stages_compute_at_once_and_give_the_tables_of_one_at_a_time(
    tiny, tmp_path, before_computing
):
    both_have_begun = threading.Barrier(2, timeout=30)
    pair = ("marts.financial_health", "intermediate.equity_stats")
    before_computing(lambda name: name in pair and both_have_begun.wait())
    credit(tiny, "run", "--offline", "--start", str(FIRST))

    threads = set()
    before_computing(lambda name: name.startswith("marts.") and threads.add(threading.current_thread()))
    alone = new_home(tmp_path / "alone", tiny.inbox, ONE_AT_A_TIME)
    credit(alone, "run", "--offline")
    assert len(threads) == 1
    assert_same_tables(tiny, alone, least_rows=1000)


@pytest.mark.slow
def test_the_backtest_begins_before_later_months_are_rated_and_the_tables_are_the_same(
    tiny, tmp_path, before_computing, monkeypatch
):
    monkeypatch.setattr(runner_module, "MONTHS_PER_BATCH", 2)
    monkeypatch.setattr(backtest, "LONG_MONTHS", 2)  # So that the study goes to the second process.
    begun, in_batches = [], new_home(tmp_path / "in_batches", tiny.inbox, SETTINGS)
    before_computing(begun.append)
    credit(in_batches, "run", "--offline")
    order = [name for name in begun if name in ("marts.credit_states", "marts.backtest_returns")]
    assert len(order) == 6 and order.index("marts.backtest_returns") < 3
    assert_same_tables(tiny, in_batches, least_rows=1000)
    assert marks(in_batches) == marks(tiny)


@pytest.mark.slow
def test_a_run_that_loads_and_computes_begins_no_stage_before_its_inputs_are_loaded(tiny, before_computing):
    order, kinds = [], {stage.name: stage.kind for stage in all_stages()}
    before_computing(order.append)
    assert launch(tiny, "backfill", (FIRST, LAST)).success
    is_input = [kinds[name] == "input" for name in order]
    assert [change for change in pairwise(is_input) if change[0] != change[1]] == [(True, False)]
    assert set(order) == set(kinds)


@pytest.mark.slow
def test_a_failed_stage_stops_its_readers_publishes_nothing_and_leaves_no_thread(
    tiny, tmp_path, before_computing
):
    credit(tiny, "run", "--offline")
    published, threads, begun = query(tiny, "FROM marts.latest"), set(threading.enumerate()), []
    tiny.settings_file.write_text(SETTINGS.replace("window_days = 20", "window_days = 25"))

    def fail(name):
        begun.append(name)
        if name == "marts.kmv":
            raise CreditError("planted")

    before_computing(fail)
    with pytest.raises(CreditError, match="planted"):
        launch(tiny, "backfill", (FIRST, LAST))
    assert "marts.credit_states" not in begun and set(threading.enumerate()) <= threads
    assert query(tiny, "FROM marts.latest").equals(published)
    with open_instance(tiny) as instance:
        assert instance.get_runs(limit=1)[0].tags["credit/failed_at"] == "marts.kmv"
    with open_runner(tiny) as runner:
        assert "marts.kmv" in {stage.name for stage in runner.record.stale()}

    before_computing(begun.append)
    credit(tiny, "run", "--offline")
    assert_equals_a_fresh_build(tiny, tmp_path / "fresh")


@pytest.mark.slow
def test_ctrl_c_lets_the_running_stage_end_and_begins_no_other(tiny, tmp_path, before_computing):
    tiny.settings_file.write_text(SETTINGS.replace("window_days = 20", "window_days = 25"))
    threads, begun = set(threading.enumerate()), []

    def interrupt(name):
        begun.append(name)
        if name == "marts.kmv":
            os.kill(os.getpid(), signal.SIGINT)
            time.sleep(5)

    before_computing(interrupt)
    with pytest.raises(dg.DagsterExecutionInterruptedError):
        run_pipeline(tiny)
    assert "marts.credit_states" not in begun and set(threading.enumerate()) <= threads
    with open_runner(tiny) as runner:
        stale = {stage.name for stage in runner.record.stale()}
    assert "marts.kmv" not in stale and "marts.credit_states" in stale

    before_computing(begun.append)
    credit(tiny, "run", "--offline")
    assert_equals_a_fresh_build(tiny, tmp_path / "fresh")


@pytest.mark.slow
def test_a_stage_that_runs_out_of_memory_beside_another_is_run_again_alone(tiny, tmp_path, before_computing):
    begun = []

    def run_out(name):
        begun.append(name)
        if name == "marts.kmv" and begun.count(name) == 1:
            raise duckdb.OutOfMemoryException("planted")

    tiny.settings_file.write_text(SETTINGS.replace("window_days = 20", "window_days = 25"))
    before_computing(run_out)
    credit(tiny, "run", "--offline")
    assert begun.count("marts.kmv") == 2
    before_computing(lambda name: None)
    assert_equals_a_fresh_build(tiny, tmp_path / "fresh")


@pytest.mark.slow
def test_turning_the_study_off_recounts_the_trials_and_trades_nothing_again(tiny, before_computing):
    credit(tiny, "run", "--offline")
    trials, begun = "SELECT max(trial_count) AS trials FROM marts.backtest_statistics", []
    with_study = query(tiny, trials)["trials"][0]
    tiny.settings_file.write_text(SETTINGS + "[backtest]\nstudy = false\n")
    before_computing(begun.append)
    credit(tiny, "run", "--offline")
    assert set(begun) == {
        "intermediate.backtest_variants",
        "marts.backtest_study",
        "marts.backtest_statistics",
    }
    assert query(tiny, trials)["trials"][0] < with_study
    assert query(tiny, "FROM intermediate.backtest_variants").empty
