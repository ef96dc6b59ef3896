"""The batched event log against Dagster's own."""

import _thread
import json
import random
import signal
import sqlite3
import threading
from contextlib import closing
from datetime import date

import dagster as dg
import pytest

from credit_dagster.home import Home
from credit_dagster.orchestration.instance import open_instance
from credit_dagster.orchestration.internals import store_earlier_partitions
from credit_dagster.orchestration.partitions import trading_day_partitions
from credit_dagster.orchestration.requests import range_tags

PARTITIONS = trading_day_partitions(date(2020, 1, 1))
TAGS = range_tags((date(2020, 1, 16), date(2020, 1, 23)))
KEYS = ["2020-01-16", "2020-01-17", "2020-01-21", "2020-01-22", "2020-01-23"]


@dg.asset(partitions_def=PARTITIONS, backfill_policy=dg.BackfillPolicy.single_run(), code_version="1")
def good(context):
    context.add_asset_metadata({"rows": 7}, partition_key="2020-01-22")
    context.log.info("a plain message")
    context.log_event(dg.AssetObservation("seen", tags={"dagster/data_version": "7"}))
    return dg.MaterializeResult(metadata={"note": "same for all"})


@dg.asset(partitions_def=PARTITIONS, backfill_policy=dg.BackfillPolicy.single_run(), deps=[good])
def bad():
    raise ValueError("on purpose")


def stored(folder):
    with sqlite3.connect(folder / "history/runs/index.db") as connection:
        rows = connection.execute(
            "SELECT event, partition, asset_key, step_key, length(timestamp) FROM event_logs "
            "WHERE dagster_event_type = 'ASSET_MATERIALIZATION' ORDER BY id"
        ).fetchall()
        tags = connection.execute(
            "SELECT partition, key, value FROM asset_event_tags t JOIN event_logs e ON e.id = t.event_id "
            "WHERE dagster_event_type = 'ASSET_MATERIALIZATION' ORDER BY 1, 2"
        ).fetchall()
    return [(json.loads(event)["dagster_event"]["event_specific_data"], *rest) for event, *rest in rows], tags


@pytest.fixture
def instances(tmp_path, monkeypatch):
    monkeypatch.setenv("DAGSTER_EVENT_BATCH_SIZE", "1000")
    (tmp_path / "stock").mkdir()
    with (
        open_instance(Home(tmp_path)) as batched,
        dg.DagsterInstance.local_temp(str(tmp_path / "stock"), {"telemetry": {"enabled": False}}) as stock,
    ):
        for instance in (batched, stock):
            dg.materialize([good, bad], instance=instance, tags=TAGS, raise_on_error=False)
        yield batched, stock


def test_the_same_records_are_stored(instances, tmp_path):
    assert stored(tmp_path / "dagster") == stored(tmp_path / "stock")
    for instance in instances:
        assert sorted(instance.get_materialized_partitions(good.key)) == KEYS
        assert instance.get_latest_materialization_event(good.key).asset_materialization.partition == KEYS[-1]
        times = [
            record.timestamp
            for record in instance.fetch_materializations(good.key, 9, ascending=True).records
        ]
        assert times == sorted(set(times))


def test_the_same_events_go_to_the_runs_log_and_to_the_index(instances):
    def rows(instance):
        events = (
            "SELECT dagster_event_type, step_key, asset_key, partition, length(timestamp) FROM event_logs "
            "WHERE dagster_event_type IS NOT 'ASSET_MATERIALIZATION_PLANNED' ORDER BY id"
        )
        tags = "SELECT key, value FROM asset_event_tags WHERE asset_key LIKE '%seen%'"
        found = []
        for shard, sql in [(instance.get_run_ids()[0], events), ("index", events), ("index", tags)]:
            with closing(sqlite3.connect(instance.event_log_storage.path_for_shard(shard))) as connection:
                found.append(connection.execute(sql).fetchall())
        return found

    batched, stock = map(rows, instances)
    assert all(stock)
    assert batched == stock


def test_a_failed_short_range_shows_as_failed(instances):
    for instance in instances:
        statuses = instance.get_status_by_partition(bad.key, KEYS, PARTITIONS)
        assert {status.value for status in statuses.values()} == {"FAILED"}


def test_partitions_marked_in_bulk_look_to_dagster_like_those_that_a_run_recorded(instances):
    def seen(instance, key):
        statuses = instance.get_status_by_partition(key, [*KEYS, "2020-01-24"], PARTITIONS)
        records = instance.fetch_materializations(key, 99, ascending=True).records
        return (
            {day: status and status.value for day, status in statuses.items()},
            instance.get_materialized_partitions(key),
            [record.asset_materialization.partition for record in records],
        )

    batched, stock = instances
    key = dg.AssetKey("in_bulk")
    for _ in range(3):  # Marking a day again replaces its mark.
        store_earlier_partitions(batched, key, KEYS[:-1], None, {"dagster/code_version": "7"})
        batched.report_runless_asset_event(dg.AssetObservation("another"))
    batched.report_runless_asset_event(dg.AssetMaterialization(key, partition=KEYS[-1]))
    assert seen(batched, key) == seen(stock, good.key)
    first = batched.fetch_materializations(key, 1, ascending=True).records[0]
    assert first.asset_materialization.tags == {"dagster/code_version": "7"}


def test_a_range_of_partitions_leaves_out_the_weekend_and_the_holiday():
    assert PARTITIONS.get_partition_keys_in_range(dg.PartitionKeyRange(KEYS[0], KEYS[-1])) == KEYS


def test_a_cancel_at_any_moment_leaves_the_log_open_to_others(tmp_path):
    delays, usual = random.Random(1), signal.signal(signal.SIGINT, signal.default_int_handler)
    with open_instance(Home(tmp_path)) as instance:
        instance.report_runless_asset_event(dg.AssetMaterialization("table"))
        for _ in range(80):
            # Dagster too holds on to the interrupt, and so to its frames, while a run ends.
            with pytest.raises(KeyboardInterrupt) as _held:
                while True:  # Python drops an interrupt that lands in a finaliser, so it is sent again.
                    threading.Timer(delays.uniform(0.001, 0.01), _thread.interrupt_main).start()
                    for _ in range(500):
                        instance.report_runless_asset_event(dg.AssetMaterialization("table"))
            with closing(sqlite3.connect(tmp_path / "dagster/history/runs/index.db", timeout=0)) as other:
                assert other.execute("BEGIN IMMEDIATE").connection.in_transaction
    signal.signal(signal.SIGINT, usual)
