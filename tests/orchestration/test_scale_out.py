"""A real Dask cluster and a real Postgres, both on loopback."""

import glob
import os
import shutil
import subprocess
import tempfile
from datetime import date
from pathlib import Path

import pytest

from credit_dagster.orchestration.instance import open_instance
from credit_dagster.orchestration.launch import run_pipeline
from credit_dagster.orchestration.tables import key_of
from tests.support import SMALL_SETTINGS, assert_same_tables, free_port, new_home, run_stages

pytestmark = pytest.mark.slow
INITDB = shutil.which("initdb") or max(glob.glob("/usr/lib/postgresql/*/bin/initdb"), default=None)


def test_a_dask_cluster_gives_the_same_tables(finished, inbox, tmp_path):
    from distributed import Client, LocalCluster, get_task_stream

    iterative = SMALL_SETTINGS.replace("[kmv]", '[kmv]\nestimator = "iterative"')
    local = new_home(tmp_path / "local", inbox, iterative)
    run_stages(local, "marts.kmv")
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster) as client,
    ):
        on_cluster = f'[operation]\ndask_scheduler = "{cluster.scheduler_address}"\n'
        blocks = new_home(tmp_path / "blocks", inbox, iterative + on_cluster)
        run_stages(blocks, "marts.kmv")
        home = new_home(tmp_path / "dask", inbox, SMALL_SETTINGS + on_cluster)
        with get_task_stream(client) as tasks:
            run_stages(home, end=date(2020, 6, 10))
            run_stages(home)
    assert len({task["worker"] for task in tasks.data}) == 2
    assert_same_tables(home, finished)
    assert_same_tables(blocks, local)


@pytest.fixture
def postgres():
    as_user = {"user": "postgres"} if os.geteuid() == 0 else {}  # It refuses to run as root.
    port, control = free_port(), Path(INITDB).with_name("pg_ctl")
    with tempfile.TemporaryDirectory() as folder:
        if as_user:
            shutil.chown(folder, "postgres")

        def run(*command):
            subprocess.run(
                [*command, "-D", f"{folder}/data"],
                check=True,
                stdout=subprocess.DEVNULL,
                cwd=folder,
                **as_user,
            )

        run(INITDB, "-A", "trust", "-U", "credit", "-E", "UTF8", "--no-sync")
        run(control, "start", "-w", "-o", f"-p {port} -h 127.0.0.1 -k {folder} -F")
        try:
            yield f"postgresql+psycopg2://credit:not-for-logs@127.0.0.1:{port}/postgres"
        finally:
            run(control, "stop", "-m", "immediate")


@pytest.mark.skipif(INITDB is None, reason="Postgres is not installed")
def test_a_backfill_with_dagsters_storage_in_postgres(
    finished, inbox, market, tmp_path, postgres, monkeypatch
):
    monkeypatch.setenv("CREDIT_POSTGRES", postgres)
    home = new_home(
        tmp_path / "home", inbox, SMALL_SETTINGS + '[operation]\npostgres_url_variable = "CREDIT_POSTGRES"\n'
    )
    end = market.days[99].item()
    run_pipeline(home, end=end)
    assert_same_tables(home, finished, through=end)
    with open_instance(home) as instance:
        assert len(instance.get_materialized_partitions(key_of("marts.kmv"))) == 100
    assert not (home.dagster / "history").exists()
    assert "not-for-logs" not in (home.dagster / "dagster.yaml").read_text()
