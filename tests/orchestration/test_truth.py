"""The tables and Dagster's records agree with the files and with each other, through the real entry points."""

import os
import shutil
import time
from datetime import date
from pathlib import Path

import dagster as dg
import pytest
import yaml
from dagster._core.test_utils import create_run_for_test
from dagster._daemon.types import DaemonHeartbeat

from credit_dagster.errors import CreditError
from credit_dagster.orchestration.defs import build_defs
from credit_dagster.orchestration.history import fail_abandoned_runs, shown_alive
from credit_dagster.orchestration.instance import open_instance
from credit_dagster.orchestration.launch import run_pipeline
from credit_dagster.orchestration.marks import partition_keys
from credit_dagster.orchestration.ownership import OUR_JOB
from credit_dagster.orchestration.partitions import trading_day_partitions
from credit_dagster.orchestration.tables import key_of
from tests.orchestration.tiny import (
    FIRST,
    LAST,
    SETTINGS,
    assert_equals_a_fresh_build,
    cut_prices,
    launch,
    stale_assets,
    unsynced_assets,
)
from tests.support import copy_home, credit, marks, new_home, put, query

pytestmark = pytest.mark.slow
ALL_DAYS = set(partition_keys((FIRST, LAST)))
SCORE_SETTING = SETTINGS + "[score]\nhealth_weight = 0.2\n"


def recorded_since(home, began):
    """By table, the partitions that Dagster has recorded since a time."""
    found = {}
    with open_instance(home) as instance:
        for key in instance.all_asset_keys():
            records = instance.fetch_materializations(
                dg.AssetRecordsFilter(key, after_timestamp=began), 1000
            ).records
            if records:
                found[".".join(key.path)] = {record.partition_key for record in records}
    return found


def test_withdrawn_days_leave_every_table_the_report_and_the_marks(tiny, tmp_path):
    def shown_in_the_ui():
        with open_instance(tiny) as instance:
            statuses = instance.get_status_by_partition(
                key_of("marts.kmv"), [str(LAST)], trading_day_partitions(FIRST)
            )
        return statuses[str(LAST)]

    assert shown_in_the_ui().value == "MATERIALIZED"
    cut_prices(tiny, date(2020, 4, 22))
    credit(tiny, "run", "--offline")
    assert shown_in_the_ui() is None
    assert "Close of 2020-04-22" in (tiny.report / "index.html").read_text()
    assert_equals_a_fresh_build(tiny, tmp_path / "fresh")


def test_a_new_strategy_computes_only_trading_and_what_follows_it(tiny):
    credit(tiny, "run", "--offline")
    tiny.settings_file.write_text(SETTINGS + '[strategies.mine]\nsignal = "credit_score"\n')
    began = time.time()
    assert "Results have changed" not in credit(tiny, "run", "--offline")
    recorded = recorded_since(tiny, began)
    books = [
        f"marts.backtest_{name}"
        for name in ("returns", "positions", "trades", "limits", "statistics", "attribution", "study")
    ]
    after = ["marts.target_book", "marts.stress_books", "marts.stress_issuers", "marts.portfolio_risk"]
    after += ["marts.portfolio_losses", "marts.portfolio_loss_shares", "marts.portfolio_loss_curves"]
    after += ["marts.signal_information", "marts.allowance_movements", "marts.closes"]
    published = ["credit_duckdb", "alerts_webhook", "report"]
    assert recorded.keys() == {
        *books,
        "intermediate.signal_ranks",
        "intermediate.backtest_gains",
        "intermediate.backtest_targets",
        "intermediate.backtest_variants",
        *after,
        *published,
    }
    assert recorded["marts.backtest_returns"] == ALL_DAYS


def test_touching_the_older_of_two_conflicting_files_changes_nothing(tiny):
    won = "SELECT cds_spread_bp FROM staging.cds_quotes WHERE (ticker, date) = ('SIM02', '2020-05-13')"
    put(
        tiny,
        {
            name: f"date,ticker,cds_spread_bp\n2020-05-13,SIM02,{spread}\n"
            for name, spread in (("a.csv", 111), ("b.csv", 222))
        },
    )
    for touched in ("b.csv", "a.csv"):
        os.utime(tiny.inbox / touched)
        credit(tiny, "run", "--offline")
        assert query(tiny, won).iloc[0, 0] == 222


def test_runs_that_died_in_any_state_are_cleared_but_live_and_starting_ones_are_not(tiny):
    statuses = [dg.DagsterRunStatus[name] for name in ("STARTING", "CANCELING", "STARTED")]
    with open_instance(tiny) as instance:
        dead = [
            create_run_for_test(instance, "evening", status=status, tags=OUR_JOB).run_id
            for status in statuses
        ]
        alive = create_run_for_test(
            instance, "evening", status=dg.DagsterRunStatus.STARTED, tags=OUR_JOB
        ).run_id
        theirs = create_run_for_test(instance, "their_job", status=dg.DagsterRunStatus.STARTED).run_id
        with shown_alive(tiny, alive):
            credit(tiny, "run", "--offline")
        assert [instance.get_run_by_id(run).status.value for run in (*dead, alive, theirs)] == [
            "FAILURE",
            "CANCELED",
            "FAILURE",
            "STARTED",
            "STARTED",
        ]
        instance.add_daemon_heartbeat(DaemonHeartbeat(time.time(), "QUEUED_RUN_COORDINATOR", "one"))
        starting = create_run_for_test(
            instance, "evening", status=dg.DagsterRunStatus.STARTING, tags=OUR_JOB
        ).run_id
        fail_abandoned_runs(instance, tiny)
        assert not instance.get_run_by_id(starting).is_finished


def test_an_evening_with_nothing_new_records_nothing(tiny):
    credit(tiny, "run", "--offline")
    began = time.time()
    assert launch(tiny, "evening", (LAST, LAST)).success
    assert "up to date" in credit(tiny, "run", "--offline")
    assert recorded_since(tiny, began) == {}
    with open_instance(tiny) as instance:
        statuses = [
            instance.get_latest_asset_check_evaluation_record(
                dg.AssetCheckKey(key_of(asset), check)
            ).status.value
            for asset, check in (("credit_duckdb", "fresh"), ("marts.kmv", "contract"))
        ]
    assert statuses == ["FAILED", "SUCCEEDED"]  # Neither shows as skipped, and results of 2020 are not fresh.


def test_explicit_ranges_are_computed_and_a_widened_one_marks_all_that_it_computed(tiny):
    began, day = time.time(), date(2020, 3, 11)
    launch(tiny, "compute", (day, day), ["staging.macro", "marts.kmv"])
    march = set(partition_keys((date(2020, 3, 1), date(2020, 3, 31))))
    assert recorded_since(tiny, began) == {"staging.macro": {"2020-03-11"}, "marts.kmv": march}
    began = time.time()
    credit(tiny, "run", "--offline", "--start", "2020-05-13")
    assert recorded_since(tiny, began)["marts.signals"] == {"2020-05-13", "2020-05-14"}


def test_a_backfill_past_the_last_price_leaves_no_mark_there(tiny):
    launch(tiny, "compute", (LAST, date(2020, 5, 20)), ["staging.prices"], {"dagster/backfill": "abc"})
    assert marks(tiny)["staging.prices"] == ALL_DAYS


def test_days_lose_their_marks_when_they_go_stale_and_nothing_stale_is_published(tiny):
    put(tiny, {"fix.csv": "date,ticker,cds_spread_bp\n2020-03-02,SIM02,777\n"})
    launch(tiny, "load_inputs")
    assert max(marks(tiny)["marts.kmv"]) == "2020-02-28"
    march = (date(2020, 3, 2), date(2020, 3, 31))
    with pytest.raises(CreditError, match=r"marts\.kmv needs"):
        launch(tiny, "compute", march, ["marts.kmv"])
    launch(tiny, "compute", march, ["staging.cds_quotes"])
    assert marks(tiny)["staging.cds_quotes"] == ALL_DAYS
    with pytest.raises(CreditError, match="nothing was published"):
        launch(tiny, "compute", assets=["credit_duckdb"])
    assert query(tiny, "FROM staging.cds_quotes WHERE cds_spread_bp = 777").empty


def test_a_changed_setting_shows_as_stale_until_it_is_computed_and_new_data_leaves_nothing_stale(tiny):
    old_day = date(2020, 2, 3)
    assert all(
        node.code_version
        for node in build_defs(tiny).resolve_asset_graph().asset_nodes
        if node.is_materializable
    )
    assert stale_assets(tiny, old_day) == set()
    tiny.settings_file.write_text(SCORE_SETTING)
    stale = stale_assets(tiny, old_day)
    assert {"marts.credit_scores", "marts.signals", "marts.latest", "credit_duckdb"} <= stale
    assert not {"marts.kmv", "marts.credit_states"} & stale
    credit(tiny, "run", "--offline")
    put(
        tiny,
        {
            "r.csv": "Date,Rating Type,Agency,Curr Rtg,Security Name\n2020-05-12,LT Local Issuer Credit,S&P,B,SIM02 US Equity\n"
        },
    )
    credit(tiny, "run", "--offline")
    assert stale_assets(tiny, old_day) == set()


def test_the_marks_outlive_a_trimmed_or_lost_history(tiny):
    tiny.settings_file.write_text(SETTINGS + "[operation]\nhistory_days = 1e-9\n")
    with open_instance(tiny) as instance:
        old_runs = set(instance.get_run_ids())
        theirs = create_run_for_test(instance, "their_job", status=dg.DagsterRunStatus.SUCCESS).run_id
    credit(tiny, "run", "--offline")
    with open_instance(tiny) as instance:
        assert old_runs
        assert instance.has_run(theirs)
        assert not old_runs & set(instance.get_run_ids())
    assert not [path for path in tiny.dagster.rglob("*") if path.stem in old_runs]
    assert all(marked == ALL_DAYS for marked in marks(tiny).values())
    shutil.rmtree(tiny.dagster)
    credit(tiny, "run", "--offline")
    assert all(marked == ALL_DAYS for marked in marks(tiny).values())
    assert stale_assets(tiny, LAST) == set()


def test_a_users_dagster_settings_survive_and_bad_ones_are_named(tiny):
    path = tiny.dagster / "dagster.yaml"
    theirs = {
        "run_monitoring": {"enabled": True, "max_runtime_seconds": 7200},
        "retention": {"sensor": {"purge_after_days": 7}},
    }
    path.write_text(yaml.safe_dump(yaml.safe_load(path.read_text()) | theirs))
    with open_instance(tiny) as instance:
        assert instance.run_monitoring_settings["max_runtime_seconds"] == 7200
        assert instance.event_log_storage.path_for_shard("index").startswith(str(tiny.root))
    path.write_text(commented := f"# Mine.\n{path.read_text()}")
    open_instance(tiny).dispose()
    assert path.read_text() == commented
    for text in ("run_monitoring: [", "run_monitering: {}"):
        path.write_text(text)
        with pytest.raises(CreditError, match=r"dagster\.yaml: "):
            open_instance(tiny)


def test_after_a_load_all_that_is_out_of_date_shows_so_and_materializing_just_that_publishes(tiny):
    credit(tiny, "run", "--offline")
    assert unsynced_assets(tiny) == set()
    put(tiny, {"fix.csv": "date,ticker,cds_spread_bp\n2020-05-13,SIM02,777\n"})
    launch(tiny, "load_inputs")
    unsynced = unsynced_assets(tiny)
    assert {
        "staging.cds_quotes",
        "marts.latest",
        "marts.backtest_statistics",
        "credit_duckdb",
        "report",
    } <= unsynced
    assert not {"raw.cds_quotes", "staging.issuers", "staging.prices"} & unsynced
    launch(tiny, "compute", (date(2020, 5, 13), LAST), sorted(unsynced))
    assert len(query(tiny, "FROM staging.cds_quotes WHERE cds_spread_bp = 777")) == 1
    assert unsynced_assets(tiny) == set()


def test_each_table_is_reported_with_its_rows_and_its_own_time_in_at_most_three_steps(tiny):
    result = launch(tiny, "evening", (LAST, LAST), tags={"credit/only_due": "false"})
    assert len({event.step_key for event in result.get_step_success_events()}) == 3
    reported = {
        event.asset_key: event.materialization.metadata for event in result.get_asset_materialization_events()
    }
    for table in ("marts.kmv", "marts.latest"):
        assert reported[key_of(table)]["dagster/row_count"].value == len(query(tiny, f"FROM {table}"))
        assert reported[key_of(table)]["seconds"].value > 0


def test_computing_old_days_again_replaces_their_marks_so_that_the_history_stays_small(tiny):
    def records():
        with open_instance(tiny) as instance:
            return len(instance.fetch_materializations(key_of("staging.macro"), 10_000).records)

    before = records()
    for _ in range(3):
        launch(tiny, "compute", (FIRST, LAST), ["staging.macro"])
    assert before >= len(ALL_DAYS) and records() <= before + 6


def test_a_users_own_run_coordinator_takes_the_place_of_our_queue(tiny):
    path = tiny.dagster / "dagster.yaml"
    theirs = {"run_coordinator": {"module": "dagster.core.run_coordinator", "class": "DefaultRunCoordinator"}}
    path.write_text(yaml.safe_dump(yaml.safe_load(path.read_text()) | theirs))
    with open_instance(tiny) as instance:
        assert not isinstance(instance.run_coordinator, dg.QueuedRunCoordinator)


@pytest.mark.parametrize("name", ["credit [2020]", "100%25"])
def test_a_home_with_odd_characters_in_its_path_keeps_its_dagster_settings(tiny, tmp_path, monkeypatch, name):
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path / "config"))
    home = copy_home(tiny, tmp_path / name)
    credit(home, "run", "--offline", "--start", str(LAST), "--end", str(LAST))
    with open_instance(home) as instance:
        assert not instance.telemetry_enabled
        index = Path(instance.event_log_storage.path_for_shard("index"))
        assert index.resolve().is_relative_to(home.root)
        assert len(instance.get_runs()) > 2
    assert {path.name for path in tmp_path.iterdir()} == {"tiny", "config", name}


def test_a_home_with_a_question_mark_in_its_path_is_refused_with_the_cause(tmp_path):
    with pytest.raises(CreditError, match=r"holds a \?\. Rename"):
        run_pipeline(new_home(tmp_path / "what?"))
