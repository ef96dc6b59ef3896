from datetime import timedelta

import pytest

from credit_dagster import trading_days
from credit_dagster.ingest import downloads
from credit_dagster.settings import Feeds
from tests.servers import LAST, Ecb, Fred, Sec, Yahoo
from tests.support import live_home


@pytest.fixture
def yahoo(monkeypatch):
    """Its prices end on `LAST`, which stays the last finished day even if the exchange closes during the tests."""
    finished_at = trading_days.last_finished
    monkeypatch.setattr(trading_days, "last_finished", lambda now=None: finished_at(now) if now else LAST)
    with Yahoo() as server:
        yield server


@pytest.fixture
def fred():
    with Fred() as server:
        yield server


@pytest.fixture
def sec(yahoo):
    with Sec(yahoo) as server:
        yield server


@pytest.fixture
def ecb():
    with Ecb() as server:
        yield server


@pytest.fixture
def config(yahoo, fred, sec, ecb, monkeypatch):
    monkeypatch.delenv("CREDIT_SEC_CONTACT", raising=False)
    paces = {"yahoo_requests_per_second": 5000, "sec_requests_per_second": 10}
    urls = {
        "ecb_url": ecb.url,
        "sec_url": sec.url,
        "yahoo_url": yahoo.url,
        "fred_api_url": fred.url,
        "fred_csv_url": f"{fred.url}/graph.csv",
    }
    return Feeds(timeout_seconds=0.5, backoff_seconds=0.01, history_years=1.8, **urls, **paces)


@pytest.fixture
def live(tmp_path, config):
    return live_home(tmp_path / "home", config)


@pytest.fixture
def wait(monkeypatch):
    """Moves the downloads' clock on."""

    def move(**span):
        later = downloads.now() + timedelta(**span)
        monkeypatch.setattr(downloads, "now", lambda: later)

    return move
