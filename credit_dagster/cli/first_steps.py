"""`credit init`: a home's issuer list, made or added to."""

import csv
import io
import os
import re
import shutil
from collections.abc import Iterator, Sequence
from datetime import date, timedelta
from itertools import count
from pathlib import Path

from credit_dagster.errors import CreditError
from credit_dagster.exchanges import exchange_of
from credit_dagster.home import OFFLINE_VARIABLE, Home, write_atomically
from credit_dagster.securities import identify
from credit_dagster.sources.edgar.client import SecClient, contact_of, save_contact
from credit_dagster.sources.extracts.layouts.typed_rows import says_unlisted
from credit_dagster.sources.inbox import Reader
from credit_dagster.sources.issuer_list import listing_key
from credit_dagster.sources.network import FeedError
from credit_dagster.text.formats import some
from credit_dagster.text.plain_text import spreadsheet_text

TEMPLATES = Path(__file__).with_name("templates")
_COLUMNS = ["ticker", "name", "sector", "country", "cik"]
_OPTIONAL = ["currency", "bloomberg", "shares_per_receipt", "listed"]
_TICKER = re.compile(r"[A-Z0-9][A-Z0-9.&-]{0,15}")
Row = dict[str, str]


def init_home(
    home: Home, words: Sequence[str], contact: str | None, offline: bool, unlisted: Sequence[str] = ()
) -> list[str]:
    """Nothing that the list already says is changed. Returns what to tell the user."""
    given = {row["ticker"]: row for word in words for row in _rows_of(word, home)}
    names = [" ".join(name.split()) for name in unlisted]
    if bad := [name for name in names if not name or spreadsheet_text(name) != name]:
        raise CreditError(f"{bad[0]!r} cannot be an issuer's id. Start it with a letter or a digit.")
    given |= {name: {"ticker": name, "listed": "false"} for name in names}
    if not given and contact is None:
        raise CreditError("give some tickers, or a file of them, as in `credit init HAL F`.")
    settings, path = home.settings(), home.inbox / "issuers.csv"
    if contact is not None:
        save_contact(home, contact)
    if not (given or path.exists()):
        return ["Saved the contact."]
    columns, rows = _read_plain(path)
    listed = {listing_key(identify(row["ticker"], {}).ticker) for row in rows}
    new = [row for ticker, row in given.items() if listing_key(identify(ticker, {}).ticker) not in listed]
    rows += new
    if new:
        _write(path, columns, rows)
    (home.inbox / "bloomberg").mkdir(exist_ok=True)
    lines = [f"Added {len(new):,} to {path}, which lists {len(rows):,} issuers.", *_leave_templates(home)]
    lines += [_blank_accounts(home, row["ticker"]) for row in new if row["ticker"] in names]
    if settings.feeds.enabled and not (offline or settings.simulated or os.environ.get(OFFLINE_VARIABLE)):
        lines += _fill_in(
            home, *([row for row in each if not says_unlisted(row.get("listed"))] for each in (rows, new))
        )
        _write(path, columns, rows)
    return lines


def _leave_templates(home: Home) -> list[str]:
    """Beside the inbox, so that they are not loaded. One that the user has changed stays as it is."""
    folder = home.root / "templates"
    if folder.exists() or folder.resolve().is_relative_to(home.inbox.resolve()):
        return []
    shutil.copytree(TEMPLATES, folder, copy_function=shutil.copyfile)
    return [f"{folder} has an example of each file that you may type. Fill one in, and move it to the inbox."]


def _blank_accounts(home: Home, name: str) -> str:
    """The example's lines, for the last three years whose accounts may have come out."""
    last_year = (date.today() - timedelta(days=home.settings().data.annual_lag_days + 1)).year - 1
    with (TEMPLATES / "accounts.csv").open(encoding="utf-8", newline="") as example:
        company, currency, units, periods, *lines = csv.reader(example)
    company[1], periods[1:] = name, [f"{last_year - age}-12-31" for age in (2, 1, 0)]
    rows = [company, currency, units, periods, *([label, "", "", ""] for label, *_ in lines)]
    csv.writer(text := io.StringIO(), lineterminator="\n").writerows(rows)
    stem = "_".join(re.findall(r"[^\W_]+", name.lower()))[:60]
    paths = (home.inbox / "accounts" / f"{stem}_{number}.csv" for number in count(1))
    write_atomically(path := next(path for path in paths if not path.exists()), text.getvalue())
    return f"Type the accounts of {name} into {path}, and check its currency, units and year ends."


def _rows_of(word: str, home: Home) -> Iterator[Row]:
    if Path(word).is_file() and not _TICKER.fullmatch(word):
        yield from _rows_in(Path(word), home)
        return
    if re.search(r"\.(csv|txt|xlsx?)$", word, re.IGNORECASE):
        raise CreditError(f"{word}: there is no such file.")
    for name in filter(None, map(str.strip, word.split(","))):
        if not _TICKER.fullmatch(ticker := identify(name, {}).ticker):
            raise CreditError(
                f"{name!r} is not a ticker. Give them as Yahoo does, such as HAL, BRK-B or SIE.DE."
            )
        yield {"ticker": ticker}


def _rows_in(file: Path, home: Home) -> Iterator[Row]:
    """A table with a ticker column, or tickers alone."""
    content = file.read_bytes()
    if table := Reader(home.settings()).read(file.name, content).tables.get("raw.issuers"):
        yield from (
            {name: "false" if row[name] is False else str(row[name] or "") for name in _COLUMNS + _OPTIONAL}
            for row in table.to_pylist()
        )
        return
    text = content.decode(
        "utf-16" if content.startswith((b"\xff\xfe", b"\xfe\xff")) else "utf-8-sig", "replace"
    )
    for number, line in enumerate(text.splitlines(), 1):
        line = line.partition("#")[0].strip()
        names = [line] if line.upper().endswith(" EQUITY") else re.split(r"[\s,;]+", line)
        for name in filter(None, names):
            if not _TICKER.fullmatch(ticker := identify(name, {}).ticker):
                raise CreditError(
                    f"{file}, line {number}: {name[:40]!r} is not a ticker, and there is no `ticker` column."
                )
            yield {"ticker": ticker}


def _read_plain(path: Path) -> tuple[list[str], list[Row]]:
    if not path.exists():
        return _COLUMNS, []
    try:
        reader = csv.DictReader(io.StringIO(path.read_text(encoding="utf-8-sig"), newline=""), restval="")
        rows, columns = list(reader), list(reader.fieldnames or ())
    except (UnicodeDecodeError, csv.Error):
        rows, columns = [], []
    names = [name.strip().lower() for name in columns]
    if "ticker" not in names or len(set(names)) < len(names) or any(None in row for row in rows):
        raise CreditError(
            f"{path} is not a plain CSV in UTF-8 with a `ticker` column, so it was left as it is. Add to it by hand."
        )
    names = [
        name if name in _COLUMNS + _OPTIONAL else written
        for name, written in zip(names, columns, strict=True)
    ]
    return names, [dict(zip(names, row.values(), strict=True)) for row in rows]


def _write(path: Path, columns: list[str], rows: list[Row]) -> None:
    added = [
        name for name in _COLUMNS + _OPTIONAL if name not in columns and any(row.get(name) for row in rows)
    ]
    writer = csv.DictWriter(
        text := io.StringIO(), columns + added, extrasaction="ignore", lineterminator="\n"
    )
    writer.writeheader()
    writer.writerows(rows)
    if not path.exists() or path.read_text(encoding="utf-8-sig") != text.getvalue():
        write_atomically(path, text.getvalue())


def _fill_in(home: Home, rows: list[Row], new: list[Row]) -> list[str]:
    """Blank names, sectors and CIKs. Returns why some are still blank, if a service failed."""
    if not rows:
        return []
    if contact_of(home):
        profiles, faults = _from_the_sec(home)
        abroad, more_faults = _from_yahoo(home, [row for row in new if exchange_of(row["ticker"])])
        profiles, faults = abroad | profiles, faults + more_faults
    else:
        from credit_dagster.ingest.sec_feed import NO_CONTACT

        profiles, faults = _from_yahoo(home, new)
        faults += [f"{NO_CONTACT}."] if not all(exchange_of(row["ticker"]) for row in rows) else []
    for row in rows:
        for name, value in profiles.get(identify(row["ticker"], {}).ticker, {}).items():
            row[name] = row.get(name) or spreadsheet_text(value)
    return faults


def _from_the_sec(home: Home) -> tuple[dict[str, Row], list[str]]:
    """Through the feed, so that the first run goes on from here."""
    from credit_dagster.ingest.sec_feed import identify_issuers
    from credit_dagster.orchestration.resources import open_runner

    with open_runner(home) as runner:
        identify_issuers(runner, home, SecClient(runner.settings.feeds, contact_of(home)))
        found = runner.warehouse.records(
            "SELECT ticker, coalesce(nullif(name, ticker), '') AS name, replace(sector, 'Unknown', '') AS sector, "
            "cik::VARCHAR AS cik FROM staging.issuers WHERE cik IS NOT NULL"
        )
        faults = runner.warehouse.execute(
            "SELECT message, list(ticker ORDER BY ticker) FROM feeds.sec "
            "WHERE status != 'ok' AND NOT starts_with(message, 'not tried') GROUP BY 1 ORDER BY 1"
        ).fetchall()
    return {row.pop("ticker"): row for row in found}, [_fault(tickers, why) for why, tickers in faults]


def _from_yahoo(home: Home, rows: list[Row]) -> tuple[dict[str, Row], list[str]]:
    from credit_dagster.sources.yahoo import YahooClient

    client = YahooClient(home.settings().feeds, home.state / "yahoo")
    profiles, faults = {}, []
    for ticker in (row["ticker"] for row in rows if not (row.get("name") and row.get("sector"))):
        try:
            found = client.profile(ticker)
            country = exchange.country if (exchange := exchange_of(ticker)) else found.foreign_country
            profiles[ticker] = {"name": found.name, "sector": found.sector, "country": country}
        except FeedError as error:
            faults.append(_fault([] if error.transient else [ticker], str(error)))
            if error.transient:
                break
    return profiles, faults


def _fault(tickers: list[str], why: str) -> str:
    whose = some(tickers) if any(tickers) else "the new tickers"
    return f"No name or sector was found for {whose}: {why}."
