"""The real webserver and daemon, driven from Chromium."""

from datetime import date

import dagster as dg
import pytest

from credit_dagster.orchestration.instance import open_instance
from tests.dagster_ui import (
    output_of,
    running_ui,
    wait_for,
)
from tests.orchestration.tiny import write_examples
from tests.support import (
    SMALL_SETTINGS,
    assert_same_tables,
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
