"""Homes that a released commit made. That commit is taken from the repository's history and run."""

import os
import subprocess
import sys
from pathlib import Path

import duckdb
import pandas as pd
import pytest
from click.testing import CliRunner

from credit_dagster.cli import main
from credit_dagster.home import Home
from credit_dagster.warehouse.migrations import FORMAT_VERSION
from tests.support import assert_same_tables, copy_home, credit, marks, new_home, put, query

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("released")]
COMMIT_OF_FORMAT = {1: "9400fdd", 4: "161eb46", 9: "f8d2765"}
REPLACED = (
    "SELECT value FROM raw.cds_quotes JOIN raw.files USING (file_id) WHERE path = 'late.csv' AND NOT in_use"
)


@pytest.fixture(scope="module", params=COMMIT_OF_FORMAT)
def version(request):
    return request.param


@pytest.fixture(scope="module")
def released_code(once, version):
    archive = subprocess.run(
        ["git", "archive", COMMIT_OF_FORMAT[version]], cwd=Path(__file__).parent.parent, capture_output=True
    )
    if archive.returncode:
        pytest.skip("the repository's history is not at hand")

    def fill(folder):
        folder.mkdir()
        subprocess.run(["tar", "-x"], input=archive.stdout, cwd=folder, check=True)

    return once(f"released_code_{version}", fill)


@pytest.fixture(scope="module")
def released(once, version, released_code, inbox):
    """A home in a released format, in which a file has been replaced."""

    def fill(root):
        home = new_home(root, inbox)
        for spread in (111, 222):
            put(home, {"late.csv": f"date,ticker,cds_spread_bp\n2020-10-15,SIM02,{spread}\n"})
            command = [sys.executable, "-m", "credit_dagster", "run", "--offline", "--home", str(root)]
            environment = os.environ | {"PYTHONPATH": str(released_code)}
            subprocess.run(command, cwd=released_code, env=environment, check=True, capture_output=True)

    return Home.at(once(f"released_{version}", fill))


def test_it_says_what_to_do_then_runs_on_to_the_tables_of_a_fresh_home_and_keeps_its_record(
    released, version, once, tmp_path
):
    home = copy_home(released, tmp_path / "home")
    with duckdb.connect(released.published, read_only=True) as stored:
        assert stored.sql("FROM meta.format").fetchall() == [(version,)]
    shown = CliRunner().invoke(main, ["show", "SIM02", "--home", str(home.root)])
    if version < FORMAT_VERSION:
        assert (shown.exit_code, len(shown.output.splitlines())) == (1, 1)
        assert "Run `credit run`" in shown.output
    else:
        assert "Bankruptcy in a year" in shown.output
    credit(home, "run", "--offline")
    fresh = Home.at(
        once("fresh_beside_released", lambda root: credit(new_home(root, home.inbox), "run", "--offline"))
    )
    assert_same_tables(home, fresh)
    assert marks(home) == marks(fresh)
    assert query(home, REPLACED)["value"].tolist() == [111]
    layout = "SELECT schema_name, table_name, column_name, data_type FROM duckdb_columns() WHERE NOT internal"
    layout += " ORDER BY schema_name, table_name, column_index"
    pd.testing.assert_frame_equal(query(home, layout), query(fresh, layout))
    storage = "SELECT tags['storage_version'] FROM duckdb_databases() WHERE path IS NOT NULL"
    assert query(home, storage).iloc[0, 0] == "v1.2.0+"  # So that DuckDB 1 opens it.
    assert set(home.root.rglob("*.duckdb")) == {home.published, home.working}
