"""The real webserver and daemon, driven from Chromium."""

import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from datetime import date
from itertools import pairwise
from urllib.request import urlopen

import dagster as dg
import pytest

from credit_dagster.orchestration.instance import open_instance
from credit_dagster.orchestration.tables import key_of
from tests.browser import needs_chromium, open_page
from tests.orchestration.tiny import write_examples
from tests.support import SMALL_SETTINGS, assert_same_tables, free_port, new_home, put, query, run_stages

pytestmark = pytest.mark.slow


def wait_for(condition, what, seconds=300):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(1)


def answers(url):
    try:
        return urlopen(f"{url}/server_info", timeout=5).status == 200
    except OSError:
        return False


@pytest.fixture
def ui(inbox, tmp_path):
    """A home that is computed up to the end of August, with `credit ui` running on it."""
    home, port = (
        new_home(tmp_path / "home", inbox, SMALL_SETTINGS + "[operation]\nsensor_seconds = 3\n"),
        free_port(),
    )
    write_examples(home.root)
    run_stages(home, end=date(2020, 8, 31))
    with (tmp_path / "ui.log").open("w") as log:
        command = [sys.executable, "-m", "credit_dagster", "ui", "--home", home.root, "--port", str(port)]
        command += ["--definitions", home.root / "my_definitions.py"]
        # As a script's background job, which inherits an ignored SIGINT.
        server = subprocess.Popen(
            ["sh", "-c", 'trap "" INT; exec "$@"', "sh", *command],
            stdout=log,
            stderr=log,
            start_new_session=True,
        )
    try:
        wait_for(lambda: answers(f"http://127.0.0.1:{port}"), "the UI")
        yield home, f"http://127.0.0.1:{port}"
        server.terminate()
        assert server.wait(60) == 0
        assert not answers(f"http://127.0.0.1:{port}")
    finally:
        with suppress(ProcessLookupError):
            os.killpg(server.pid, signal.SIGKILL)
        server.wait()


def launch_from_the_lineage(page, url, days):
    page.goto(f"{url}/asset-groups")
    for group in ("sources", "staging", "ratings", "trading", "publish", "models"):
        page.get_by_text(group, exact=True).first.wait_for()
    page.get_by_role("button", name="Materialize all").click()
    page.get_by_text("Show all partitions").click()
    partitions = page.get_by_role("dialog").get_by_role("textbox").first
    partitions.fill(days)
    partitions.press("Enter")
    page.get_by_role("dialog").get_by_role("button", name="Launch").click()


def has_settled(instance):
    is_open = any(
        backfill.status.value in ("REQUESTED", "CANCELING") for backfill in instance.get_backfills()
    )
    return not is_open and all(run.is_finished for run in instance.get_runs())


@needs_chromium
def test_a_backfill_from_the_lineage_takes_three_runs_and_can_be_cancelled(ui, finished):
    home, url = ui
    with open_page() as page:
        launch_from_the_lineage(page, url, "[2020-09-01...2020-09-30]")
        with open_instance(home) as instance:
            wait_for(instance.get_backfills, "the launch", 60)
            wait_for(lambda: has_settled(instance), "the backfill")
            (first,) = instance.get_backfills()
            assert instance.get_runs_count(dg.RunsFilter.for_backfill(first.backfill_id)) == 3
            assert {run.status for run in instance.get_runs()} == {dg.DagsterRunStatus.SUCCESS}
            runs = sorted(instance.get_run_records(), key=lambda run: run.create_timestamp)
            waits = [
                later.create_timestamp.timestamp() - earlier.end_time for earlier, later in pairwise(runs)
            ]
            assert max(waits, default=0) < 20  # Dagster's own pace is a look every 30 seconds.
            assert {backfill.status.value for backfill in instance.get_backfills()} <= {"COMPLETED_SUCCESS"}
            assert max(instance.get_materialized_partitions(key_of("marts.backtest_returns"))) == "2020-09-30"
            assert max(instance.get_materialized_partitions(key_of("models.watch_list"))) == "2020-09-30"
            highest = "SELECT max(default_probability_1y) FROM marts.default_risk WHERE date >= '2020-09-01'"
            record = instance.get_latest_materialization_event(
                dg.AssetKey("riskiest_issuer")
            ).asset_materialization
            assert record.metadata["highest probability"].value == query(home, highest).iloc[0, 0]

            launch_from_the_lineage(page, url, "[2020-09-01...2020-09-30]")
            wait_for(lambda: len(instance.get_backfills()) == 2, "the second launch", 60)
            second = instance.get_backfills()[0].backfill_id
            its_runs = dg.RunsFilter.for_backfill(second)
            wait_for(
                lambda: any(run.status.value == "STARTED" for run in instance.get_runs(its_runs)),
                "its first run",
            )
            cancel = f'mutation {{ cancelPartitionBackfill(backfillId: "{second}") {{ __typename }} }}'
            page.request.post(f"{url}/graphql", data={"query": cancel})
            wait_for(lambda: has_settled(instance), "the cancellation")
            assert instance.get_backfill(second).status.value == "CANCELED"
            assert instance.get_runs_count(its_runs) == 1
    assert str(query(home, "SELECT max(date) FROM marts.signals").iloc[0, 0].date()) == "2020-09-30"
    assert_same_tables(home, finished, through=date(2020, 9, 30))


def test_the_daemon_notices_a_corrected_file(ui, tmp_path):
    home, _ = ui
    quotes = (home.inbox / "bloomberg/cds_5y.csv").read_text().splitlines(keepends=True)
    row = next(i for i, line in enumerate(quotes) if line.startswith("2020-07-01"))
    quotes[row] = quotes[row].rsplit(",", 1)[0] + ",777\n"
    put(home, {"bloomberg/cds_5y.csv": "".join(quotes)})
    fresh = new_home(tmp_path / "fresh", home.inbox)
    run_stages(fresh)
    wait_for(
        lambda: len(query(home, "FROM staging.cds_quotes WHERE cds_spread_bp = 777")), "the sensor's runs"
    )
    assert_same_tables(home, fresh)
    with open_instance(home) as instance:
        (computed,) = instance.get_runs(dg.RunsFilter(job_name="compute"), limit=1)
    assert computed.tags["dagster/asset_partition_range_start"] == "2020-07-01"
    log = tmp_path / "ui.log"
    wait_for(
        lambda: f"Run {computed.run_id[:8]}: compute for 2020-07-01 to" in log.read_text(), "the run's line"
    )
    home.settings_file.write_text(home.settings_file.read_text() + "[stress.mine]\nequity = -0.1\n")
    wait_for(lambda: "the assets were reloaded" in log.read_text(), "the reload")
    wait_for(
        lambda: len(query(home, "FROM marts.stress_issuers WHERE scenario = 'mine'")), "the new scenario"
    )
    (home.models / "names.sql").write_text("select ticker from marts.latest")
    wait_for(lambda: len(query(home, "FROM duckdb_tables() WHERE table_name = 'names'")), "the new model")
    shown = log.read_text()
    assert len(shown.splitlines()) < 15, shown
    assert not any(noise in shown for noise in ("INFO", "DEBUG", "\x1b")), shown
