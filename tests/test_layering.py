import ast
import re
from pathlib import Path

import credit_dagster
from credit_dagster.engine.stage import upstream
from credit_dagster.stages.catalog import all_stages

ROOT = Path(credit_dagster.__file__).parent


def imports(path):
    nodes = list(ast.walk(ast.parse(path.read_text())))
    names = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    names += [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
    return {".".join(name.split(".")[: 2 if name.startswith("credit_dagster") else 1]) for name in names}


def test_only_orchestration_knows_dagster():
    users = {path.relative_to(ROOT).parts[0] for path in ROOT.rglob("*.py") if "dagster" in imports(path)}
    assert users == {"orchestration", "definitions.py"}


def test_the_mathematics_needs_no_database():
    infrastructure = {
        "duckdb",
        *(f"credit_dagster.{name}" for name in ("warehouse", "engine", "ingest", "stages", "orchestration")),
    }
    files = [
        path for package in ("models", "trading", "validation") for path in (ROOT / package).glob("*.py")
    ]
    assert len(files) > 10
    assert not [path.name for path in files if imports(path) & infrastructure]


def users_of(*names):
    return {path.relative_to(ROOT).parts[0] for path in ROOT.rglob("*.py") if imports(path) & set(names)}


def test_the_engine_knows_no_stage_and_the_report_no_engine():
    assert users_of("credit_dagster.stages") == {"stages", "orchestration", "what_if.py", "frame_backtest.py"}
    assert users_of("credit_dagster.engine") == {
        "engine",
        "ingest",
        "stages",
        "orchestration",
        "what_if.py",
        "frame_backtest.py",
    }


def test_what_differs_by_platform_is_in_one_file():
    assert users_of("fcntl", "signal", "shlex", "msvcrt", "resource") == {"system.py"}
    posix_only = re.compile(r"sys\.platform|os\.(exec|kill|fork|wait|getuid)|st_ctime|%-[dmHM]\b")
    files = [path for path in ROOT.rglob("*") if path.suffix in (".py", ".html")]
    assert [path.name for path in files if posix_only.search(path.read_text())] == ["system.py"]


def test_text_imports_nothing_that_reads_or_computes():
    upward = ("sources", "ingest", "engine", "stages", "orchestration", "report", "cli")
    assert "text" not in users_of(*(f"credit_dagster.{name}" for name in upward))


def test_no_daily_stage_reads_a_summary():
    """Dagster would split a backfill from the lineage into two more runs."""
    stages = all_stages()
    daily_inputs = {table for stage in stages if stage.kind == "daily" for table in stage.inputs}
    assert [stage.name for stage in upstream(stages, daily_inputs) if "summary" in stage.kind] == []


def test_two_files_use_dagsters_private_interface():
    private = [path.name for path in ROOT.rglob("*.py") if re.search(r"\bdagster\._", path.read_text())]
    assert sorted(private) == ["event_storage.py", "internals.py"]
