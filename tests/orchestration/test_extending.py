"""A user's SQL models and Dagster assets. The examples are those of docs/extending.md."""

import re
import runpy
import time
from datetime import date

import dagster as dg
import pandas as pd
import pytest

from credit_dagster import build_definitions, open_home
from credit_dagster.orchestration.automation import change_request
from credit_dagster.orchestration.instance import open_instance
from credit_dagster.orchestration.requests import range_tags
from credit_dagster.orchestration.resources import open_runner
from credit_dagster.stages.users import stages_of
from tests.orchestration.tiny import FIRST, LAST, SETTINGS, cut_prices, launch, write_examples
from tests.support import credit, query, run_stages

WATCHED = """
SELECT date, ticker, default_probability_1y, distance_to_default FROM marts.default_risk JOIN marts.kmv USING (date, ticker)
WHERE default_probability_1y > 0.002 ORDER BY ALL
"""


def write_models(home, **models):
    home.models.mkdir(exist_ok=True)
    for name, text in models.items():
        (home.models / (name if "." in name else f"{name}.sql")).write_text(text)


def faults(home):
    return dict(query(home, "FROM meta.model_faults").to_numpy())


def last_check(instance, table, name):
    key = dg.AssetCheckKey(dg.AssetKey(table.split(".")), name)
    return instance.get_latest_asset_check_evaluation_record(key).evaluation


@pytest.mark.slow
def test_a_model_is_computed_checked_and_published_and_a_broken_one_stops_nothing(tiny, tmp_path):
    write_examples(tiny.root)
    write_models(tiny, typo="select tickr\nfrom marts.latest")
    output = credit(tiny, "run", "--offline")
    assert re.search(
        r'models/typo.sql was not computed: .*"tickr" not found.* In the line: select tickr', output
    )
    assert "models/typo.sql" in (tiny.report / "index.html").read_text()
    stored = open_home(tiny.root).table("models.watch_list")
    assert len(stored) > 20
    pd.testing.assert_frame_equal(stored, query(tiny, WATCHED))
    with open_instance(tiny) as instance:
        assert last_check(instance, "models.watch_list", "contract").passed
        assert "tickr" in last_check(instance, "models.typo", "contract").description
        assert max(instance.get_materialized_partitions(dg.AssetKey(["models", "watch_list"]))) == str(LAST)
    graph = build_definitions(tiny.root).resolve_asset_graph()
    parents = graph.get(dg.AssetKey(["models", "watch_list"])).parent_keys
    assert {key.to_user_string() for key in parents} == {"marts/default_risk", "marts/kmv"}
    credit(tiny, "export", "all", str(tmp_path / "out"))
    assert len(pd.read_parquet(tmp_path / "out/models.watch_list.parquet")) == len(stored)
    assert len(pd.read_parquet(tmp_path / "out/kmv.parquet").query("is_simulated")) == len(query(tiny, "FROM marts.kmv"))  # fmt: skip


@pytest.mark.slow
def test_models_follow_new_days_changed_settings_edits_and_removal(tiny):
    write_examples(tiny.root)
    write_models(
        tiny,
        counted="select count(*) as n, {{ setting('kmv.window_days') }} as w from models.watch_list; -- all",
    )

    def agree(window):
        run_stages(tiny)
        expected = query(tiny, WATCHED)
        pd.testing.assert_frame_equal(query(tiny, "FROM models.watch_list ORDER BY ALL"), expected)
        assert query(tiny, "FROM models.counted").to_numpy().tolist() == [[len(expected), window]]

    agree(20)
    cut_prices(tiny, date(2020, 4, 22))
    agree(20)
    tiny.settings_file.write_text(SETTINGS.replace("window_days = 20", "window_days = 15"))
    agree(15)
    write_models(tiny, counted="select 'x' as n")
    run_stages(tiny)
    assert query(tiny, "FROM models.counted").to_numpy().tolist() == [["x"]]
    write_models(tiny, counted="select error('no')")
    (tiny.models / "watch_list.sql").unlink()
    run_stages(tiny)
    assert list(faults(tiny)) == ["models.counted"]
    assert query(tiny, "FROM models.counted").to_numpy().tolist() == [["x"]]
    assert query(tiny, "FROM duckdb_tables() WHERE table_name = 'watch_list'").empty


def test_each_kind_of_fault_names_its_file_and_its_cause(tiny):
    cases = {
        "syntax": ("select from where", "syntax error"),
        "two": ("select 1; drop table marts.kmv", "one SELECT"),
        "writes": ("delete from marts.kmv", "one SELECT"),
        "empty": ("", "one SELECT"),
        "template": ("select {{ 1 + }}", "is faulty"),
        "unknown": ("from {{ ref('marts.nope') }}", "names no table"),
        "setting": ("select {{ setting('kmv.nope') }}", "nope"),
        "ahead": ("select $start::date as date from marts.latest", "look ahead"),
        "no_date": ("select ticker from marts.kmv where date >= $start", "date"),
        "egg": ("from models.hen", "read one another"),
        "hen": ("from models.egg", "read one another"),
        "after": ("from models.syntax", "it reads models.syntax"),
        "twice": ("select 1 as n union all select 1", "duplicate key"),
        "declared": ("select 1 as n", "declared.toml, keys"),
        "warned": ("select 1 as n", "nope"),
        "my model": ("select 1", "letters, digits"),
    }
    write_models(tiny, **{name: sql for name, (sql, _) in cases.items()}, Order="select now() as n")
    write_models(
        tiny,
        **{
            "twice.toml": "key = ['n']",
            "declared.toml": "keys = ['n']",
            "warned.toml": "warn.odd = 'nope > 1'",
        },
    )
    rows = len(query(tiny, "FROM marts.kmv"))
    run_stages(tiny)
    said = {fault.split(".sql")[0].removeprefix("models/"): fault for fault in faults(tiny).values()}
    assert said.keys() == cases.keys()
    assert [said[name] for name, (_, cause) in cases.items() if cause not in said[name]] == []
    assert len(query(tiny, "FROM models.order")) == 1
    assert len(query(tiny, "FROM marts.kmv")) == rows


@pytest.mark.slow
def test_the_sensor_waits_for_a_new_model_to_be_loaded_and_does_not_repeat_a_broken_one(tiny):
    def request(loaded):
        with open_runner(tiny) as runner:
            return change_request(tiny, runner, {}, loaded)

    before = stages_of(tiny)
    credit(tiny, "run", "--offline")
    write_models(tiny, typo="select tickr from marts.latest")
    assert isinstance(request(before), dg.SkipReason)
    keys = []
    for _ in range(3):
        asked = request(stages_of(tiny))
        keys.append((asked.run_key, time.time() // 3600))
        assert launch(tiny, "compute", assets=[".".join(key.path) for key in asked.asset_selection], tags=asked.tags).success  # fmt: skip
    assert keys[1] == keys[2] or keys[1][1] != keys[2][1]


@pytest.mark.slow
def test_a_users_asset_reads_what_the_same_run_computed(tiny, monkeypatch):
    write_examples(tiny.root)
    monkeypatch.setenv("CREDIT_HOME", str(tiny.root))
    highest = f"SELECT max(default_probability_1y) FROM marts.default_risk WHERE date = '{LAST}'"
    before = query(tiny, highest).iloc[0, 0]
    for path in (tiny.inbox / "yahoo").glob("SIM*.csv"):
        prices = pd.read_csv(path)
        prices.loc[prices["Date"] == str(LAST), prices.columns.difference(["Date", "Volume"])] *= 0.8
        prices.to_csv(path, index=False)
    job = runpy.run_path(str(tiny.root / "my_definitions.py"))["defs"].resolve_job_def("evening")
    with open_instance(tiny) as instance:
        result = job.execute_in_process(instance=instance, tags=job.run_tags | range_tags((LAST, LAST)))
    (record,) = result.asset_materializations_for_node("riskiest_issuer")
    assert record.metadata["highest probability"].value == query(tiny, highest).iloc[0, 0] > before
    # Unlike our steps, theirs have Dagster look up and record their parents.
    assert "dagster/input_data_version/marts/default_risk" in record.tags


def test_unrelated_definitions_merge_and_join_none_of_our_jobs(tiny):
    @dg.asset(partitions_def=dg.DailyPartitionsDefinition("2024-01-01"))
    def their_daily(): ...

    @dg.asset(required_resource_keys={"warehouse", "credit"})
    def their_whole(context):
        with pytest.raises(Exception, match="read-only"):
            context.resources.credit.sql("DELETE FROM marts.kmv")
        return len(context.resources.credit.table("kmv", end=FIRST))

    theirs = dg.Definitions([their_daily, their_whole], resources={"warehouse": object()}, executor=dg.multiprocess_executor)  # fmt: skip
    merged = dg.Definitions.merge(build_definitions(tiny.root), theirs)
    dg.Definitions.validate_loadable(merged)
    evening = merged.resolve_job_def("evening")
    assert evening.executor_def.name == "in_process"
    assert not {their_daily.key, their_whole.key} & evening.asset_layer.executable_asset_keys
    result = merged.resolve_implicit_global_asset_job_def().execute_in_process(
        asset_selection=[their_whole.key]
    )
    assert (
        result.output_for_node("their_whole")
        == len(query(tiny, f"FROM marts.kmv WHERE date = '{FIRST}'"))
        > 0
    )
