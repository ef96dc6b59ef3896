"""Downloads from the SEC: each issuer's number, its submissions, and its facts whenever it has filed."""

import gzip
import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date, timedelta
from functools import partial
from pathlib import Path
from typing import Any

from credit_dagster.engine.plan import Request
from credit_dagster.engine.runner import Runner
from credit_dagster.home import Home, write_atomically
from credit_dagster.ingest.downloads import IN_USE, Download, Fetched, Task
from credit_dagster.ingest.files import ingest
from credit_dagster.sources.edgar.client import SecClient
from credit_dagster.sources.edgar.documents import BadDocument, cik_name, parse
from credit_dagster.sources.edgar.reading import is_bankruptcy_notice, recent_filings, ticker_list
from credit_dagster.sources.network import FeedError

NO_CONTACT = (
    "Yahoo's statements serve, which cover four years and have no filing dates. For the SEC's whole history, "
    'run `credit init --contact "YOUR NAME YOU@YOUR.FIRM"`'
)
_REPORTS = ("10-K", "10-Q", "20-F", "40-F")
_FILING_COLUMNS = ("accessionNumber", "filingDate", "acceptanceDateTime", "form", "items")
_DAYS_FACTS_MAY_LAG = 7
_EVERYONE = ""


def download_sec(
    runner: Runner, home: Home, client: SecClient, is_retry: bool = False, with_facts: bool = True
) -> bool:
    """Returns whether trying again might fetch more."""
    download, ciks = Download(runner, home, "sec", is_retry), _ciks(runner, home)
    if not client.has_contact:
        download.statuses.clear()
        if _some_lack_statements(runner):
            download.note(_EVERYONE, "contact", "failed", NO_CONTACT)
        return download.finish([_EVERYONE])
    download.statuses.pop((_EVERYONE, "contact"), None)
    feed = _Feed(download, client, home.feeds / "sec")
    unknown = [ticker for ticker, cik in ciks.items() if cik is None and not download.is_dead(ticker, "cik")]
    if unknown:
        download.work_through([Task(_EVERYONE, "tickers", partial(feed.look_up, unknown))])
        ciks = _ciks(runner, home)
    firms = {cik: ticker for ticker, cik in reversed(ciks.items()) if cik}
    stalest_first = sorted(
        firms, key=lambda cik: (download.age(firms[cik], "submissions"), -cik), reverse=True
    )
    download.work_through(
        [
            Task(firms[cik], "submissions", partial(feed.submissions, cik, firms[cik]))
            for cik in stalest_first
            if not (feed.path(cik, "submissions").exists() and download.is_done(firms[cik], "submissions"))
        ]
    )
    facts = [
        Task(firms[cik], "facts", partial(feed.facts, cik, report))
        for cik in stalest_first
        if (report := download.reached(firms[cik], "submissions")) and feed.lacks(cik, firms[cik], report)
    ]
    if with_facts:
        download.work_through(facts)
    else:
        download.put_off(facts)
    for ticker in firms.values():
        download.statuses.pop((ticker, "cik"), None)
    return download.finish([_EVERYONE, *ciks])


def _ciks(runner: Runner, home: Home) -> dict[str, int | None]:
    ingest(runner, home)
    runner.run(Request(only=["staging.issuers"]))
    return dict(runner.warehouse.execute("SELECT ticker, cik FROM staging.issuers ORDER BY 1").fetchall())


def _some_lack_statements(runner: Runner) -> bool:
    return bool(
        runner.warehouse.scalar(
            f"SELECT count(*) FROM staging.issuers WHERE ticker NOT IN (SELECT ticker FROM raw.statements {IN_USE} "
            "AND vendor != 'yahoo') AND coalesce(format('CIK{:010d}', cik), '') "
            f"NOT IN (SELECT ticker FROM raw.filing_facts {IN_USE})"
        )
    )


def _stored(path: Path) -> dict[str, Any]:
    try:
        return parse(path.read_bytes())
    except (OSError, BadDocument):
        return {}


def _keep(path: Path, document: dict[str, Any]) -> None:
    if document != _stored(path):
        write_atomically(path, json.dumps(document))


@dataclass
class _Feed:
    download: Download
    client: SecClient
    folder: Path

    def path(self, cik: int, part: str) -> Path:
        return self.folder / part / f"{cik_name(cik)}.json{'.gz' if part == 'facts' else ''}"

    def look_up(self, tickers: list[str]) -> Fetched:
        """Only the issuers' entries are kept, and for good: the SEC drops a ticker when it is delisted."""
        with _as_feed_errors():
            listed = ticker_list(parse(self.client.tickers()))
        path = self.folder / "company_tickers.json"
        kept = ticker_list(_stored(path)) | {ticker: listed[ticker] for ticker in tickers if ticker in listed}
        entries = [
            {"cik_str": cik, "ticker": ticker, "title": name} for ticker, (cik, name) in sorted(kept.items())
        ]
        if entries:
            _keep(path, {str(number): entry for number, entry in enumerate(entries)})
        for ticker in set(tickers) - listed.keys():
            self.download.note_dead(
                ticker, "cik", "not in the SEC's list of tickers; give its `cik` in issuers.csv"
            )
        return Fetched()

    def submissions(self, cik: int, ticker: str) -> Fetched:
        """Keeps the firm's profile and its bankruptcy notices. Remembers its latest report."""
        path = self.path(cik, "submissions")
        with _as_feed_errors():
            document, earlier = parse(self.client.submissions(cik)), _stored(path)
            filings = recent_filings(document)
            known = {
                filing["accessionNumber"]: filing
                for filing in (recent_filings(earlier) if earlier else []) + filings
            }
            notices = [known[number] for number in sorted(known) if is_bankruptcy_notice(known[number])]
            reports = [
                f"{f['filingDate']} {f['accessionNumber']}" for f in filings if f["form"].startswith(_REPORTS)
            ]
        columns = {name: [notice.get(name, "") for notice in notices] for name in _FILING_COLUMNS}
        profile = {"cik": cik, "name": document.get("name"), "sic": document.get("sic"), "tickers": [ticker]}
        _keep(path, profile | {"filings": {"recent": columns}})
        return Fetched(reached=max(reports, default="1900-01-01 none"))

    def lacks(self, cik: int, ticker: str, report: str) -> bool:
        if self.download.is_dead(ticker, "facts"):
            return False
        return self.download.reached(ticker, "facts") != report or not self.path(cik, "facts").exists()

    def facts(self, cik: int, report: str) -> Fetched:
        """The facts can trail a filing. They are then fetched again on the next evenings."""
        content, (filed, accession) = self.client.company_facts(cik), report.split()
        write_atomically(self.path(cik, "facts"), gzip.compress(content, compresslevel=5, mtime=0))
        is_overdue = date.fromisoformat(filed) < date.today() - timedelta(days=_DAYS_FACTS_MAY_LAG)
        return Fetched(reached=report if is_overdue or accession.encode() in content else None)


@contextmanager
def _as_feed_errors() -> Iterator[None]:
    try:
        yield
    except BadDocument as error:
        raise FeedError(f"the reply is unusable: {error}") from None
    except (KeyError, TypeError, AttributeError, ValueError):
        raise FeedError("the reply is not laid out as the SEC's are") from None


def identify_issuers(runner: Runner, home: Home, client: SecClient) -> None:
    """Bring `staging.issuers` up to date with the SEC's names, sectors and CIKs. No facts are fetched."""
    download_sec(runner, home, client, with_facts=False)
    ingest(runner, home)
    runner.run(Request(only=["staging.issuers"]))
