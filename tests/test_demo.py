"""The demo, as a new user meets it."""

import re
from datetime import date
from pathlib import Path

import dagster as dg
import numpy as np
import pytest

from credit_dagster import trading_days
from credit_dagster.home import Home
from credit_dagster.orchestration.instance import open_instance
from credit_dagster.orchestration.tables import key_of
from credit_dagster.sources.simulated import demo
from credit_dagster.warehouse.contracts import contracts
from tests.browser import needs_chromium, open_page
from tests.support import credit, query

RESULTS_PAGE = Path(__file__).parent.parent / "docs/results.md"


@pytest.mark.parametrize("last_day", [date(2026, 3, 31), date(2027, 8, 2)])
def test_the_firms_fail_from_leverage_and_reach_whatever_day_it_is(last_day):
    firms = demo.demo_firms(last_day)
    failed = np.flatnonzero(firms.default_row < len(firms.days))
    assert firms.days[-1] == np.datetime64(last_day)
    assert len(failed) >= 4
    leverage = firms.debt_mm / firms.equity_value_mm
    assert (leverage[firms.default_row[failed] - 21, failed] > 5 * np.median(leverage[0])).all()


@needs_chromium
@pytest.mark.slow
def test_it_is_current_clean_and_has_something_to_tell(tmp_path, monkeypatch):
    home = Home.at(tmp_path / "credit-demo")
    summary = credit(home, "demo").split("SIMULATED")[1]
    assert len(summary.splitlines()) < 30
    assert summary.splitlines()[-2].endswith("index.html")
    assert all(ticker in summary.split("Files:")[1] for ticker in (demo.WARNED, demo.HALTED, demo.MISTYPED))
    latest = query(home, "FROM marts.latest WHERE is_current").set_index("ticker")
    assert latest["as_of"].max().date() >= trading_days.before(trading_days.last_finished(), 1)[0].item()
    assert latest["missing_inputs"].isna().all()
    assert latest["default_probability"][demo.WARNED] > 5 * latest["earlier_default_probability"][demo.WARNED]
    assert query(home, "FROM raw.problems JOIN raw.files USING (file_id) WHERE is_present").empty
    assert len(query(home, "SELECT DISTINCT as_of FROM staging.exposures")) == 2
    assert len(query(home, "SELECT DISTINCT since FROM marts.allowance_movements")) == 1
    path = query(
        home, "FROM marts.default_paths WHERE (sample, subset, forecast) = ('own', 'all', 'default_risk')"
    )
    by_month = path.set_index("months_before")["mean_probability"].sort_index()
    assert by_month.loc[:3].mean() > 2 * by_month.loc[9:].mean()
    with open_instance(home) as instance:
        keys = [
            dg.AssetCheckKey(key_of(name), "attention") for name, table in contracts().items() if table.warn
        ]
        records = filter(None, map(instance.get_latest_asset_check_evaluation_record, keys))
        warned = {record.key.asset_key.path[-1] for record in records if not record.evaluation.passed}
    assert warned == {"data_quality", "withheld_inputs"}
    monkeypatch.chdir(tmp_path)
    for line in re.findall(r"^credit .*credit-demo$", RESULTS_PAGE.read_text(), re.MULTILINE):
        credit(home, *line.split()[1:])
    assert (tmp_path / "marts/latest.parquet").exists()
    with open_page() as page:
        page.goto((home.report / "validation.html").as_uri())
        assert "Real firms" in page.locator(".callout:visible").first.inner_text()
