"""Files coming, changing and going, and the flags and corrections on what they hold."""

import os
from datetime import date

import numpy as np
import pandas as pd
import pytest

from credit_dagster import trading_days
from credit_dagster.ingest.files import ingest
from credit_dagster.orchestration.resources import open_runner
from tests.support import new_home, put, query, run_stages

DAYS = trading_days.between(date(2020, 1, 2), date(2021, 3, 31))
CLOSES = (50 * np.exp(np.cumsum(np.tile([0.01, -0.01], len(DAYS))[: len(DAYS)]))).round(4)


def quotes(spread, day="2020-06-01"):
    return f"date,ticker,cds_spread_bp\n2020-05-01,A,90\n{day},A,{spread}\n"


def prices(closes, days=DAYS):
    return pd.DataFrame({"Date": days, "Close": closes, "Adj Close": closes}).to_csv(index=False)


@pytest.fixture
def home(tmp_path):
    home = new_home(tmp_path / "home", settings="")
    put(home, {"yahoo/A.csv": prices(CLOSES), "old.csv": quotes(100)})
    os.utime(home.inbox / "old.csv", (1e9, 1e9))
    run_stages(home, "staging.cds_quotes")
    return home


def after(home, files):
    """The June quote once the files are in, and the day through which the quotes were still valid."""
    put(home, files)
    with open_runner(home) as runner:
        ingest(runner, home)
        valid = runner.record.standing().valid_through["staging.cds_quotes"]
    run_stages(home, "staging.cds_quotes")
    return query(home, "SELECT max(cds_spread_bp) FROM staging.cds_quotes WHERE date = '2020-06-01'").iloc[
        0, 0
    ], str(valid)


def test_a_newer_file_wins_the_older_stays_on_record_and_a_copy_changes_nothing(home):
    assert after(home, {"new.csv": quotes(110)}) == (110, "2020-05-31")
    assert after(home, {"copy of old.csv": quotes(100)}) == (110, "2021-03-31")
    traced = query(
        home,
        "SELECT path, row, value FROM raw.cds_quotes JOIN raw.files USING (file_id) WHERE date = '2020-06-01' ORDER BY value",
    )
    assert traced.values.tolist() == [["old.csv", 3, 100], ["new.csv", 3, 110]]
    (home.inbox / "new.csv").unlink()
    assert after(home, {}) == (100, "2020-05-31")


def test_a_replaced_file_keeps_its_old_values_on_record_and_a_broken_one_its_last_good_version(home):
    assert after(home, {"old.csv": quotes(120)}) == (120, "2020-05-31")
    assert after(home, {"old.csv": "date,ticker\n\x00\x00", "other.csv": quotes(77, "2020-07-01")}) == (
        120,
        "2020-06-30",
    )
    assert sorted(query(home, "FROM raw.cds_quotes WHERE date > '2020-05-01'")["value"]) == [77, 100, 120]
    assert query(home, "FROM raw.files WHERE path = 'old.csv' ORDER BY file_id")["status"].tolist() == [
        "loaded",
        "loaded",
        "skipped",
    ]


def test_lock_files_and_unfinished_downloads_are_ignored(home):
    assert after(
        home, dict.fromkeys(["~$new.xlsx", "new.csv.part", ".new.csv", "new.csv.crdownload"], quotes(1))
    ) == (100, "2021-03-31")
    assert len(query(home, "FROM raw.files")) == 2


def test_a_new_hint_reads_a_skipped_file_again(home):
    assert after(home, {"bare.csv": "Date,A\n2020-06-01,130\n"})[0] == 100
    home.settings_file.write_text('[files."bare.csv"]\nkind = "cds"')
    assert after(home, {})[0] == 130


def test_bloombergs_prices_serve_only_where_yahoo_has_none(home):
    later = trading_days.between(date(2021, 3, 30), date(2021, 4, 5))
    put(
        home,
        {
            "bdh.csv": ",A US Equity\nDates,PX_LAST\n"
            + "".join(f"{day},{200 + i}\n" for i, day in enumerate(later))
        },
    )
    run_stages(home, "staging.prices")
    rows = query(home, "FROM staging.prices WHERE date >= '2021-03-31' ORDER BY date")
    assert rows["close"].tolist() == [CLOSES[-1], 202, 203]
    assert rows["price_return"][1] == pytest.approx(np.log(202 / 201))


def test_faults_are_flagged_not_deleted_and_corrections_settle_them(home):
    closes = CLOSES.copy()
    closes[200:] /= 2
    closes[160:] *= 0.9
    closes[240] *= 100
    closes[270:276] = closes[270]
    keep = np.arange(len(DAYS)) != 290
    statements = "ticker,period_end,published,BS_ST_BORROW,BS_LT_BORROW,BS_TOT_ASSET,TOTAL_EQUITY\n"
    statements += "A,2018-12-31,2020-02-03,1,90,100,50\nA,2019-12-31,2020-03-02,1,90,100000,50\n"
    put(home, {"yahoo/A.csv": prices(closes[keep], DAYS[keep]), "f.csv": statements, "old.csv": quotes(9000)})
    run_stages(home, "marts.data_quality")
    flags = query(home, "SELECT observed_on::VARCHAR, field, flag FROM marts.data_quality")
    day = DAYS.astype(str)
    assert set(map(tuple, flags.values)) == {
        (day[200], "PX_LAST", "split"),
        (day[160], "PX_LAST", "outlier"),
        (day[240], "PX_LAST", "unit_jump"),
        (day[241], "PX_LAST", "unit_jump"),
        (day[275], "PX_LAST", "stale"),
        (day[291], "PX_LAST", "gap"),
        ("2020-06-01", "CDS_SPREAD_BP", "unit_jump"),
        ("2020-08-11", "CDS_SPREAD_BP", "stopped"),
        ("2018-12-31", "BS_TOT_ASSET", "does_not_add_up"),
        ("2019-12-31", "BS_TOT_ASSET", "unit_jump"),
        ("2020-07-01", "BS_TOT_ASSET", "stopped"),  # The withheld statement does not renew the first.
    }
    lines = [
        f"{day[200]},split,replace,2,Two for one",
        f"{day[160]},Close,accept,,Profit warning",
        f"{day[240]},PX_LAST,replace,{closes[240] / 100},Cents",
    ]
    lines += ["2020-06-01,CDS_SPREAD_BP,drop,,Typo", "2020-06-02,PX_LAST,replace,,No value"]
    put(
        home,
        {
            "corrections.csv": "ticker,date,field,action,value,reason\n"
            + "".join(f"A,{line}\n" for line in lines)
        },
    )
    run_stages(home, "marts.data_quality")
    moves = query(
        home,
        "FROM marts.data_quality WHERE flag IN ('split', 'outlier', 'unit_jump') AND field != 'BS_TOT_ASSET'",
    )
    assert moves[["is_open", "reason"]].values.tolist() == [[False, "Profit warning"]]
    assert query(home, "SELECT max(abs(total_return)) FROM staging.prices").iloc[0, 0] < 0.12
    assert query(home, "FROM raw.problems WHERE message LIKE '%needs a value%'")["row"].tolist() == [6]


def test_a_new_reader_reads_every_file_again_and_recomputes_nothing_that_is_the_same(home, monkeypatch):
    monkeypatch.setattr("credit_dagster.sources.inbox.READER_VERSION", -1)
    assert after(home, {}) == (100, str(DAYS[-1]))
    assert query(home, "FROM raw.files WHERE in_use ORDER BY file_id")["file_id"].tolist() == [3, 4]


def test_reading_only_appended_lines_equals_reading_whole_files(tmp_path):
    def files(rows):
        return {f"yahoo/T{n}.csv": prices(CLOSES[:rows] + n, DAYS[:rows]) for n in range(12)}

    grown, fresh = (new_home(tmp_path / name, settings="") for name in ("grown", "fresh"))
    put(grown, files(-3))
    run_stages(grown, "staging.prices")
    for home in (grown, fresh):
        put(home, files(None) | {"yahoo/T0.csv": prices(2 * CLOSES)})  # This one is rewritten too.
        run_stages(home, "staging.prices")
    assert len(query(grown, "FROM raw.files")) == 13
    traced = "SELECT path, sha256, row_count, p.* EXCLUDE file_id FROM raw.prices p JOIN raw.files USING (file_id) WHERE in_use"
    for sql in ("FROM staging.prices", traced):
        pd.testing.assert_frame_equal(*(query(home, f"{sql} ORDER BY ALL") for home in (grown, fresh)))
