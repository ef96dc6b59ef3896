"""Saving over a file, touching one, and two that disagree."""

import os
import shutil
from datetime import date

import numpy as np
import pandas as pd
import pytest

from credit_dagster import trading_days
from tests.support import assert_same_tables, credit, new_home, put, query, restored_from_a_backup, run_stages

QUOTES = "date,ticker,cds_spread_bp\n"
PRICES = "Date,Close,Volume\n" + "".join(f"2024-03-{day},{day},100\n" for day in range(11, 16))


def keep_from(path, first_day):
    header, *rows = path.read_text().splitlines(keepends=True)
    path.write_text(header + "".join(row for row in rows if row >= first_day))


def spreads(home):
    run_stages(home, "staging.cds_quotes", "staging.file_conflicts")
    return query(home, "FROM staging.cds_quotes ORDER BY ticker, date")["cds_spread_bp"].tolist()


@pytest.fixture
def small(tmp_path):
    home = new_home(tmp_path / "small", settings="")
    put(home, {"yahoo/A.csv": PRICES})
    return home


def test_rolling_exports_change_nothing_and_the_summary_says_when_something_does(home, finished, tmp_path):
    for first_day in ("2020-06-01", "2020-09-15"):
        keep_from(home.inbox / "bloomberg/cds_5y.csv", first_day)
        keep_from(home.inbox / "yahoo/SIM02.csv", first_day)
        summary = credit(home, "run", "--offline")
        assert "Results have changed" not in summary and "conflict" not in summary
    assert len(list(home.kept_rows.rglob("*.parquet"))) == 2
    assert_same_tables(home, finished)
    run_stages(restored := restored_from_a_backup(home, tmp_path / "restored"))
    assert_same_tables(restored, finished)

    shutil.rmtree(home.kept_rows / "bloomberg")
    summary = credit(home, "run", "--offline")
    assert "Results have changed on" in summary and "removed files (@history/bloomberg/cds_5y.csv" in summary
    assert "Results have changed" not in credit(home, "run", "--offline")
    home.settings_file.write_text(home.settings_file.read_text() + "[score]\nhealth_weight = 0.3\n")
    assert "changed settings (score)" in credit(home, "run", "--offline")


def test_each_issuer_keeps_its_own_past_and_a_row_deleted_inside_the_window_goes(small):
    put(
        small,
        {
            "cds.csv": QUOTES
            + "2024-03-11,A,101\n2024-03-12,A,102\n2024-03-13,A,103\n2024-03-11,B,201\n2024-03-11,C,301\n"
        },
    )
    spreads(small)
    put(small, {"cds.csv": QUOTES + "2024-03-12,A,112\n2024-03-14,A,104\n2024-03-14,B,204\n"})
    assert spreads(small) == [101, 112, 104, 201, 204, 301]
    (small.inbox / "cds.csv").unlink()
    assert spreads(small) == []


def test_a_split_between_two_exports_is_no_return(small):
    days = trading_days.between(date(2024, 1, 2), date(2024, 3, 28))
    closes = pd.DataFrame({"Date": days, "Close": 100 * 1.01 ** np.arange(len(days)), "Volume": 100})
    for first, basis in ((0, 1), (10, 1), (20, 4), (30, 4), (40, 4)):
        put(
            small,
            {"yahoo/A.csv": closes[first : first + 20].eval(f"Close = Close / {basis}").to_csv(index=False)},
        )
        run_stages(small, "staging.prices")
    returns = query(small, "FROM staging.prices ORDER BY date")["price_return"]
    np.testing.assert_allclose(returns[1:], np.full(59, np.log(1.01)))


def test_the_later_to_come_wins_whatever_the_modification_times(small, tmp_path):
    put(small, {"z.csv": QUOTES + "2024-03-11,A,100\n2024-03-12,A,102\n"})
    spreads(small)
    put(small, {"a fix.csv": QUOTES + "2024-03-11,A,150\n"})
    os.utime(small.inbox / "a fix.csv", (1e9, 1e9))
    assert spreads(small) == [150, 102]
    put(small, {"z.csv": (small.inbox / "z.csv").read_text() + "2024-03-13,A,103\n"})
    assert spreads(small) == [150, 102, 103]
    assert spreads(restored_from_a_backup(small, tmp_path / "restored")) == [150, 102, 103]
    said = "conflict: a fix.csv is used over z.csv, which came earlier. Values that differ: 1, such as A CDS_SPREAD_BP 2024-03-11"
    assert said in credit(small, "run", "--offline", "--details")


@pytest.mark.parametrize("older", ["a.csv", "b.csv"])
def test_of_files_that_come_together_the_one_that_reaches_later_wins(small, older):
    put(
        small,
        {"a.csv": QUOTES + "2024-03-11,A,100\n2024-03-12,A,102\n", "b.csv": QUOTES + "2024-03-11,A,150\n"},
    )
    os.utime(small.inbox / older, (1e9, 1e9))
    assert spreads(small) == [100, 102]
