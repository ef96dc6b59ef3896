import ast
from pathlib import Path

import credit_dagster

ROOT = Path(credit_dagster.__file__).parent


def imports(path):
    nodes = list(ast.walk(ast.parse(path.read_text())))
    names = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    names += [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
    return {".".join(name.split(".")[: 2 if name.startswith("credit_dagster") else 1]) for name in names}


def test_only_orchestration_knows_dagster():
    users = {path.relative_to(ROOT).parts[0] for path in ROOT.rglob("*.py") if "dagster" in imports(path)}
    assert users == {"orchestration"}


def test_the_mathematics_needs_no_database():
    infrastructure = {
        "duckdb",
        *(f"credit_dagster.{name}" for name in ("warehouse", "stages", "orchestration")),
    }
    files = [
        path for package in ("models", "trading", "validation") for path in (ROOT / package).glob("*.py")
    ]
    assert len(files) > 10
    assert not [path.name for path in files if imports(path) & infrastructure]
