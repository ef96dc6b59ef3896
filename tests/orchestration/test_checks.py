"""The asset checks, as the UI shows and runs them."""

import dagster as dg
import pytest

from credit_dagster.orchestration import webhook
from credit_dagster.orchestration.defs import build_defs
from credit_dagster.orchestration.instance import open_instance
from credit_dagster.orchestration.tables import key_of
from tests.orchestration.test_extending import last_check
from tests.orchestration.tiny import LAST
from tests.support import credit, new_home, put


@pytest.mark.slow
def test_a_warning_names_its_rows_and_files_stays_while_they_do_and_can_be_run_alone(tiny):
    def warning():
        with open_instance(tiny) as instance:
            return last_check(instance, "marts.data_quality", "attention")

    put(tiny, {"slip.csv": "date,ticker,cds_spread_bp\n2020-04-01,SIM02,9000\n"})
    credit(tiny, "run", "--offline")
    credit(tiny, "run", "--offline", "--start", str(LAST))
    rows = warning().metadata["worst rows"].value.replace("\\", "")
    assert not warning().passed
    assert all(word in rows for word in ("SIM02", "2020-04-01", "slip.csv"))

    checks = [dg.AssetCheckKey(key_of("marts.data_quality"), name) for name in ("attention", "contract")]
    job = build_defs(tiny).resolve_implicit_global_asset_job_def()
    with open_instance(tiny) as instance:
        alone = job.get_subset(asset_selection=set(), asset_check_selection=set(checks))
        result = alone.execute_in_process(instance=instance)
    assert {each.check_name: each.passed for each in result.get_asset_check_evaluations()} == {
        "attention": False,
        "contract": True,
    }
    assert not result.get_asset_materialization_events()


def test_there_is_no_check_of_delivery_without_a_webhook(tmp_path, monkeypatch):
    def checks():
        return (
            build_defs(new_home(tmp_path)).resolve_asset_graph().get(dg.AssetKey("alerts_webhook")).check_keys
        )

    monkeypatch.delenv(webhook.URL_VARIABLE, raising=False)
    assert not checks()
    monkeypatch.setenv(webhook.URL_VARIABLE, "http://127.0.0.1:9/hook")
    assert [key.name for key in checks()] == ["delivered"]
