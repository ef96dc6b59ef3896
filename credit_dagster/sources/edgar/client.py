"""Requests to the SEC, within its rules: at most ten a second, each with the name and address of who asks."""

import os
import re
from http.client import HTTPException
from urllib.error import HTTPError
from urllib.request import Request, urlopen

from credit_dagster.errors import CreditError
from credit_dagster.home import Home, write_atomically
from credit_dagster.settings import Feeds
from credit_dagster.sources.edgar.documents import MAX_JSON_BYTES, BadDocument, cik_name, unpacked
from credit_dagster.sources.network import FeedError, Pacer, http_error, no_answer, with_backoff

CONTACT_VARIABLE = "CREDIT_SEC_CONTACT"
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
        self._pacer = Pacer(config.sec_requests_per_second)

    @property
    def has_contact(self) -> bool:
        return bool(self._contact)

    def tickers(self) -> bytes:
        return self._get("https://www.sec.gov", "/files/company_tickers.json")

    def submissions(self, cik: int) -> bytes:
        return self._get("https://data.sec.gov", f"/submissions/{cik_name(cik)}.json")

    def company_facts(self, cik: int) -> bytes:
        return self._get("https://data.sec.gov", f"/api/xbrl/companyfacts/{cik_name(cik)}.json")

    def _get(self, host: str, path: str) -> bytes:
        if not _CONTACT.fullmatch(self._contact):
            raise FeedError(f"the contact {_CONTACT_FORM}")
        url = (self.config.sec_url or host).rstrip("/") + path
        request = Request(url, headers={"User-Agent": self._contact, "Accept-Encoding": "gzip"})
        return with_backoff(lambda: self._attempt(request), self.config.attempts, self.config.backoff_seconds)

    def _attempt(self, request: Request) -> bytes:
        self._pacer.wait()
        try:
            with urlopen(request, timeout=self.config.timeout_seconds) as reply:
                content = unpacked(reply.read(MAX_JSON_BYTES + 1))
        except HTTPError as error:
            # The SEC answers too many requests, and an unnamed client, alike with 403.
            is_limited = error.code == 429 or (
                error.code == 403 and b"threshold" in error.read(20_000).lower()
            )
            self._pacer.note(is_limited)
            detail = {
                403: "refused; check that the contact is a real name and address",
                404: "unknown to the SEC",
            }
            raise http_error(429 if is_limited else error.code, detail.get(error.code, "")) from None
        except (OSError, HTTPException) as error:
            raise no_answer(error) from None
        except BadDocument as error:
            raise FeedError(
                f"the reply is unusable: {error}", transient="half copied" in str(error)
            ) from None
        self._pacer.note(False)
        if not content.rstrip().endswith(b"}"):
            raise FeedError("the reply is not whole JSON", transient=True)
        return content
