"""Real bonds, against Bloomberg's yields and ICE's spreads."""

import shutil
from datetime import date

import numpy as np
import pandas as pd
import pytest

from credit_dagster.sources.simulated.inbox import write_inbox
from credit_dagster.sources.simulated.market import simulate_market
from tests.support import REAL_DATA, needs_real_data, new_home, query, run_stages

pytestmark = [needs_real_data, pytest.mark.slow]


def beside_the_sources(home, end):
    """Fixed-coupon bonds with over a year to run, on the days of their quotes."""
    for name in ("bonds.csv", "bond_prices.csv", "call_schedules.csv"):
        shutil.copyfile(REAL_DATA / "bonds" / name, home.inbox / name)
    for file in (REAL_DATA / "bonds/fred").iterdir():
        shutil.copyfile(file, home.inbox / "fred" / file.name)
    run_stages(home, "marts.bond_values", end=end)
    ours = query(
        home,
        "SELECT v.* FROM marts.bond_values v JOIN staging.bonds USING (bond) "
        "WHERE price_age_days = 0 AND coupon_type = 'fixed' AND maturity > date + 365",
    )
    theirs = pd.read_csv(REAL_DATA / "bonds/bond_prices.csv", parse_dates=["date"]).rename(
        columns={"id": "bond"}
    )
    return ours.merge(theirs[["date", "bond", "source", "yield", "accrued", "oas"]])


def test_yields_and_spreads(tmp_path):
    home = new_home(tmp_path / "home", settings="")
    write_inbox(simulate_market(1, 3, date(2023, 1, 1), date(2024, 12, 31)), home.inbox)
    rows = beside_the_sources(home, date(2024, 12, 31))
    course, ice = rows.query("source == 'course'").dropna(subset="yield"), rows.query("source == 'ice'")
    is_near = {
        name: (1e4 * course[name] - 100 * course["yield"]).abs() < 1
        for name in ("yield_to_maturity", "yield_to_worst")
    }
    assert len(course) > 2000 and min(near.mean() for near in is_near.values()) >= 0.93
    assert ((course["accrued_interest"] - course["accrued"]).abs() < 0.002).mean() > 0.99
    assert len(ice) > 5700 and ((ice["spread_bp"] - ice["oas"]).abs() < 15).mean() >= 0.85


def test_the_fair_spread_explains_more_than_the_agencies_rating(tmp_path):
    home = new_home(tmp_path / "home", settings="[data]\nfirst_day = 2019-01-02\n")
    shutil.copytree(REAL_DATA / "panel", home.inbox, copy_function=shutil.copyfile)
    for folder in (home.inbox, home.inbox / "fred"):
        folder.chmod(0o755)
    rows = beside_the_sources(home, date(2023, 5, 26)).query(
        "source == 'ice' and fair_spread_bp > 0 and spread_bp > 0"
    )
    spreads = np.log(rows["spread_bp"])
    assert len(rows) > 2100
    assert 1 - np.mean((spreads - np.log(rows["fair_spread_bp"])) ** 2) / spreads.var() > 0.69
