"""One of the SEC's documents as rows of the raw tables: facts, submissions, a filing, or the list of tickers."""

import re
from collections.abc import Iterator
from datetime import date
from itertools import groupby
from typing import Any

import pandas as pd

from credit_dagster.currencies import USD
from credit_dagster.securities import canonical
from credit_dagster.sources.edgar import balance_sheets, income, shares
from credit_dagster.sources.edgar.balance_sheets import BalanceSheets, balance_dates
from credit_dagster.sources.edgar.documents import (
    BadDocument,
    Filing,
    cik_name,
    cik_of,
    filings_of,
    parse,
    unpacked,
)
from credit_dagster.sources.edgar.flows import Flows
from credit_dagster.sources.edgar.instances import is_instance, read_instance
from credit_dagster.sources.edgar.sectors import sector_of
from credit_dagster.sources.edgar.shares import FLOAT, SHARES, SPLIT, Shares
from credit_dagster.sources.edgar.submissions import first_close_after, notices_in, recent_entries
from credit_dagster.sources.extracts.cells.names import in_file_name, whose
from credit_dagster.sources.extracts.notes import Notes
from credit_dagster.text.formats import some

FACTS, FIRMS = "raw.filing_facts", "raw.sec_firms"
_DOWNLOAD_NAME = re.compile(r"(\d{4}-\d\d-\d\d)_(\d{10}-\d\d-\d{6})\.xml")
_FACT_COLUMNS = ["field", "date", "published", "months", "value", "tag", "accession", "currency"]
_FIRM_COLUMNS = ["ticker", "symbol", "name", "sector", "source"]
_TAGS = balance_sheets.TAGS | income.TAGS | shares.TAGS
_TAXONOMIES = ("us-gaap", "ifrs-full")
Tables = dict[str, pd.DataFrame]


def read_document(content: bytes, notes: Notes) -> Tables:
    try:
        if is_instance(content := unpacked(content)):
            return _instance(content, notes)
        document = parse(content)
        if "facts" in document:
            return _company_facts(document, notes)
        if "filings" in document:
            return _submissions(document)
        if isinstance(document.get("0"), dict):
            rows = [
                (cik_name(cik), symbol, name, None, "tickers")
                for symbol, (cik, name) in ticker_list(document).items()
            ]
            return {FIRMS: _firms(rows)}
        raise BadDocument("it is JSON, but not the SEC's companyfacts, submissions or company_tickers")
    except BadDocument as error:
        raise notes.refuse(f"{error}.") from None
    except (KeyError, TypeError, AttributeError, ValueError) as error:
        raise notes.refuse(
            f"it is not laid out as the SEC's is ({type(error).__name__}: {str(error)[:80]})."
        ) from None


def ticker_list(document: dict[str, Any]) -> dict[str, tuple[int, str]]:
    """Each ticker's CIK and name."""
    return {
        canonical(row["ticker"]): (cik_of(row["cik_str"]), str(row["title"])) for row in document.values()
    }


def _submissions(document: dict[str, Any]) -> Tables:
    firm = cik_name(cik_of(document.get("cik")))
    name, sector = str(document.get("name") or "") or None, sector_of(document.get("sic"))
    predecessor = cik_of(document["predecessor"]) if document.get("predecessor") else None
    symbols = dict.fromkeys(
        canonical(symbol) for symbol in document.get("tickers") or [""] if symbol is not None
    )
    notices = [
        (
            notice,
            first_close_after(entry),
            date.fromisoformat(entry["filingDate"]),
            None,
            1.0,
            entry["form"],
            entry["accessionNumber"],
            None,
        )
        for entry in recent_entries(document)
        for notice in notices_in(entry)
    ]
    firms = [(firm, symbol, name, sector, "submissions") for symbol in symbols]
    code = int(document["sic"]) if sector else None
    return {FIRMS: _firms(firms, predecessor, code=code), FACTS: _frame(notices, firm)}


def _firms(
    rows: list[Any], predecessor: int | None = None, is_foreign: bool | None = None, code: int | None = None
) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=_FIRM_COLUMNS).assign(
        predecessor=pd.array([predecessor] * len(rows), "Int64"),
        sic=pd.array([code] * len(rows), "Int64"),
        is_foreign=pd.array([is_foreign] * len(rows), "boolean"),
    )


def _instance(content: bytes, notes: Notes) -> Tables:
    """Its own period alone. A download's name gives its date; without one, the firm's facts do."""
    instance = read_instance(content, _TAGS)
    filing, firm = instance.filing, cik_name(instance.cik)
    named = _DOWNLOAD_NAME.search(notes.path)
    filing.accession = named[2] if named else ""
    filed = notes.hint.as_of or (date.fromisoformat(named[1]) if named else None)
    if filing.form.endswith("/A") and not filed:
        raise BadDocument(
            "it is an amendment, and does not say when it was filed. Give that day as the hint `as_of`"
        )
    if not (days := balance_dates(filing)):
        raise BadDocument("it holds no balance sheet")
    without_debt: list[date] = []
    facts = _frame(list(_news([filing], without_debt)), firm).assign(published=filed)
    facts = facts[(facts["date"] >= days[-1]) & (facts["field"] != SPLIT)]
    for standard, own in instance.own_tags.items():
        facts["tag"] = facts["tag"].str.replace(rf"\b{standard}\b", own, regex=True)
    if days[-1] in without_debt:
        notes.warn(f"its tags give no debt that fits its liabilities on {days[-1]}.")
    row = (firm, "", instance.name, None, "instance")
    return {FACTS: facts, FIRMS: _firms([row])}


def _frame(rows: list[Any], firm: str) -> pd.DataFrame:
    """Of two filings on one day, the later speaks."""
    frame = pd.DataFrame(rows, columns=_FACT_COLUMNS).astype({"months": "Int64"}).assign(ticker=firm)
    return frame.drop_duplicates(["field", "date", "published", "months"], keep="last")


def _company_facts(document: dict[str, Any], notes: Notes) -> Tables:
    firm, filings = cik_name(cik_of(document.get("cik"))), []
    for taxonomy in _taxonomies(document["facts"]):
        found, unreadable = filings_of(document, taxonomy, _TAGS)
        filings += [filing for filing in found if balance_dates(filing)]
        if unreadable:
            notes.drop(f"{unreadable:,} facts lack a readable date, value or accession number.")
    filings.sort(key=lambda filing: (filing.filed, filing.accession))
    without_debt: list[date] = []
    facts = _frame(list(_news(filings, without_debt)), firm)
    if facts.empty:
        raise BadDocument("it holds no balance sheet")
    _note_gaps(filings, without_debt, set(facts["field"]), notes)
    named = notes.hint.security or (not notes.is_download and in_file_name("", notes).security)
    symbol = whose(named, "", notes).ticker if named else ""
    row = (firm, symbol, str(document.get("entityName") or "") or None, None, "facts")
    return {FACTS: facts, FIRMS: _firms([row], is_foreign=filings[-1].is_foreign)}


def _taxonomies(facts: dict[str, Any]) -> list[str]:
    if not (found := [name for name in _TAXONOMIES if facts.get(name, {}).get("Assets", {}).get("units")]):
        raise BadDocument("it holds no balance sheet under US GAAP or IFRS")
    return found


def _news(filings: list[Filing], without_debt: list[date]) -> Iterator[tuple[Any, ...]]:
    """Each figure when it first came out, and again whenever it changed. Money and shares are in millions.

    After a change of currency, no figure is derived from an earlier one.
    """
    counts = Shares()
    for currency, in_one_currency in groupby(filings, lambda filing: filing.currency):
        sheets, lines, stored_as = BalanceSheets(), Flows.each(), None if currency == USD else currency
        for filing in in_one_currency:
            facts = [*sheets.news_in(filing), *counts.news_in(filing, balance_dates(filing)[-1])]
            facts += [fact for line in lines for fact in line.news_in(filing)]
            for name, day, months, (value, tag) in facts:
                amount = value if name == SPLIT else value / 1e6
                unit = stored_as if months or name == FLOAT else None
                yield name, day, filing.filed, months, amount, tag, filing.accession, unit
        without_debt += sheets.without_debt


def _note_gaps(filings: list[Filing], without_debt: list[date], fields: set[str], notes: Notes) -> None:
    if without_debt:
        days = some([str(day) for day in sorted(without_debt, reverse=True)])
        notes.warn(
            f"its tags give no debt that fits its liabilities, so the debt is unknown on {days}. "
            "The filing itself, Yahoo, an earlier figure or an estimate serves."
        )
    if SHARES not in fields and not filings[-1].is_foreign:
        notes.warn(
            "it counts its shares only by class, which the SEC leaves out here, "
            "so its market cap comes from the filing itself, from Yahoo or from its public float."
        )
