"""Requests to the SEC, within its rules: at most ten a second, each with the name and address of who asks."""

import os
import re
from functools import partial
from urllib.parse import quote

from credit_dagster.errors import CreditError
from credit_dagster.home import Home, write_atomically
from credit_dagster.settings import Feeds
from credit_dagster.sources.edgar.documents import cik_name
from credit_dagster.sources.network import FeedError, Reply, Service, Stopped

CONTACT_VARIABLE = "CREDIT_SEC_CONTACT"
_BLOCK_SECONDS = 600
"""How long the SEC blocks a client that asks too fast. Each request in that time starts it again."""
_CONTACT = re.compile(r"(?=[ -~]{7,200}$)(.*[A-Za-z].* )[^@ ]+@[^@ ]+\.[^@ ]+( .*)?")
_CONTACT_FORM = 'must be a name and then an email address, in plain letters, as in "YOUR NAME YOU@YOUR.FIRM"'


def save_contact(home: Home, contact: str) -> None:
    if not _CONTACT.fullmatch(contact.strip()):
        raise CreditError(f"--contact {_CONTACT_FORM}.")
    write_atomically(home.sec_contact_file, contact.strip())


def contact_of(home: Home) -> str:
    """Blank if there is none. It goes only to the SEC, and never to a log or a table."""
    saved = home.sec_contact_file.read_text(encoding="utf-8-sig") if home.sec_contact_file.exists() else ""
    return os.environ.get(CONTACT_VARIABLE, "").strip() or saved.strip()


class SecClient:
    def __init__(self, config: Feeds, contact: str) -> None:
        self.config, self._contact = config, contact
        self._service = Service(config, config.sec_requests_per_second)

    @property
    def has_contact(self) -> bool:
        return bool(self._contact)

    def tickers(self) -> bytes:
        return self._get("https://www.sec.gov", "/files/company_tickers.json")

    def submissions(self, cik: int) -> bytes:
        return self._get("https://data.sec.gov", f"/submissions/{cik_name(cik)}.json")

    def older_submissions(self, page: str) -> bytes:
        return self._get("https://data.sec.gov", f"/submissions/{quote(page, safe='')}")

    def filed_document(self, cik: int, accession: str, name: str) -> bytes:
        folder = quote(accession.replace("-", ""), safe="")
        return self._get("https://www.sec.gov", f"/Archives/edgar/data/{cik}/{folder}/{quote(name, safe='')}")

    def company_facts(self, cik: int) -> bytes:
        return self._get("https://data.sec.gov", f"/api/xbrl/companyfacts/{cik_name(cik)}.json")

    def _get(self, host: str, path: str) -> bytes:
        if not _CONTACT.fullmatch(self._contact):
            raise FeedError(f"the contact {_CONTACT_FORM}")
        url = (self.config.sec_url or host).rstrip("/") + path
        return self._service.get(url, partial(_checked, path.endswith(".xml")), {"User-Agent": self._contact})


def _checked(is_xml: bool, reply: Reply) -> bytes:
    # The SEC answers too many requests, and an unnamed client, alike with 403 and under one title.
    refusal = reply.body[:20_000].lower() if reply.status == 403 else b""
    if b"undeclared" in refusal:
        raise Stopped(
            "refused as an undeclared tool; check that the contact is a real name and address (HTTP 403)"
        )
    if reply.status == 429 or b"threshold" in refusal:
        wait = Reply(429, b"", reply.retry_after).error().wait_seconds
        raise (FeedError if wait else Stopped)(
            f"rate limited (HTTP {reply.status})", True, wait or _BLOCK_SECONDS
        )
    if reply.status != 200:
        details = {
            403: "refused; check that the contact is a real name and address",
            404: "unknown to the SEC",
        }
        raise reply.error(details.get(reply.status, ""))
    end = reply.body.rstrip()[-2000:]
    if not (b"xbrl>" in end if is_xml else end.endswith(b"}")):
        raise FeedError(f"the reply is not whole {'XBRL' if is_xml else 'JSON'}", transient=True)
    return reply.body
