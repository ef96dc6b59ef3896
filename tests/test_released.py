"""Homes that a released commit made. That commit is taken from the repository's history and run."""

import json
import os
import subprocess
import sys
from pathlib import Path

import duckdb
import pandas as pd
import pytest

from credit_dagster import open_home
from credit_dagster.home import Home
from credit_dagster.warehouse.contracts import contracts
from tests.support import assert_same_tables, copy_home, credit, marks, new_home, put, query, run_stages

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("released")]
COMMIT_OF_FORMAT = {1: "9400fdd", 4: "161eb46"}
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


def test_its_file_is_rewritten_so_that_duckdb_1_opens_it(released, tmp_path):
    def storage_version():
        return query(
            home, "SELECT tags['storage_version'] FROM duckdb_databases() WHERE path IS NOT NULL"
        ).iloc[0, 0]

    home = copy_home(released, tmp_path / "home")
    assert storage_version().startswith("v2")
    run_stages(home, "staging.macro")
    assert storage_version() == "v1.2.0+"
    assert query(home, REPLACED)["value"].tolist() == [111]


def test_its_results_open_whole_before_any_run(released, version, tmp_path):
    home = copy_home(released, tmp_path / "home")
    with duckdb.connect(released.published, read_only=True) as stored:
        assert stored.sql("FROM meta.format").fetchall() == [(version,)]
        for (name,) in stored.sql(
            "SELECT 'marts.' || table_name FROM duckdb_tables() WHERE schema_name = 'marts'"
        ).fetchall():
            old = (
                stored.sql(f"FROM {name} ORDER BY {', '.join(contracts()[name].key) or 'ALL'}")
                .to_arrow_table()
                .to_pandas(date_as_object=False)
            )
            pd.testing.assert_frame_equal(open_home(home.root).table(name).iloc[:, : old.shape[1]], old)
    assert open_home(home.root).table("default_risk").empty == (version == 1)
    assert ("Bankruptcy in a year     \u2013" in credit(home, "show", "SIM02")) == (version == 1)
    credit(home, "report")
    assert "the release have changed" in (home.report / "index.html").read_text()


def test_it_runs_on_to_the_tables_of_a_fresh_home_and_keeps_its_record(released, tmp_path):
    home = copy_home(released, tmp_path / "home")
    fresh = new_home(tmp_path / "fresh", home.inbox)
    for each in (home, fresh):
        credit(each, "run", "--offline")
    assert_same_tables(home, fresh)
    assert marks(home) == marks(fresh)
    assert query(home, REPLACED)["value"].tolist() == [111]
    for name, contract in contracts().items():
        assert list(query(home, f"FROM {name} LIMIT 0")) == contract.column_names


SURFACE = """
import inspect, json, tomllib
from importlib import import_module
import credit_dagster
from credit_dagster.cli import main
from credit_dagster.definitions import defs
from credit_dagster.settings import Settings
from credit_dagster.warehouse.contracts import contracts

def parameters(name, function):
    return [f"{name} {n} {p}" for n, p in enumerate(inspect.signature(function).parameters.values())]

facts = []
for name in credit_dagster.__all__:
    found = getattr(credit_dagster, name)
    members = inspect.getmembers(found, inspect.isfunction) if inspect.isclass(found) else [("", found)]
    facts += [name, *(fact for member, f in members if member[:1] != "_" for fact in parameters(f"{name}.{member}", f))]
for name, command in main.commands.items():
    facts += [f"credit {name}", *(f"credit {name} {option}" for p in command.params for option in p.opts)]
schema = Settings.model_json_schema()
for section in [schema, *schema["$defs"].values()]:
    facts += [f"setting {section['title']}.{key}" for key in section["properties"]]
for name, table in contracts().items():
    if name.startswith(("marts.", "raw.", "intermediate.issuer_days")):
        facts += [f"{name} {n} {c.name} {c.type}" for n, c in enumerate(table.columns)]
    if name.startswith("marts."):
        facts.append(f"{name} {table.key}")
repository = defs.get_repository_def()
facts += [f"asset {key.to_user_string()}" for key in repository.asset_graph.get_all_asset_keys()]
facts += [f"runs {each.name}" for each in (*repository.get_all_jobs(), *repository.schedule_defs, *repository.sensor_defs)]
for module, name in (("event_storage", "BatchedEventLogStorage"), ("postgres_storage", "RangeEventLogStorage")):
    facts.append(repr(getattr(import_module(f"credit_dagster.orchestration.{module}"), name)))
facts.append(repr(tomllib.load(open("pyproject.toml", "rb"))["project"]["scripts"]))
print(json.dumps(facts))
"""


def test_the_released_public_surface_is_still_there(released_code, tmp_path):
    def surface(code):
        environment = os.environ | {"PYTHONPATH": str(code), "CREDIT_HOME": str(tmp_path)}
        return set(
            json.loads(subprocess.check_output([sys.executable, "-c", SURFACE], cwd=code, env=environment))
        )

    then, now = surface(released_code), surface(Path(__file__).parent.parent)
    assert len(then) > 600
    assert "asset intermediate/line_values" in now - then
    assert then - now == set()
