"""This code and earlier releases, each ready to run `credit` as an installation would."""

import compileall
import io
import subprocess
import tarfile
from pathlib import Path

THIS_CODE = Path(__file__).parent.parent
LAST_RELEASE = "f8d2765"


def compiled(code: Path) -> Path:
    compileall.compile_dir(code / "credit_dagster", quiet=1)
    return code


def release(commit: str, folder: Path) -> Path:
    """A commit's files, from the repository's history."""
    archive = subprocess.run(
        ["git", "archive", commit], cwd=THIS_CODE, capture_output=True, check=True
    ).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder / commit, filter="data")
    return compiled(folder / commit)
