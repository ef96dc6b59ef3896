"""The lineage that the UI draws, against what is really read."""

import os
import re
import shutil
import subprocess
import sys
from collections import defaultdict
from dataclasses import replace
from datetime import date
from graphlib import TopologicalSorter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from credit_dagster import build_definitions
from credit_dagster.orchestration import resources
from credit_dagster.orchestration.tables import key_of, name_of
from credit_dagster.sources.simulated.abroad import Listing, move_abroad
from credit_dagster.stages.catalog import all_stages
from credit_dagster.warehouse.contracts import contracts
from credit_dagster.warehouse.database import Query, Warehouse
from tests.filings import Firm
from tests.orchestration.test_extending import write_models
from tests.support import SMALL_SETTINGS, new_home, put, run_stages

TABLE = re.compile(r"\b(?:feeds|raw|staging|intermediate|marts)\.\w+")


@pytest.fixture(scope="module")
def graph(tmp_path_factory):
    home = new_home(tmp_path_factory.mktemp("lineage"))
    write_models(
        home,
        dashes="select '--' as dash, 'marts.signals' as word, distance_to_default as distance from marts.kmv",
        alone="select 1 as n -- from marts.kmv",
    )
    return build_definitions(home.root).resolve_asset_graph()


def parents_of(graph, name):
    return set(map(name_of, graph.get(key_of(name)).parent_keys))


@pytest.fixture
def reads(monkeypatch):
    """By stage, the tables named in the SQL that it ran or returned. Stages must run one at a time."""
    found, computing = defaultdict(set), []

    def note(sql):
        if computing:
            found[computing[0]].update(TABLE.findall(re.sub(r"--.*|'[^']*'", "", sql)))

    def noting(method):
        return lambda warehouse, sql, **parameters: note(sql) or method(warehouse, sql, **parameters)

    def watched(stage):
        def compute(batch):
            computing.append(stage.name)
            vars(batch).pop("issuers", None)  # The runner may have read them for it already.
            tables = stage.compute(batch)
            for query in filter(lambda rows: isinstance(rows, Query), tables.values()):
                note(query.sql)
            computing.clear()
            return tables

        return replace(stage, compute=compute)

    for name in ("execute", "arrow"):
        monkeypatch.setattr(Warehouse, name, noting(getattr(Warehouse, name)))
    monkeypatch.setattr(resources, "stages_of", lambda home: tuple(map(watched, all_stages())))
    return found


@pytest.mark.slow
def test_every_read_is_an_edge_and_every_edge_a_read(graph, reads, inbox, tmp_path):
    """A backfill and an evening, with the settings and files that make stages read what they seldom do."""
    settings = SMALL_SETTINGS.replace("[kmv]", "[kmv]\nestimator = 'iterative'")
    settings += "[operation]\nstages_at_once = 1\n"
    settings += "".join(
        f"[strategies.by_{name}]\nsignal = '{name}'\n" for name in ("credit_score", "downgrade")
    )
    home = new_home(tmp_path / "home", inbox, settings)
    move_abroad(home.inbox, {"SIM07": Listing("DE", "EUR")})
    issuers = pd.read_csv(home.inbox / "issuers.csv")
    issuers.assign(cik=np.where(issuers["ticker"] == "SIM02", "123", "")).to_csv(
        home.inbox / "issuers.csv", index=False
    )
    filing = Firm(123).report(date(2019, 12, 31), date(2020, 2, 20), shares=100)
    (home.inbox / "exposures.csv").write_text("as_of,ticker,amount\n2020-01-31,SIM02,100\n")
    put(home, {"facts.json": filing.json()})
    home.closes.mkdir()
    shutil.copy(
        Path(__file__).parent.parent / "stages/close-format-10.parquet", home.closes / "2020-01-31.parquet"
    )
    run_stages(home, end=date(2020, 10, 14))
    run_stages(home)
    wrong = {}
    for stage in all_stages():
        read = (reads[stage.name] & contracts().keys()) - set(stage.outputs)
        for table in stage.outputs:
            if (edges := parents_of(graph, table)) != read:
                wrong[stage.name] = {"read with no edge": read - edges, "edge not read": edges - read}
    assert not wrong, str(wrong)


def test_each_raw_table_hangs_on_the_sources_that_can_fill_it(graph):
    assert parents_of(graph, "raw.cds_quotes") == {"inbox", "inbox.bloomberg"}
    assert parents_of(graph, "raw.filing_facts") == {"inbox", "feeds.sec"}
    assert parents_of(graph, "raw.exposures") == {"inbox"}
    sources = [node for node in graph.asset_nodes if node.group_name == "sources"]
    assert len(sources) == 8 and not any(node.parent_keys for node in sources)


def test_the_groups_read_from_left_to_right(graph):
    follows = defaultdict(set)
    for node in graph.asset_nodes:
        follows[node.group_name] |= {graph.get(key).group_name for key in node.parent_keys} - {
            node.group_name
        }
    order = list(TopologicalSorter(follows).static_order())
    assert (order[:3], order[-1]) == (["sources", "raw", "staging"], "publish")


def test_every_asset_links_to_its_code(graph):
    def code_of(node):
        (link,) = node.metadata["dagster/code_references"].code_references
        return "".join(Path(link.file_path).read_text().splitlines(True)[link.line_number - 1 :])

    assert all(map(code_of, graph.asset_nodes))
    assert code_of(graph.get(key_of("marts.kmv"))).startswith("def ")
    assert code_of(graph.get(key_of("models.alone"))).startswith("select 1")


def test_a_users_model_hangs_on_just_the_tables_that_it_reads(graph):
    assert parents_of(graph, "models.dashes") == {"marts.kmv"}
    assert parents_of(graph, "models.alone") == set()


def test_sql_models_have_the_lineage_of_their_columns(graph):
    def sources(table, column):
        deps = graph.get(key_of(table)).metadata["dagster/column_lineage"].deps_by_column[column]
        return {f"{name_of(dep.asset_key)}.{dep.column_name}" for dep in deps}

    assert sources("models.dashes", "distance") == {"marts.kmv.distance_to_default"}
    assert sources("marts.latest", "default_probability") == {"marts.default_risk.default_probability_1y"}
    assert "raw.prices.value" in sources("staging.prices", "close")


@pytest.mark.slow
def test_loading_and_running_changes_nothing_in_dagster(tiny):
    script = """
import logging, sys
import dagster
from dagster._daemon import backfill, daemon
from dagster._core.execution.plan import execute_step

def members():
    modules = [module for name, module in sys.modules.items() if name.split(".")[0] == "dagster"]
    classes = [each for module in modules for each in vars(module).values() if isinstance(each, type)]
    return {(id(owner), name): each for owner in modules + classes for name, each in vars(owner).items() if callable(each) and "new__" not in name}

before = members()
from credit_dagster.cli import main
import credit_dagster.definitions, credit_dagster.orchestration.dev_server
main(["run", "--offline", "--start", "2020-05-14"], standalone_mode=False)
after = members()
replaced = [key[1] for key in before if after[key] is not before[key]]
assert not replaced, replaced
loggers = [each for name, each in logging.root.manager.loggerDict.items() if name.startswith("dagster._")]
assert [each for each in loggers if getattr(each, "level", 0)] == [], loggers
"""
    subprocess.run(
        [sys.executable, "-c", script], env=os.environ | {"CREDIT_HOME": str(tiny.root)}, check=True
    )


def test_the_schedule_and_the_sensors_say_what_they_do(tmp_path):
    defs = build_definitions(new_home(tmp_path).root)
    assert [bool(each.description) for each in (*defs.schedules, *defs.sensors)] == [True] * 3
