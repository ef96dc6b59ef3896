"""The SEC's documents under HOME/feeds/sec: fetching each, and checking it before it replaces the last."""

import gzip
import json
import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property
from pathlib import Path
from typing import Any

from credit_dagster.home import write_atomically
from credit_dagster.ingest.downloads import Fetched
from credit_dagster.securities import are_alike
from credit_dagster.sources.edgar.client import SecClient
from credit_dagster.sources.edgar.documents import BadDocument, cik_name, parse
from credit_dagster.sources.edgar.reading import ticker_list
from credit_dagster.sources.edgar.submissions import (
    COLUMNS,
    SUCCESSION_FORMS,
    Entry,
    entries_of,
    is_report,
    notices_in,
    recent_entries,
)
from credit_dagster.sources.network import FeedError, NotThere

Document = dict[str, Any]
_NO_REPORT = "1900-01-01 none"
_DAYS_A_MINOR_REPORT_MAY_LAG = 7
_FIRST_XBRL_DAY = "2009-01-01"
_INSTANCE_NAME = re.compile(r".*(_htm|-\d{8})\.xml")


def _stored(path: Path) -> Document:
    try:
        return parse(path.read_bytes())
    except (OSError, BadDocument):
        return {}


def _keep(path: Path, document: Document) -> None:
    if document != _stored(path):
        write_atomically(path, json.dumps(document))


@contextmanager
def _as_feed_errors() -> Iterator[None]:
    try:
        yield
    except BadDocument as error:
        raise FeedError(f"the reply is unusable: {error}") from None
    except (KeyError, TypeError, AttributeError, ValueError):
        raise FeedError("the reply is not laid out as the SEC's are") from None


@dataclass
class SecFiles:
    client: SecClient
    folder: Path

    def _path(self, cik: int, part: str) -> Path:
        return self.folder / part / f"{cik_name(cik)}.json{'.gz' if part == 'facts' else ''}"

    def has(self, cik: int, part: str) -> bool:
        return self._path(cik, part).exists()

    def _profile(self, cik: int) -> Document:
        return _stored(self._path(cik, "submissions"))

    def _entries(self, cik: int) -> list[Entry]:
        return recent_entries(profile) if (profile := self._profile(cik)) else []

    @cached_property
    def _listed(self) -> dict[str, tuple[int, str]]:
        with _as_feed_errors():
            return ticker_list(parse(self.client.tickers()))

    def keep_tickers(self, tickers: list[str]) -> set[str]:
        """Keeps their entries for good, since the SEC drops a delisted ticker. Returns those that it lacks."""
        path = self.folder / "company_tickers.json"
        kept = ticker_list(_stored(path)) | {
            ticker: self._listed[ticker] for ticker in tickers if ticker in self._listed
        }
        entries = [
            {"cik_str": cik, "ticker": ticker, "title": name} for ticker, (cik, name) in sorted(kept.items())
        ]
        if entries:
            _keep(path, {str(number): entry for number, entry in enumerate(entries)})
        return set(tickers) - self._listed.keys()

    def fetch_submissions(self, cik: int) -> Fetched:
        with _as_feed_errors():
            self._keep_submissions(cik, parse(self.client.submissions(cik)))
        return Fetched(reached=self.latest_report(cik))

    def _keep_submissions(self, cik: int, document: Document, **more: Any) -> None:
        """Keeps the firm's profile, reports and notices. The older pages of its filings are read once."""
        earlier, entries = self._profile(cik), self._entries(cik)
        for page in () if earlier.get("has_older_pages") else document["filings"].get("files") or ():
            if page.get("filingTo", _FIRST_XBRL_DAY) >= _FIRST_XBRL_DAY:
                entries += entries_of(parse(self.client.older_submissions(page["name"])))
        known = {entry["accessionNumber"]: entry for entry in entries + recent_entries(document)}
        kept = [entry for _, entry in sorted(known.items()) if is_report(entry) or notices_in(entry)]
        profile = {"cik": cik, "has_older_pages": True} | {
            name: document.get(name) for name in ("name", "sic", "tickers")
        }
        columns = {name: [entry.get(name, "") for entry in kept] for name in COLUMNS}
        _keep(self._path(cik, "submissions"), earlier | profile | more | {"filings": {"recent": columns}})

    def _latest(self, cik: int) -> Entry | None:
        reports = filter(is_report, self._entries(cik))
        return max(reports, key=lambda entry: (entry["filingDate"], entry["accessionNumber"]), default=None)

    def latest_report(self, cik: int) -> str:
        return (
            "{filingDate} {accessionNumber}".format(**entry) if (entry := self._latest(cik)) else _NO_REPORT
        )

    def has_no_ticker(self, cik: int) -> bool:
        return bool(profile := self._profile(cik)) and not profile.get("tickers")

    def successor_of(self, cik: int) -> int:
        """The CIK under which the firm now files."""
        seen = {cik}
        while (successor := self._profile(cik).get("successor")) and successor not in seen:
            seen.add(cik := successor)
        return cik

    def find_successors(self, unlisted: dict[str, int]) -> Fetched:
        """Another CIK that has the ticker is a successor if it has filed as one, or has the firm's name."""
        for ticker, cik in unlisted.items():
            heir, name = self._listed.get(ticker, (cik, ""))
            if heir == cik:
                continue
            with _as_feed_errors():
                document, profile = parse(self.client.submissions(heir)), self._profile(cik)
                has_succeeded = any(
                    entry["form"].startswith(SUCCESSION_FORMS) for entry in recent_entries(document)
                )
                if has_succeeded or are_alike(name, profile.get("name") or ticker):
                    self._keep_submissions(heir, document, predecessor=cik)
                    _keep(self._path(cik, "submissions"), profile | {"successor": heir})
        return Fetched()

    def fetch_facts(self, cik: int, first_cik: int | None) -> Fetched:
        """The facts can trail a report by weeks. They are fetched again each evening until they hold it."""
        if first_cik and first_cik != cik and not self.has(first_cik, "facts"):
            self._replace_facts(first_cik)
        if (report := self._latest(cik)) is None and first_cik != cik:
            return Fetched(reached=_NO_REPORT)  # A new successor has no facts yet.
        content = self._replace_facts(cik)
        if report is None or report["accessionNumber"].encode() in content:
            return Fetched(reached=self.latest_report(cik))
        if report["form"].endswith(("/A", "6-K")):  # Many of these hold no statement.
            is_late = report["filingDate"] < str(date.today() - timedelta(days=_DAYS_A_MINOR_REPORT_MAY_LAG))
            return Fetched(reached=self.latest_report(cik) if is_late else None)
        return Fetched(
            shortfall="they do not yet hold its {form} {accessionNumber} of {filingDate}".format(**report)
        )

    def _replace_facts(self, cik: int) -> bytes:
        content, path = self.client.company_facts(cik), self._path(cik, "facts")
        packed = gzip.compress(content, compresslevel=5, mtime=0)
        with _as_feed_errors():
            is_empty = not any(parse(content).get("facts", {}).values())
        if is_empty or (path.exists() and len(packed) < path.stat().st_size / 2):
            raise FeedError("the reply lacks most of the firm's facts, so any earlier ones are kept")
        if not path.exists() or path.read_bytes() != packed:
            write_atomically(path, packed)
        return content

    def _instance_path(self, cik: int, report: Entry) -> Path:
        name = re.sub(r"[^\d_-]", "", "{filingDate}_{accessionNumber}".format(**report))
        return self.folder / "instances" / f"{cik_name(cik)}_{name}.xml.gz"

    def reports_without_instance(self, cik: int, accessions: Collection[str]) -> list[Entry]:
        return [
            entry
            for entry in (self._entries(cik) if accessions else ())
            if entry["accessionNumber"] in accessions
            and entry["form"] in ("10-K", "10-Q")
            and entry.get("primaryDocument")
            if not self._instance_path(cik, entry).exists()
        ]

    def fetch_instances(self, cik: int, reports: list[Entry], absent: set[str]) -> Fetched:
        """Remembers the reports that have none."""
        for report in reports:
            if not (path := self._instance_path(cik, report)).exists():
                try:
                    write_atomically(
                        path, gzip.compress(self._instance(cik, report), compresslevel=5, mtime=0)
                    )
                except NotThere:
                    absent = absent | {report["accessionNumber"]}
        return Fetched(reached=" ".join(sorted(absent)) or None)

    def _instance(self, cik: int, report: Entry) -> bytes:
        """The SEC names an inline report's instance after it. An older one's is found in the filing's index."""
        accession = report["accessionNumber"]
        try:
            return self.client.filed_document(
                cik, accession, report["primaryDocument"].replace(".htm", "_htm.xml")
            )
        except NotThere:
            with _as_feed_errors():
                index = parse(self.client.filed_document(cik, accession, "index.json"))
                names = [
                    item["name"]
                    for item in index["directory"]["item"]
                    if _INSTANCE_NAME.fullmatch(item["name"])
                ]
            if not names:
                raise
            return self.client.filed_document(cik, accession, names[0])
