"""No look-ahead, and one answer, on a simulated market."""

import shutil
from datetime import date

import numpy as np
import pandas as pd
import pytest

from credit_dagster.engine import runner
from credit_dagster.orchestration.launch import run_pipeline
from credit_dagster.warehouse.contracts import contracts
from tests.support import (
    SMALL_SETTINGS,
    assert_same_tables,
    cut_at,
    new_home,
    query,
    rewrite_inbox,
    run_stages,
)

# Groups start first, so one process builds the shared home while the other has work that needs none.
pytestmark = pytest.mark.xdist_group("invariants")
CUT = date(2020, 8, 12)
DATED = [name for name, contract in contracts().items() if "date" in contract.column_names]


def scramble(frame, known_on):
    later, rng = known_on > pd.Timestamp(CUT), np.random.default_rng(0)
    frame = frame.copy()
    for column in frame.columns.drop("months", errors="ignore"):
        numbers = pd.to_numeric(frame[column], errors="coerce")
        if numbers.notna().any():
            frame.loc[later, column] = (numbers * rng.uniform(0.7, 1.4, len(frame))).astype(str)[later]
    if "Curr Rtg" in frame:
        frame.loc[later, "Curr Rtg"] = "CCC"
    return frame


@pytest.mark.slow
def test_cutting_the_inputs_changes_no_earlier_row_and_the_rest_can_arrive_later(finished, inbox, tmp_path):
    home = new_home(tmp_path / "home")
    rewrite_inbox(inbox, home.inbox, cut_at(CUT))
    run_stages(home, *DATED)
    assert query(home, "SELECT max(date) FROM marts.signals").iloc[0, 0] == pd.Timestamp(CUT)
    assert_same_tables(home, finished, through=CUT)
    rewrite_inbox(inbox, home.inbox, lambda frame, _: frame)
    assert run_pipeline(home)[0] == date(2020, 7, 1)  # July's CPI is the oldest news, and months go whole.
    assert_same_tables(home, finished)


def test_changing_the_future_changes_no_earlier_row(finished, home, inbox):
    rewrite_inbox(inbox, home.inbox, scramble)
    run_stages(home, *DATED, start=date(2019, 1, 1))
    assert_same_tables(home, finished, through=CUT)
    with pytest.raises(AssertionError):
        assert_same_tables(home, finished, through=date(2020, 8, 13))


@pytest.mark.slow
def test_chunks_single_days_and_reruns_give_the_tables_of_one_backfill(
    finished, inbox, tmp_path, monkeypatch
):
    monkeypatch.setattr(runner, "ISSUER_DAYS_PER_BATCH", 4000)  # Each chunk is split again, to bound memory.
    home = new_home(tmp_path / "home", inbox)
    run_stages(home, *DATED, end=date(2020, 3, 11))
    run_stages(
        home, *DATED, start=date(2020, 7, 1), end=date(2020, 9, 29)
    )  # Leaves a gap, which the run fills.
    run_stages(home, *DATED, end=date(2020, 9, 30))
    assert run_pipeline(home, end=date(2020, 10, 1)) == (date(2020, 10, 1), date(2020, 10, 1))
    run_stages(home, *DATED, start=date(2020, 2, 10), end=date(2020, 3, 5))  # An old range again.
    assert_same_tables(home, finished, through=date(2020, 10, 1))
    run_stages(home)
    assert_same_tables(home, finished)


@pytest.mark.parametrize(
    "settings",
    [
        SMALL_SETTINGS,
        pytest.param(
            SMALL_SETTINGS.replace("[kmv]", '[kmv]\nestimator = "iterative"'), marks=pytest.mark.slow
        ),
    ],
    ids=["equations", "iterative"],
)
def test_evenings_compute_only_their_own_day_and_give_the_tables_of_one_backfill(inbox, tmp_path, settings):
    whole, grown = (new_home(tmp_path / name, inbox, settings) for name in ("whole", "grown"))
    run_stages(whole, *DATED, end=date(2020, 4, 21))
    shutil.copytree(whole.state, grown.state)
    run_stages(grown, *DATED, end=date(2020, 4, 22))
    run_stages(grown, *DATED, start=date(2020, 4, 23), end=date(2020, 4, 27))  # As asked for in the UI.
    evening = date(2020, 4, 28)
    assert run_pipeline(grown, end=evening) == (evening, evening)
    run_stages(whole, start=date(2020, 4, 1), end=evening)
    assert_same_tables(grown, whole)
