"""`credit close`, the roll-forward from it, and its workbook."""

import re
import shutil
from datetime import date
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

from credit_dagster.home import Home
from credit_dagster.sources.simulated.loans import loan_tape, next_tape
from tests.loans import lend, scenario, set_up
from tests.support import copy_home, credit, put, query, restored_from_a_backup, run_stages

pytestmark = pytest.mark.xdist_group("closes")
MARCH = loan_tape([f"SIM{n:02}" for n in range(1, 33)], 150, date(2020, 3, 31))
CLOSED = "FROM raw.closed_facilities JOIN raw.files USING (file_id) WHERE in_use AND path LIKE '%2020-03-31%'"


@pytest.fixture(scope="module")
def closed(once, finished):
    """A home whose first quarter is closed, with no later tape."""

    def fill(root):
        lend(home := copy_home(finished, root), march=MARCH)
        assert "Closed 2020-03-31, on the tape of 2020-03-31" in credit(home, "close", "2020-03-31")

    return Home.at(once("closed", fill))


@pytest.fixture
def home(closed, tmp_path):
    return copy_home(closed, tmp_path / "home")


def as_reported(home):
    return query(home, f"SELECT scenario, loan_id, stage, allowance {CLOSED} ORDER BY ALL")


def assert_it_adds_up(home):
    """For each facility and each stage."""
    moved, now = query(home, "FROM marts.allowance_movements"), scenario(home, "base").reset_index()
    was = as_reported(home).query("scenario == 'base'")
    parts = [was.assign(amount=was["allowance"]), moved, now.assign(amount=-now["allowance"])]
    assert pd.concat(parts).groupby(["loan_id", "stage"])["amount"].sum().abs().max() < 1e-6
    return moved


def test_a_close_holds_the_figures_of_its_day(closed):
    history = query(closed, "FROM marts.facility_history WHERE date = '2020-03-31' ORDER BY loan_id")
    reported = as_reported(closed).query("scenario == 'base'")
    assert reported["allowance"].tolist() == pytest.approx(history["allowance"].tolist(), rel=1e-12)
    row = query(closed, "FROM marts.closes").iloc[0]
    assert row["allowance"] == pytest.approx(row["recomputed_allowance"]) == history["allowance"].sum()
    assert set(assert_it_adds_up(closed)["cause"]) <= {"risk", "stage_change", "transfer_in", "transfer_out"}


def test_movements_add_up_whatever_changes(home):
    rng, causes = np.random.default_rng(0), set()
    for seed in range(4):
        tape = next_tape(MARCH, date(2020, 9, 30), seed)
        tape["Days Past Due"] = rng.choice([0, 45, 120], len(tape), p=[0.9, 0.08, 0.02])
        tape["Drawn"] *= rng.choice([0, 0.5, 1, 3], len(tape))
        tape["Currency"] = rng.choice(["USD", "CHF"], len(tape), p=[0.97, 0.03])
        overrides = (
            f"ticker,start,grade,stage,reason\nSIM0{seed + 2},2020-0{2 * seed + 1}-01,B,{seed or ''},Judged\n"
        )
        lend(home, september=tape.sample(frac=0.9, random_state=seed), overrides=overrides)
        causes |= set(assert_it_adds_up(home)["cause"])
    assert causes >= {
        "new",
        "repaid",
        "balance",
        "risk",
        "stage_change",
        "overlay",
        "late_data",
        "exchange_rate",
    }


def test_no_file_setting_or_rebuild_changes_it_and_the_difference_is_shown(home, closed, tmp_path):
    lend(home, march=MARCH.assign(Drawn=2 * MARCH["Drawn"]))
    late = assert_it_adds_up(home).query("cause == 'late_data'")["amount"].sum()
    row = query(home, "FROM marts.closes").iloc[0]
    assert (
        late == pytest.approx(row["recomputed_allowance"] - row["allowance"])
        and late > 0.5 * row["allowance"]
    )
    assert "closed already" in credit(home, "close", "2020-03-31", exit_code=1)
    set_up(home, "[portfolio]\nsenior_lgd = 0.6\n")
    restored = restored_from_a_backup(home, tmp_path / "restored")
    run_stages(restored, "marts.allowance_movements")
    assert "model_or_settings" in set(assert_it_adds_up(restored)["cause"])
    for each in (home, restored):
        pd.testing.assert_frame_equal(as_reported(each), as_reported(closed))


def test_a_day_that_cannot_be_closed_says_why_and_keeps_nothing(home):
    assert "no loan tape describes 2020-01-31" in credit(home, "close", "2020-01-31", exit_code=1)
    assert "there are no results for 2021-03-31" in credit(home, "close", "2021-03-31", exit_code=1)
    assert [path.name for path in home.closes.iterdir()] == ["2020-03-31.parquet"]


def test_a_damaged_close_is_named_and_its_stored_figures_stay(home, closed):
    (home.closes / "2020-03-31.parquet").write_bytes(b"PAR1 cut short")
    assert "damaged" in credit(home, "run", "--offline", "--details")
    pd.testing.assert_frame_equal(as_reported(home), as_reported(closed))


def test_a_close_in_the_first_format_opens(home):
    """The file holds two simulated loans, and is never made again."""
    shutil.copy(Path(__file__).parent / "close-format-10.parquet", home.closes / "2020-01-31.parquet")
    run_stages(home)
    row = query(home, "FROM marts.closes WHERE day = '2020-01-31'").iloc[0]
    assert (row["facility_count"], row["amount"]) == (2, 1500)
    credit(home, "export", "close", str(home.root / "old.xlsx"), "--end", "2020-01-31")


def footed(book, formula):
    """A SUM or SUMIFS over another sheet, worked out from its cells."""
    _, sheet, summed, conditions = re.fullmatch(
        r"=(SUMIFS|SUM)\((\w+)!\$([A-Z]+)\$2:[$\w]+(.*)\)", formula
    ).groups()
    cells = pd.Series([cell.value for cell in book[sheet][summed][1:]], dtype=float)
    for letter, wanted in re.findall(r'!\$([A-Z]+)\$2:[$\w]+,"?(\w+)', conditions):
        cells = cells.where([str(cell.value) == wanted for cell in book[sheet][letter][1:]])
    return cells.sum()


def test_the_workbook_foots_from_one_close_to_the_next(home):
    june = next_tape(MARCH, date(2020, 6, 30))
    june.loc[0, ["Facility ID", "Days Past Due"]] = "=1+1", 100
    put(home, {"june.csv": june.to_csv(index=False)})
    credit(home, "close", "2020-06-30")
    credit(home, "export", "close", str(file := home.root / "close.xlsx"))
    formulas, values = openpyxl.load_workbook(file), openpyxl.load_workbook(file, data_only=True)
    assert {"Facilities", "Roll-forward", "Scenarios", "Assumptions", "Files"} <= set(values.sheetnames)
    sums = [
        (footed(values, cell.value), values[name][cell.coordinate].value)
        for name in ("Summary", "Roll-forward", "Scenarios")
        for row in formulas[name]
        for cell in row
        if "!" in str(cell.value)
    ]
    assert len(sums) > 80 and all(ours == pytest.approx(shown, abs=1e-6) for ours, shown in sums)
    rolled = {row[0]: row[1:] for row in values["Roll-forward"].values}
    closes = query(home, "FROM marts.closes ORDER BY day")["allowance"].tolist()
    assert [rolled["Opening"][3], rolled["Closing"][3]] == pytest.approx(closes)
    assert rolled["Difference"] == (0, 0, 0, 0)
    assert {cell.data_type for row in formulas["Facilities"] for cell in row if cell.value == "=1+1"} == {"s"}
