"""Posting to an optional webhook. Its URL is a secret, so it is read from the environment and never shown."""

import html
import json
import os
from datetime import date, timedelta
from typing import Any
from urllib.error import HTTPError
from urllib.request import Request, urlopen

from credit_dagster.errors import CreditError
from credit_dagster.home import Home, write_atomically
from credit_dagster.warehouse.database import Warehouse

URL_VARIABLE = "CREDIT_WEBHOOK_URL"
LATE = timedelta(days=7)
"""How old an alert may be when late data first raises it, and still be sent."""


def is_set() -> bool:
    return bool(os.environ.get(URL_VARIABLE, "").strip())


def post(text: str, **details: Any) -> None:
    """Send JSON with a `text` that Slack and its like can show. Does nothing if no URL is set."""
    if not (url := os.environ.get(URL_VARIABLE, "").strip()):
        return
    if not url.startswith(("http://", "https://")):
        raise CreditError(f"{URL_VARIABLE} is not an http or https URL.")
    body = json.dumps({"text": html.escape(text, quote=False)} | details).encode()
    try:
        urlopen(Request(url, body, {"Content-Type": "application/json"}), timeout=15).close()
        return
    except Exception as error:
        cause = f"HTTP {error.code}" if isinstance(error, HTTPError) else type(error).__name__
    raise CreditError(f"the webhook did not take the message ({cause}).")


def post_new_alerts(home: Home, warehouse: Warehouse, through: date) -> int:
    """Send each recent alert once, starting from the day on which the webhook was first used."""
    if not is_set():
        return 0
    record = home.state / "alerts_sent.json"
    state: dict[str, Any] = {"since": str(through), "sent": []}
    if record.exists():
        state = json.loads(record.read_text(encoding="utf-8"))
    write_atomically(record, json.dumps(state))
    alerts = warehouse.arrow(
        "SELECT date::VARCHAR AS date, ticker, kind, reason FROM marts.alerts WHERE date >= $since::DATE ORDER BY ALL",
        since=state["since"],
    ).to_pylist()
    keys = [[alert["date"], alert["ticker"], alert["kind"]] for alert in alerts]
    new = [alert for alert, key in zip(alerts, keys, strict=True) if key not in state["sent"]]
    if new:
        simulated = home.settings().simulated
        heading = f"{len(new)} new credit alerts{' on SIMULATED data' if simulated else ''}"
        lines = [f"{alert['date']} {alert['ticker']}: {alert['reason']}" for alert in new[:50]]
        post("\n".join([heading, *lines]), alerts=new, simulated=simulated)
    since = max(str(state["since"]), str(through - LATE))
    write_atomically(record, json.dumps({"since": since, "sent": [key for key in keys if key[0] >= since]}))
    return len(new)
