import pytest

from credit_dagster.home import Home
from tests.orchestration import tiny as tiny_home
from tests.support import copy_home


@pytest.fixture
def tiny(once, tmp_path):
    """A copy of a small finished home, to change at will."""
    return copy_home(Home.at(once("tiny", tiny_home.fill)), tmp_path / "tiny")
