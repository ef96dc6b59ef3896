"""The shipped model for unlisted firms, on real firms whose prices are taken away."""

import shutil
from datetime import date

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import roc_auc_score

from credit_dagster.models.scale import letter_grade
from tests.support import REAL_DATA, needs_real_data, new_home, query, run_stages

pytestmark = [needs_real_data, pytest.mark.slow]
MONTH_ENDS = "JOIN staging.calendar USING (date) WHERE is_month_end"


def without_prices(root, inbox, first_day, *left_out):
    home = new_home(root, settings=f"[data]\nfirst_day = {first_day}\n")
    ignored = shutil.ignore_patterns("yahoo", "market_caps.csv", "issuers.csv", *left_out)
    shutil.copytree(inbox, home.inbox, ignore=ignored, copy_function=shutil.copyfile)
    home.inbox.chmod(0o755)
    issuers = pd.read_csv(inbox / "issuers.csv", keep_default_na=False)
    issuers.assign(listed=False).to_csv(home.inbox / "issuers.csv", index=False)
    return home


def test_it_foretells_the_bankruptcies(tmp_path):
    home = without_prices(tmp_path, REAL_DATA / "defaults/inbox", "2021-08-02")
    run_stages(home, "marts.default_risk", end=date(2025, 5, 30))
    rows = query(
        home, f"SELECT date, ticker, default_probability_1y AS chance FROM marts.default_risk {MONTH_ENDS}"
    )
    filed_on = (
        pd.read_csv(REAL_DATA / "defaults/bankruptcies.csv", parse_dates=["date"])
        .groupby("ticker")["date"]
        .min()
    )
    days_left = (rows["ticker"].map(filed_on) - rows["date"]).dt.days
    rows = rows.assign(filed=days_left <= 365)[~(days_left <= 0)]
    print(roc_auc_score(rows["filed"], rows["chance"]), rows["chance"].mean() / rows["filed"].mean())
    assert roc_auc_score(rows["filed"], rows["chance"]) > 0.86
    assert 0.8 < rows["chance"].mean() / rows["filed"].mean() < 1.25


def test_its_rating_is_near_the_agencies(tmp_path, real):
    home = without_prices(tmp_path, REAL_DATA / "panel", "2011-06-01", "rating_changes.csv", "cds_5y.csv")
    run_stages(home, "marts.credit_states", end=date(2021, 2, 26))
    rows = query(
        home, f"SELECT date, ticker, state FROM marts.credit_states {MONTH_ENDS} AND date >= '2012-01-01'"
    )
    rows = rows.merge(
        query(real, "SELECT date, ticker, agency_state FROM marts.credit_states WHERE agency_state < 21")
    )
    error = letter_grade(rows["state"].to_numpy(float)) - letter_grade(rows["agency_state"].to_numpy(float))
    assert len(rows) > 20_000 and np.abs(error).mean() < 0.45
