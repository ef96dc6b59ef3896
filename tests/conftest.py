import pytest
from filelock import FileLock
from hypothesis import settings

from credit_dagster.home import Home
from credit_dagster.orchestration.launch import run_pipeline
from credit_dagster.sources.simulated.bonds import write_bonds
from credit_dagster.sources.simulated.inbox import write_inbox
from tests.support import REAL_DATA, REAL_SETTINGS, copy_home, new_home, run_stages, small_market

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption(
        "--slow",
        action="store_true",
        help="also run the tests that start servers, kill processes or simulate at length",
    )


def pytest_collection_modifyitems(config, items):
    for item in items:
        if "slow" in item.keywords and not config.getoption("--slow"):
            item.add_marker(pytest.mark.skip(reason="needs --slow"))


@pytest.fixture(scope="session")
def once(tmp_path_factory, request):
    """Builds a folder once for all test processes."""
    base = tmp_path_factory.getbasetemp()
    base = base.parent if hasattr(request.config, "workerinput") else base

    def build(name, fill):
        with FileLock(base / f"{name}.lock"):
            if not (base / f"{name}.done").exists():
                fill(base / name)
                (base / f"{name}.done").touch()
        return base / name

    return build


@pytest.fixture(scope="session")
def market():
    return small_market()


@pytest.fixture(scope="session")
def inbox(once, market):
    def fill(folder):
        write_inbox(market, folder, daily_share=0.5, cds_share=0.9)
        write_bonds(market, folder / "bonds", each=2, days=200)

    return once("inbox", fill)


@pytest.fixture(scope="session")
def finished(once, inbox):
    """A home after one full backfill through Dagster. Tests must not change it."""
    return Home.at(once("finished", lambda root: run_pipeline(new_home(root, inbox))))


@pytest.fixture
def home(finished, tmp_path):
    """A copy of that home, to change at will."""
    return copy_home(finished, tmp_path / "home")


@pytest.fixture(scope="session")
def real(once):
    """A home after one full backfill of the real panel."""

    def fill(root):
        new_home(root, settings=REAL_SETTINGS).use_inbox(REAL_DATA / "panel")
        run_stages(Home.at(root))

    return Home.at(once("real", fill))
