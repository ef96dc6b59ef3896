"""Posting to an optional webhook. Its URL is a secret, so it is read from the environment and never shown."""

import html
import json
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import date, timedelta
from typing import Any
from urllib.parse import urlsplit

from credit_dagster.errors import CreditError
from credit_dagster.home import Home, write_atomically
from credit_dagster.settings import Settings
from credit_dagster.sources.network import FeedError, Service, send
from credit_dagster.text.alerts import GRAVEST_FIRST
from credit_dagster.warehouse.database import Warehouse

URL_VARIABLE = "CREDIT_WEBHOOK_URL"
_MOST_ALERTS, _MOST_BYTES = 50, 10_000
"""In one message. Teams takes 28 KB, with all its markup."""
_LONGEST_DELAY = timedelta(days=366)
"""An older alert that late data raises is history, and is not posted."""
_TEAMS_HOSTS = (".office.com", ".logic.azure.com", ".powerplatform.com", ".powerautomate.com")
_REFUSAL = re.compile(rb"delivery failed|returned HTTP error|^(invalid_|no_text)", re.IGNORECASE)
Alert = dict[str, str]


def is_set() -> bool:
    return bool(os.environ.get(URL_VARIABLE, "").strip())


def _message(url: str, form: str, text: str, details: dict[str, Any]) -> dict[str, Any]:
    host = urlsplit(url).hostname or ""
    if form == "teams" or (form == "auto" and host.endswith(_TEAMS_HOSTS)):
        # A text run is never read as Markdown.
        lines = [
            {"type": "RichTextBlock", "inlines": [{"type": "TextRun", "text": line}]}
            for line in text.splitlines()
        ]
        card = {"type": "AdaptiveCard", "version": "1.2", "body": lines}
        return {
            "type": "message",
            "attachments": [{"contentType": "application/vnd.microsoft.card.adaptive", "content": card}],
        }
    if form == "slack" or (form == "auto" and host.endswith(".slack.com")):
        return {"text": html.escape(text, quote=False)}
    return {"text": text} | details


def _is_refusal(body: bytes) -> bool:
    """Slack and Teams' older connectors can refuse a message with status 200."""
    with suppress(ValueError, AttributeError, RecursionError):
        answer = json.loads(body)
        return not answer.get("ok", not answer.get("error"))
    return bool(_REFUSAL.search(body[:2000]))


def post(settings: Settings, text: str, **details: Any) -> None:
    """Does nothing if no URL is set."""
    if not (url := os.environ.get(URL_VARIABLE, "").strip()):
        return
    if not url.startswith(("http://", "https://")):
        raise CreditError(f"{URL_VARIABLE} is not an http or https URL.")
    body = json.dumps(_message(url, settings.operation.webhook_format, text, details)).encode()

    def attempt() -> None:
        reply = send(url, settings.feeds.timeout_seconds, {"Content-Type": "application/json"}, body)
        if not 200 <= reply.status < 300:
            raise reply.error("redirected" if reply.status < 400 else "")
        if _is_refusal(reply.body):
            raise FeedError("it answered with an error", transient=b"429" in reply.body[:2000])

    try:
        Service(settings.feeds).call(attempt)
    except FeedError as error:
        raise CreditError(f"the webhook did not take the message: {error}.") from None


def _chunks(alerts: list[Alert]) -> Iterator[list[Alert]]:
    chunk: list[Alert] = []
    for alert in alerts:
        if chunk and (len(chunk) == _MOST_ALERTS or len(json.dumps([*chunk, alert])) > _MOST_BYTES):
            yield chunk
            chunk = []
        chunk.append(alert)
    yield from filter(None, [chunk])


def _key(alert: Alert) -> tuple[str, ...]:
    return alert["date"], alert["ticker"], alert["kind"]


class Outbox:
    """The alerts that wait to be posted, the gravest first, and the record of those that need not be.

    An issuer's alerts from before the webhook first saw it are history, and are not sent.
    """

    def __init__(self, home: Home, warehouse: Warehouse, through: date) -> None:
        self._record = home.state / "alerts_sent.json"
        state = json.loads(self._record.read_text(encoding="utf-8")) if self._record.exists() else {}
        alerts = warehouse.records(
            "SELECT date::VARCHAR AS date, ticker, kind, reason FROM marts.alerts a WHERE a.date >= $first "
            "ORDER BY list_position($kinds, kind), date DESC, ticker, kind",
            first=through - _LONGEST_DELAY,
            kinds=GRAVEST_FIRST,
        )
        # A record of format 1 has no tickers, and had dealt with all alerts before `since`.
        history_before, known = state.get("since", str(through)), set(state.get("tickers", ()))
        history = [
            alert for alert in alerts if alert["ticker"] not in known and alert["date"] < history_before
        ]
        self._tickers = known.union(warehouse.frame("SELECT ticker FROM marts.latest")["ticker"])
        self._seen = {tuple(key) for key in state.get("sent", ()) if key[0] >= str(through - _LONGEST_DELAY)}
        self._seen.update(map(_key, history))
        self.waiting = [alert for alert in alerts if _key(alert) not in self._seen]

    def note_sent(self, alerts: list[Alert]) -> None:
        self._seen.update(map(_key, alerts))
        state = {"tickers": sorted(self._tickers), "sent": sorted(self._seen)}
        write_atomically(self._record, json.dumps(state))


def post_new_alerts(home: Home, warehouse: Warehouse, through: date) -> int:
    """Send each alert once, when it is first seen and whatever its day."""
    if not is_set():
        return 0
    outbox, settings = Outbox(home, warehouse, through), home.settings()
    outbox.note_sent([])
    new = outbox.waiting
    chunks = list(_chunks(new))
    for number, chunk in enumerate(chunks, 1):
        heading = f"{len(new)} new credit alerts" + " on SIMULATED data" * settings.simulated
        heading += f", part {number} of {len(chunks)}" * (len(chunks) > 1)
        lines = [f"{alert['date']} {alert['ticker']}: {alert['reason']}" for alert in chunk]
        post(settings, "\n".join([heading, *lines]), alerts=chunk, simulated=settings.simulated)
        outbox.note_sent(chunk)
    return len(new)
