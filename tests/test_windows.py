"""Windows' rules on open files and file names, imitated on Linux. Nothing here has run on Windows itself."""

import os
import shutil
import sys
from contextlib import suppress
from pathlib import Path

import pytest
from click.testing import CliRunner

from credit_dagster import system
from credit_dagster.cli import main
from credit_dagster.home import Home
from credit_dagster.report.pages import page_name
from credit_dagster.warehouse.published import open_published
from tests.orchestration import tiny
from tests.support import copy_home, credit, put, query

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="it finds open files through /proc")


def is_open(path):
    """Whether this process has the file open, or any file within the folder."""
    targets = []
    for descriptor in Path("/proc/self/fd").iterdir():
        with suppress(OSError):
            targets.append(Path(os.readlink(descriptor)))
    return any(target.is_relative_to(path) for target in targets)


@pytest.fixture
def home(once, tmp_path, monkeypatch):
    """A home in which a file that is open can be neither copied, renamed, replaced nor deleted."""
    copied = copy_home(Home.at(once("tiny", tiny.fill)), tmp_path / "home")

    def strict(function):
        def refusing(*paths, **options):
            for path in (Path(each) for each in paths if isinstance(each, str | Path)):
                if path.is_relative_to(copied.root) and path.suffix != ".lock" and is_open(path):
                    raise PermissionError(13, "The file is being used by another process", str(path))
            return function(*paths, **options)

        return refusing

    for module, name in ((os, "replace"), (os, "rename"), (os, "unlink"), (shutil, "copyfile")):
        monkeypatch.setattr(module, name, strict(getattr(module, name)))
    monkeypatch.setattr(system, "REPLACE_SECONDS", 0.3)
    return copied


@pytest.mark.slow
def test_runs_never_touch_an_open_file_and_a_notebook_only_delays_publishing(home):
    put(home, {"fix.csv": "date,ticker,cds_spread_bp\n2020-05-13,SIM02,777\n"})
    corrected = "FROM staging.cds_quotes WHERE cds_spread_bp = 777"
    with open_published(home.published):
        result = CliRunner().invoke(main, ["run", "--offline", "--home", str(home.root)])
    assert (result.exit_code, query(home, corrected).empty) == (1, True)
    assert "a program has it open" in result.output
    assert "Computing" not in credit(home, "run", "--offline")
    assert len(query(home, corrected)) == 1
    (home.inbox / "fix.csv").unlink()
    credit(home, "run", "--offline")
    assert query(home, corrected).empty


def test_no_file_gets_a_name_that_windows_forbids(home):
    assert [page_name(ticker) for ticker in ("CON", "AUX", "COM1", "CONN")] == [
        "CON_.html",
        "AUX_.html",
        "COM1_.html",
        "CONN.html",
    ]
    assert not [
        path for path in home.root.rglob("*") if set(path.name) & set('<>:"|?*\\') or path.name[-1] in ". "
    ]
