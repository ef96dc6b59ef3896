"""The real webserver and daemon, driven from Chromium."""

import re
from datetime import date

import dagster as dg
import pytest

from credit_dagster.engine.plan import Request
from credit_dagster.orchestration.instance import open_instance
from credit_dagster.orchestration.marks import partition_keys
from credit_dagster.orchestration.resources import open_runner
from credit_dagster.orchestration.tables import key_of, name_of
from credit_dagster.settings import Feeds
from tests.browser import needs_chromium, open_page
from tests.dagster_ui import (
    launch_from_the_lineage,
    launch_job,
    output_of,
    press_launch,
    running_ui,
    wait_for,
    wait_until_settled,
)
from tests.orchestration.tiny import unsynced_assets, write_examples
from tests.servers import DAYS, Ecb, Fred, Server, Yahoo
from tests.support import (
    SMALL_SETTINGS,
    assert_same_tables,
    live_home,
    marks,
    new_home,
    put,
    query,
    run_stages,
)

pytestmark = pytest.mark.slow


@pytest.fixture
def ui(inbox, tmp_path):
    """A home that is computed up to the end of August, with `credit ui` running on it."""
    home = new_home(tmp_path / "home", inbox, SMALL_SETTINGS + "[operation]\nsensor_seconds = 3\n")
    write_examples(home.root)
    run_stages(home, end=date(2020, 8, 31))
    with running_ui(home, "--definitions", home.root / "my_definitions.py") as url:
        yield home, url


@pytest.fixture
def live(tmp_path):
    """A new home behind a proxy, whose services lack the last three days. Its sensor never acts."""
    with Yahoo() as yahoo, Fred() as fred, Ecb() as ecb, Server() as proxy:
        yahoo.visible = len(DAYS) - 3
        urls = {"yahoo_url": yahoo.url, "fred_api_url": fred.url, "fred_csv_url": f"{fred.url}/graph.csv"}
        feeds = Feeds(
            history_years=0.6, yahoo_requests_per_second=5000, ecb_url=ecb.url, sec_url=proxy.url, **urls
        )
        home = live_home(tmp_path / "home", feeds)
        with home.settings_file.open("a") as settings:
            settings.write(f"[data]\nfirst_day = {DAYS[-200].date()}\n[operation]\nsensor_seconds = 86400\n")
        put(home, {"issuers.csv": "ticker\nAAA\nBBB\n"})
        with running_ui(home, https_proxy=proxy.url) as url:
            yield home, url, yahoo
        assert proxy.requests == []


@needs_chromium
def test_from_a_new_home_to_an_evening_in_the_browser(live):
    home, url, yahoo = live
    days = DAYS.strftime("%Y-%m-%d")

    def published_through():
        return query(home, "SELECT max(date)::VARCHAR FROM marts.signals").iloc[0, 0]

    def quote(spread):
        put(home, {"cds.csv": f"date,ticker,cds_spread_bp\n{days[-120]},AAA,{spread}\n"})

    def quoted():
        return query(home, "FROM staging.cds_quotes")["cds_spread_bp"].tolist()

    with open_page() as page, open_instance(home) as instance:
        launch_from_the_lineage(page, url, "All")
        wait_until_settled(instance, backfills=1)
        assert published_through() == days[-4] == max(marks(home)["marts.kmv"])
        assert unsynced_assets(home, days[-4]) == set()

        launch_from_the_lineage(page, url, f"[{days[-30]}...{days[-10]}]", 'key:"marts/credit_scores"+')
        wait_until_settled(instance, backfills=2)
        its_runs = instance.get_runs(dg.RunsFilter.for_backfill(instance.get_backfills()[0].backfill_id))
        made = {name_of(key) for run in its_runs for key in run.asset_selection}
        assert {"marts.credit_scores", "marts.signals", "report"} <= made and "marts.kmv" not in made

        quote(111)
        launch_job(page, url, "backfill", f"[{days[-6]}...{days[-4]}]")
        wait_until_settled(instance, backfills=3)
        assert quoted() == [111]
        assert {backfill.status.value for backfill in instance.get_backfills()} == {"COMPLETED_SUCCESS"}

        quote(222)
        last_record = instance.get_latest_materialization_event(key_of("staging.cds_quotes"))
        launch_job(page, url, "backfill", f"[{days[-6]}...{days[-4]}]")
        wait_for(
            lambda: instance.get_latest_materialization_event(key_of("staging.cds_quotes")) != last_record,
            "the run's first table",
        )
        run_id = instance.get_run_ids(limit=1)[0]
        page.request.post(
            f"{url}/graphql",
            data={"query": f'mutation {{ terminateRun(runId: "{run_id}") {{ __typename }} }}'},
        )
        wait_until_settled(instance, backfills=4)
        assert (instance.get_run_by_id(run_id).status.value, quoted()) == ("CANCELED", [111])
        with open_runner(home) as runner:
            standing, work = runner.record.standing(), runner.plan(Request())
        due = {table for stage in runner.stages if stage.name in work for table in stage.outputs}
        assert "marts.latest" in due and "staging.cds_quotes" not in due
        assert unsynced_assets(home, days[-4]) == due | {"credit_duckdb", "alerts_webhook", "report"}
        for stage in filter(lambda stage: stage.kind == "daily", runner.stages):
            assert instance.get_materialized_partitions(key_of(stage.name)) == set(
                partition_keys(standing.valid_days(stage))
            )

        yahoo.visible, runs = len(DAYS), instance.get_runs_count()
        page.goto(f"{url}/locations/credit/schedules/every_evening")
        page.get_by_role("button", name="Preview tick result").click()
        dialog = page.get_by_role("dialog")
        dialog.get_by_role("button", name=re.compile("[AP]M")).click()
        page.get_by_role("menuitem", name=re.compile(f"{DAYS[-1]:%b} {DAYS[-1].day},")).click()
        dialog.get_by_role("button", name="Continue").click()
        press_launch(page, "Launch all")
        wait_for(lambda: instance.get_runs_count() > runs, "the tick's run")
        wait_until_settled(instance, backfills=4)
        assert (published_through(), quoted()) == (days[-1], [222])
    shown = output_of(home).read_text()
    assert "was cancelled" in shown and "Traceback" not in shown, shown


def test_the_daemon_notices_a_corrected_file(ui, tmp_path):
    home, _ = ui
    quotes = (home.inbox / "bloomberg/cds_5y.csv").read_text().splitlines(keepends=True)
    row = next(i for i, line in enumerate(quotes) if line.startswith("2020-07-01"))
    quotes[row] = quotes[row].rsplit(",", 1)[0] + ",177\n"
    put(home, {"bloomberg/cds_5y.csv": "".join(quotes)})
    fresh = new_home(tmp_path / "fresh", home.inbox)
    run_stages(fresh)
    wait_for(
        lambda: len(query(home, "FROM staging.cds_quotes WHERE cds_spread_bp = 177")), "the sensor's runs"
    )
    assert_same_tables(home, fresh)
    with open_instance(home) as instance:
        (computed,) = instance.get_runs(dg.RunsFilter(job_name="compute"), limit=1)
        wait_for(
            lambda: instance.get_latest_materialization_event(dg.AssetKey("riskiest_issuer")),
            "the user's asset",
        )
        assert max(instance.get_materialized_partitions(key_of("models.watch_list"))) == "2020-10-15"
    assert computed.tags["dagster/asset_partition_range_start"] == "2020-07-01"
    log = output_of(home)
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
