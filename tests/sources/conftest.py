import pytest

from credit_dagster.settings import Feeds
from tests.servers import Fred, Sec, Yahoo


@pytest.fixture
def yahoo():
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
def config(yahoo, fred, sec, monkeypatch):
    monkeypatch.delenv("CREDIT_SEC_CONTACT", raising=False)
    paces = {"yahoo_requests_per_second": 5000, "sec_requests_per_second": 10}
    urls = {
        "sec_url": sec.url,
        "yahoo_url": yahoo.url,
        "fred_api_url": fred.url,
        "fred_csv_url": f"{fred.url}/graph.csv",
    }
    return Feeds(timeout_seconds=0.5, backoff_seconds=0.01, history_years=1.8, **urls, **paces)
