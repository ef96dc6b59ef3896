"""What goes to the webhook, and what happens when it does not take it."""

import json
from datetime import date, timedelta

import dagster as dg
import pyarrow as pa
import pytest

from credit_dagster.errors import CreditError
from credit_dagster.orchestration import webhook
from credit_dagster.orchestration.defs import build_defs
from credit_dagster.orchestration.resources import open_runner
from tests.servers import Server
from tests.support import SMALL_SETTINGS, new_home, query

LAST = date(2020, 10, 15)
QUICK = "[feeds]\nbackoff_seconds = 0.001\n"


class Hook(Server):
    def __init__(self):
        super().__init__()
        self.messages = []

    def respond(self, path, query, body):
        self.messages.append(json.loads(body))
        return 200, "ok"


@pytest.fixture
def hook(monkeypatch):
    with Hook() as server:
        monkeypatch.setenv(webhook.URL_VARIABLE, f"{server.url}/secret-token")
        yield server


def post(home, *alerts, settings=""):
    """Post what is new, after adding some alerts: each its days ago, ticker, kind and reason."""
    home.settings_file.write_text(SMALL_SETTINGS + QUICK + settings)
    rows = [
        {"date": LAST - timedelta(days=ago), "ticker": t, "kind": k, "reason": r} for ago, t, k, r in alerts
    ]
    with open_runner(home) as runner:
        if rows:
            runner.warehouse.append("marts.alerts", pa.Table.from_pylist(rows))
        return webhook.post_new_alerts(home, runner.warehouse, LAST)


def test_each_alert_is_posted_once_and_history_is_not(home, hook):
    todays = len(query(home, f"FROM marts.alerts WHERE date = '{LAST}'"))
    assert [post(home, (0, "SIM02", "halted", "Halted.")), post(home)] == [todays + 1, 0]
    assert "SIMULATED" in hook.messages[0]["text"]


def test_late_alerts_and_those_past_fifty_are_all_posted_gravest_first(home, hook):
    post(home)
    hook.messages.clear()
    late = [(ago, "SIM02", "late_filing", "Late.") for ago in range(60)]
    assert post(home, *late, (40, "SIM03", "debt_accelerated", "Due.")) == 61
    assert [len(message["alerts"]) for message in hook.messages] == [50, 11]
    assert hook.messages[0]["alerts"][0]["kind"] == "debt_accelerated"


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (500, "HTTP 500"),
        ((200, {"ok": False, "error": "channel_not_found"}), "answered with an error"),
        ((200, "Webhook message delivery failed with error: 413"), "answered with an error"),
        ((302, "", ("Location", "/sign-in")), "redirected"),
    ],
)
def test_a_message_that_was_not_taken_is_sent_again_and_the_url_stays_secret(home, hook, fault, message):
    post(home)
    hook.faults["secret"] = [fault] * 99
    with pytest.raises(CreditError, match=message) as caught:
        post(home, (0, "SIM02", "halted", "Halted."))
    assert "secret" not in str(caught.value)
    hook.faults["secret"] = [429]
    assert post(home) == 1


def test_a_plain_receiver_gets_plain_text_and_may_answer_with_an_empty_error(home, hook):
    post(home)
    post(home, (0, "SIM02", "halted", "S&P <says>"))
    assert "S&P <says>" in hook.messages[-1]["text"]
    hook.faults["secret"] = [(200, {"ok": True, "error": ""})] * 9
    assert post(home, (1, "SIM02", "halted", "Halted.")) == 1


def test_slack_and_teams_get_their_own_forms_with_the_text_as_text(home, hook):
    post(home)
    for ago, form in enumerate(("slack", "teams")):
        post(
            home,
            (ago, "SIM02", "halted", "<!channel> *x*"),
            settings=f"[operation]\nwebhook_format = '{form}'\n",
        )
    slack, teams = hook.messages[-2:]
    assert (list(slack), "&lt;!channel&gt;" in slack["text"]) == (["text"], True)
    card = teams["attachments"][0]["content"]
    assert card["type"] == "AdaptiveCard"
    assert card["body"][1]["inlines"] == [{"type": "TextRun", "text": "2020-10-14 SIM02: <!channel> *x*"}]


@pytest.mark.slow
def test_our_failed_run_is_posted_and_someone_elses_is_not(tmp_path, hook):
    @dg.asset
    def theirs():
        raise ValueError

    defs = build_defs(new_home(tmp_path))
    failing = [dg.Definitions([theirs], jobs=[dg.define_asset_job("evening")]).resolve_job_def("evening"), defs.resolve_job_def("load_inputs")]  # fmt: skip
    with dg.DagsterInstance.local_temp(str(tmp_path), {"telemetry": {"enabled": False}}) as instance:
        for job in failing:
            result = job.execute_in_process(instance=instance, raise_on_error=False, tags=job.run_tags)
            context = dg.build_run_status_sensor_context(
                "s", result.get_run_failure_event(), instance, result.dagster_run
            )
            defs.resolve_sensor_def("failure_webhook")(context.for_run_failure())
    (message,) = hook.messages
    assert "(load_inputs) failed at inputs" in message["text"]
