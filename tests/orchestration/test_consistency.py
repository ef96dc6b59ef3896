"""Changes are noticed, and stale days are never published."""

import json
from datetime import date

import dagster as dg
import pytest

from credit_dagster.errors import CreditError
from credit_dagster.ingest.files import ingest
from credit_dagster.orchestration import webhook
from credit_dagster.orchestration.automation import change_request, failure_webhook
from credit_dagster.orchestration.outputs import credit_duckdb
from credit_dagster.orchestration.resources import WarehouseResource, open_runner
from credit_dagster.warehouse.published import open_published
from tests.servers import Server
from tests.support import SMALL_SETTINGS, put, query


def stage(runner, name):
    return next(stage for stage in runner.stages if stage.name == name)


def test_a_changed_setting_recomputes_only_the_stages_after_it(home):
    with open_runner(home) as runner:
        ingest(runner, home)
        assert change_request(home, runner, {}).skip_message == "Nothing has changed."
    home.settings_file.write_text(SMALL_SETTINGS + "[score]\nhealth_weight = 0.2\n")
    with open_runner(home) as runner:
        stale = {stage.name for stage in runner.stale()}
        request = change_request(home, runner, {})
    assert {"marts.credit_scores", "marts.signals", "marts.backtest_returns"} <= stale
    assert not {"marts.kmv", "marts.credit_states"} & stale
    assert (request.job_name, *request.tags.values()) == ("compute", "2019-01-02", "2020-10-15")


def test_a_changed_issuer_list_recomputes_everything_but_a_changed_name_nothing(home):
    listing = (home.inbox / "issuers.csv").read_text()
    for text, pending in (
        (listing.replace("Simulated", "Made-up"), None),
        (listing.replace("SIM07,", "X,"), date(2019, 1, 2)),
    ):
        put(home, {"issuers.csv": text})
        with open_runner(home) as runner:
            ingest(runner, home)
            runner.run(stage(runner, "staging.issuers"))
            assert (runner.pending() or [None])[0] == pending


def test_backfilling_an_old_range_repairs_later_days_or_refuses_to_publish(home):
    put(home, {"fix.csv": "date,ticker,cds_spread_bp\n2020-03-02,SIM02,777\n"})
    with open_runner(home) as runner:
        ingest(runner, home)
        march = (date(2020, 3, 1), date(2020, 3, 31))
        with pytest.raises(CreditError, match=r"marts\.kmv needs"):
            runner.run(stage(runner, "marts.kmv"), march)
        assert runner.run(stage(runner, "staging.cds_quotes"), march) == (march[0], date(2020, 10, 15))
    with pytest.raises(CreditError, match="nothing was published"):
        dg.materialize([credit_duckdb], resources={"warehouse": WarehouseResource(home_path=str(home.root))})
    assert query(home, "FROM staging.cds_quotes WHERE cds_spread_bp = 777").empty


class Hook(Server):
    def respond(self, path, query, body):
        self.messages = [*getattr(self, "messages", []), json.loads(body)]
        return 200, ""


def test_alerts_are_posted_once_a_failed_post_is_repeated_and_the_url_stays_secret(home, monkeypatch):
    last = query(home, "SELECT max(date) FROM marts.alerts").iloc[0, 0].date()
    with Hook() as hook, open_published(home.published) as warehouse:
        monkeypatch.setenv(webhook.URL_VARIABLE, f"{hook.url}/secret-token")
        hook.faults["secret"] = [500]
        with pytest.raises(CreditError, match=r"^the webhook did not take the message \(HTTP 500\)\.$"):
            webhook.post_new_alerts(home, warehouse, last)
        sent = [webhook.post_new_alerts(home, warehouse, last) for _ in range(2)]
    assert sent == [len(query(home, f"FROM marts.alerts WHERE date = '{last}'")), 0]
    assert "SIMULATED" in hook.messages[0]["text"]


def test_a_failed_run_is_posted(monkeypatch):
    @dg.op
    def broken():
        raise ValueError

    @dg.job
    def evening():
        broken()

    with Hook() as hook, dg.DagsterInstance.ephemeral() as instance:
        monkeypatch.setenv(webhook.URL_VARIABLE, hook.url)
        result = evening.execute_in_process(instance=instance, raise_on_error=False)
        context = dg.build_run_status_sensor_context(
            "s", result.get_run_failure_event(), instance, result.dagster_run
        )
        failure_webhook(context.for_run_failure())
    assert "(evening) failed at broken" in hook.messages[0]["text"]
