"""What the sensor asks for."""

from datetime import date

import pytest

from credit_dagster.engine.plan import Request
from credit_dagster.ingest.files import ingest
from credit_dagster.orchestration.automation import change_request
from credit_dagster.orchestration.requests import range_tags
from credit_dagster.orchestration.resources import open_runner
from tests.orchestration.tiny import FIRST, LAST, SETTINGS
from tests.support import credit, put


@pytest.mark.slow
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


@pytest.mark.slow
def test_the_sensor_asks_for_nothing_if_the_settings_change_while_it_looks(tiny):
    credit(tiny, "run", "--offline")
    with open_runner(tiny) as runner:
        tiny.settings_file.write_text(SETTINGS + "[stress.mine]\nequity = -0.1\n")
        assert "waiting" in change_request(tiny, runner, {}).skip_message


@pytest.mark.slow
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
