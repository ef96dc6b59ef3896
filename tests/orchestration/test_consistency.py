"""What the sensor asks for, and what goes to the webhook."""

import json
from datetime import date

import dagster as dg
import pytest

from credit_dagster.engine.plan import Request
from credit_dagster.errors import CreditError
from credit_dagster.ingest.files import ingest
from credit_dagster.orchestration import webhook
from credit_dagster.orchestration.automation import change_request, failure_webhook
from credit_dagster.orchestration.requests import range_tags
from credit_dagster.orchestration.resources import open_runner
from credit_dagster.warehouse.published import open_published
from tests.orchestration.tiny import FIRST, LAST, SETTINGS
from tests.servers import Server
from tests.support import credit, put, query


def test_the_sensor_asks_for_only_the_stages_after_a_changed_setting(tiny):
    credit(tiny, "run", "--offline")
    with open_runner(tiny) as runner:
        assert change_request(tiny, runner, {}).skip_message == "Nothing has changed."
    tiny.settings_file.write_text(SETTINGS + "[score]\nhealth_weight = 0.2\n")
    with open_runner(tiny) as runner:
        request = change_request(tiny, runner, {})
    asked = {".".join(key.path) for key in request.asset_selection}
    assert {"marts.credit_scores", "marts.signals", "marts.backtest_returns", "report"} <= asked
    assert not {"marts.kmv", "marts.credit_states"} & asked
    assert (request.job_name, range_tags((FIRST, LAST)).items() <= request.tags.items()) == ("compute", True)


def test_a_changed_issuer_list_recomputes_everything_but_a_changed_name_no_day(home):
    listing = (home.inbox / "issuers.csv").read_text()
    for text, first_day in (
        (listing.replace("Simulated", "Made-up"), None),
        (listing.replace("SIM07,", "X,"), date(2019, 1, 2)),
    ):
        put(home, {"issuers.csv": text})
        with open_runner(home) as runner:
            ingest(runner, home)
            runner.run(Request(only=["staging.issuers"]))
            assert runner.plan(Request()).get("marts.kmv", [None])[0] == first_day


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
