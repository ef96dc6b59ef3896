"""Nothing is lost to a kill, a full disk, a second run or a reader. Each run is a real process."""

import signal
import subprocess
import sys

import duckdb
import pytest

from credit_dagster.orchestration.instance import open_instance
from tests.support import assert_same_tables, query

pytestmark = pytest.mark.slow
RUN = "import sys; from credit_dagster.cli import main; main(['run', '--offline', '--start', '2020-10-01', '--home', sys.argv[1]])"
KILL_IN_A_WRITE = """
import os
from credit_dagster.warehouse.database import Warehouse
append = Warehouse.append
Warehouse.append = lambda self, table, *rest, **more: os.kill(os.getpid(), 9) if table == "staging.prices" else append(self, table, *rest, **more)
"""
KILL_IN_PUBLISHING = """
import os
replace = os.replace
def half_copied(source, target):
    if str(target).endswith("credit.duckdb"):
        os.truncate(source, 4096)
        os.kill(os.getpid(), 9)
    return replace(source, target)
os.replace = half_copied
"""
FULL_DISK = """
import resource, signal
from credit_dagster.engine.runner import Runner
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
store = Runner._store
def on_a_full_disk(*args):
    resource.setrlimit(resource.RLIMIT_FSIZE, (1, resource.RLIM_INFINITY))
    try:
        store(*args)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
Runner._store = on_a_full_disk
"""


def start(home, sabotage=""):
    return subprocess.Popen(
        [sys.executable, "-c", sabotage + RUN, home.root],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )


def test_kills_and_a_full_disk_lose_nothing_and_two_runs_then_queue_beside_a_reader(finished, home):
    published, prices = home.published.read_bytes(), len(query(home, "FROM staging.prices"))
    for sabotage, code in (
        (KILL_IN_A_WRITE, -signal.SIGKILL),
        (FULL_DISK, 1),
        (KILL_IN_PUBLISHING, -signal.SIGKILL),
    ):
        run = start(home, sabotage)
        output = run.communicate(timeout=200)[0]
        assert run.returncode == code, output
        assert "Traceback" not in output
        assert home.published.read_bytes() == published
        with duckdb.connect(home.working, read_only=True) as working:
            assert working.sql("SELECT count(*) FROM staging.prices").fetchall() == [(prices,)]
    with duckdb.connect(home.published) as notebook:
        runs = [start(home), start(home)]
        outputs = [run.communicate(timeout=300)[0] for run in runs]
        assert [run.returncode for run in runs] == [0, 0], outputs
        assert notebook.sql("SELECT count(*) FROM staging.prices").fetchall() == [(prices,)]
    assert sum("Waiting for another run" in output for output in outputs) == 1
    assert_same_tables(home, finished)
    with open_instance(home) as instance:
        assert all(run.is_finished for run in instance.get_runs())
