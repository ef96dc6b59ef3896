"""The SEC's list of a firm's filings: its reports, and the notices that warn of trouble."""

from datetime import date, datetime, time, timedelta
from typing import Any
from zoneinfo import ZoneInfo

from credit_dagster import trading_days

Entry = dict[str, str]
"""One filing, by the names of the SEC's columns."""
COLUMNS = (
    "accessionNumber",
    "filingDate",
    "acceptanceDateTime",
    "form",
    "items",
    "isXBRL",
    "primaryDocument",
)
NOTICE_ITEMS = {"1.03": "ITEM_1_03", "2.04": "ITEM_2_04", "3.01": "ITEM_3_01", "4.02": "ITEM_4_02"}
NOTICE_FORMS = {"NT 10-K": "NT_10_K", "NT 10-Q": "NT_10_Q", "NT 20-F": "NT_20_F"}
"""Form 25 is no notice, since it mostly takes a matured bond off an exchange."""
SUCCESSION_FORMS = ("8-K12B", "8-K12G3", "8-K15D5")
_REPORTS = ("10-K", "10-Q", "20-F", "40-F", "6-K")
_NEW_YORK = ZoneInfo(trading_days.TIMEZONE)


def entries_of(page: dict[str, Any]) -> list[Entry]:
    """From the `recent` filings or an older page. Acceptance times that are surely UTC get an offset for their Z.

    Replies have been seen to give New York's time with the same Z. EDGAR takes filings from 6:00 to 22:00 there.
    """
    names = [name for name in COLUMNS if name in page]
    entries = [
        dict(zip(names, map(str, row), strict=True))
        for row in zip(*(page[name] for name in names), strict=True)
    ]
    hours = {
        int(stamp[11:13]) for entry in entries if (stamp := entry.get("acceptanceDateTime", "")).endswith("Z")
    }
    if hours & {23, 1, 2} and not hours & {6, 7, 8, 9}:
        for entry in entries:
            entry["acceptanceDateTime"] = entry["acceptanceDateTime"].replace("Z", "+00:00")
    return entries


def recent_entries(document: dict[str, Any]) -> list[Entry]:
    return entries_of(document["filings"]["recent"])


def notices_in(entry: Entry) -> list[str]:
    """Their fields in `raw.filing_facts`. An amendment may be the first to give an item."""
    form = entry["form"].removesuffix("/A")
    if form.startswith("8-K"):
        return [
            NOTICE_ITEMS[item]
            for item in entry.get("items", "").replace(" ", "").split(",")
            if item in NOTICE_ITEMS
        ]
    return [NOTICE_FORMS[form]] if form in NOTICE_FORMS else []


def is_report(entry: Entry) -> bool:
    """Whether it may bring new facts."""
    return entry["form"].startswith(_REPORTS) and entry.get("isXBRL") != "0"


def first_close_after(entry: Entry) -> date:
    filed = date.fromisoformat(entry["filingDate"])
    if stamp := entry.get("acceptanceDateTime"):
        accepted = datetime.fromisoformat(stamp)
        # In doubt, the time is taken for New York's, which is the later reading.
        local = accepted if stamp.endswith("Z") or not accepted.tzinfo else accepted.astimezone(_NEW_YORK)
        if (local.date(), local.time()) < (filed, time(16)):
            return filed
    return filed + timedelta(days=1)
