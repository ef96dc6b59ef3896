"""Files as Bloomberg and Markit users saved them, found through CREDIT_REAL_DATA."""

import csv
import io
import shutil

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from credit_dagster.cli import main
from credit_dagster.models.cds import standard_maturity, upfront
from tests.support import REAL_DATA, needs_real_data, new_home, query, run_stages

pytestmark = needs_real_data


def inspect(name):
    result = CliRunner().invoke(main, ["inspect", str(REAL_DATA / "extracts/files" / name)])
    return result, list(csv.DictReader(io.StringIO(result.stdout)))


def test_every_spot_value_is_printed():
    with (REAL_DATA / "extracts/expected.csv").open() as file:
        for spot in csv.DictReader(file):
            rows = inspect(spot.pop("file"))[1]
            wanted = spot.pop("value")
            found = [
                row["value"] for row in rows if all(row[name] == text for name, text in spot.items() if text)
            ]
            assert wanted in found, spot


@pytest.mark.parametrize(
    ("name", "exit_code", "remark"),
    [
        ("bdh_saved_without_addin.xlsx", 1, "without the add-in"),
        ("ratc_cut_at_5000_rows.xlsx", 0, "export cap"),
        ("bdh_european_unnamed.csv", 1, "security ="),
        ("bdh_bare_tickers.csv", 1, "kind ="),
        ("drsk_snapshot.xlsx", 1, "as_of ="),
        ("fa_quarterly.xlsx", 0, "millions of MXN"),
    ],
)
def test_what_is_wrong_with_a_file_is_said(name, exit_code, remark):
    result = inspect(name)[0]
    assert result.exit_code == exit_code
    assert remark in result.stderr


def test_upfronts_are_near_markits():
    quotes = pd.read_csv(REAL_DATA / "extracts/files/markit_decimal.delim", sep="\t").query(
        "'2019-07' < date < '2020-01'"
    )
    days = quotes["date"].to_numpy("datetime64[D]")
    ours = upfront(
        1e4 * quotes["parspread"],
        1e4 * quotes["runningcoupon"],
        (standard_maturity(days) - days).astype(int),
        0.016,
    )
    assert np.nanmedian(np.abs(ours - quotes["upfront"])) < 1e-3


def test_42_firms_with_monthly_prices_get_distances_in_2008(tmp_path):
    home = new_home(tmp_path / "home", REAL_DATA / "panel/fred", settings="")
    shutil.copy(REAL_DATA / "extracts/files/bdh_sheet_per_security.xlsx", home.inbox)
    run_stages(home, "marts.kmv")
    assert len(query(home, "FROM staging.issuers")) == 42
    december = query(home, "FROM marts.kmv WHERE date = '2008-12-31' AND status = 'ok'").set_index("ticker")
    assert len(december) >= 40
    assert 0.15 < december.loc["MMM", "equity_vol"] < 0.35
    assert december.loc["CAR", "distance_to_default"] < 2 < december.loc["MMM", "distance_to_default"]
