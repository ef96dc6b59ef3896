"""What the name of a file or a tab says of its values. It gives a security only where one is plainly there."""

import re
from collections import ChainMap
from collections.abc import Mapping
from dataclasses import dataclass, replace

from credit_dagster.securities import (
    CDS_INDICES,
    LEGAL_FORM,
    Security,
    alias_keys,
    canonical,
    firm_key,
    identify,
    is_ticker,
    tenor_months,
)
from credit_dagster.sources.extracts.cells.numbers import text
from credit_dagster.sources.extracts.cells.sheets import Sheet
from credit_dagster.sources.extracts.notes import Notes
from credit_dagster.sources.issuer_list import listing_key, unlisted_key

_SHARE_WORDS = {"STOCK", "STOCKS", "SHARE", "SHARES", "EQUITY", "EQUITIES"}
_PRICE_WORDS = {"PRICE", "PRICES", "CLOSE", "CLOSES", "PX", "QUOTE", "QUOTES"}
_OTHER_WORDS = """
    DATA DATASET FILE BOOK TABLE GRID MAIN RAW CLEAN CLEANED FINAL COPY NEW OLD ALL MY TOP TEST TEMP INPUT OUTPUT
    EXPORT DOWNLOAD DOWNLOADED HISTORY HISTORICAL HIST SERIES TIME CHART DAILY WEEKLY MONTHLY QUARTERLY ANNUAL YEARLY
    ADJ ADJUSTED LAST EOD OHLC OHLCV VOLUME MARKET CAP INDEX RATES MACRO CDS SPREAD SPREADS MID CDX IG HY
    FUNDAMENTALS FINANCIALS FINANCIAL STATEMENT STATEMENTS BALANCE SHEET INCOME STMT CASH FLOW CASHFLOW RATINGS
    BLOOMBERG BBG BDH BDP BQL HP GP FA DRSK RATC YAHOO YFINANCE YF FINANCE NASDAQ NYSE XNAS XNYS STOOQ CBOE FRED
    REFINITIV EIKON LSEG DATASTREAM WRDS CRSP COMPUSTAT MARKIT MACRO TRENDS US USD AND OF TO FROM FOR
    WORKSHEET PLANILHA TABELLE FEUIL HOJA FOGLIO BLAD CSV SEC EDGAR CIK COMPANY FACTS COMPANYFACTS
"""
_GENERIC = {*_SHARE_WORDS, *_PRICE_WORDS, *_OTHER_WORDS.split()}
_NUMBERING = re.compile(r"\d[\d.-]*[DWMY]?|V\d+|\d*(YR|YEAR|MONTH)S?")
_TERM = re.compile(r"(?<!\d)(?<!LAST )(?<!PAST )(\d{1,3} ?[MY][A-Z]*)\b(?! HISTORY)")
_COPY_AND_TYPE = re.compile(
    r"( ?\(\d+\)| - copy| copy)*(\.(csv|tsv|txt|xls[xmb]?|delim|dat|prn|json|gz))*$", re.IGNORECASE
)
_STOOQ = re.compile(r"([a-z0-9-]{1,8})(?:_([a-z]{2})_[dwmqy]|\.(us|uk|jp|hk|de))|(\^[a-z]+)_[dwmqy]")
_SHARE = re.compile(r"(?<!\S)([A-Z0-9][\w.&*-]{0,7}) ([A-Z]{2}) EQUITY\b", re.IGNORECASE)
_CONTRACT = re.compile(r"\S+ CDS [A-Z]{3} (?:SR|SUB) \d+Y(?: D14)?(?: PRC)?(?: Corp| Curncy)?", re.IGNORECASE)
_IN_YAHOO_FOLDER = re.compile(r"\^?[A-Z0-9][A-Z0-9&]{0,11}([-.][A-Z0-9]{1,3}){0,2}|[a-z]{1,4}([-.][a-z])?")


@dataclass(frozen=True)
class Named:
    security: str = ""
    kind: str = ""
    """`equity` or `cds` where its words say so, or `other` where they say that it is not simply either."""
    is_plain: bool = True
    """False where `security` is only the name as written, which may or may not be one."""


def aliases_on(sheet: str, notes: Notes) -> Mapping[str, str]:
    """The file's own names for securities, before those of all files."""
    hinted = notes.hint_on(sheet).securities
    if not hinted:
        return notes.aliases
    own = {
        key: notes.aliases.get(canonical(target), target)
        for name, target in hinted.items()
        for key in alias_keys(name)
    }
    return ChainMap(own, dict(notes.aliases))


def is_aliased(name: str, sheet: str, notes: Notes) -> bool:
    _note_used(sheet, notes, name)
    return canonical(name) in aliases_on(sheet, notes)


def _note_used(sheet: str, notes: Notes, *names: str) -> None:
    for hinted in notes.hint_on(sheet).securities:
        if alias_keys(hinted) & set(map(canonical, names)):
            notes.hints_used.add(("securities", hinted))


def _is_firm_name(name: str, security: Security) -> bool:
    is_a_word = name.isalpha() and ((name.istitle() and len(name) > 1) or len(name) > 6)
    return security.kind == "other" or (security.kind == "bare" and is_a_word)


def whose(name: str, sheet: str, notes: Notes) -> Security:
    """A hint or an alias comes first, and then a listed firm's name or another spelling of its listing."""
    written, security = identify(name, {}), identify(name, aliases_on(sheet, notes))
    _note_used(sheet, notes, name, written.ticker)
    if ticker := notes.look_up(unlisted_key(aliases_on(sheet, notes).get(canonical(name), name))):
        return Security("bare", ticker)
    if security.kind in ("cds", "unnamed_cds", "equity") and (
        ticker := notes.look_up(unlisted_key(security.ticker))
    ):
        return replace(security, kind=security.kind.removeprefix("unnamed_"), ticker=ticker)
    if security == written and _is_firm_name(name, security) and (ticker := notes.look_up(firm_key(name))):
        return Security("bare", ticker)
    is_a_listing = security.kind == "equity" or (security.kind == "bare" and security.exchange)
    if security == written and is_a_listing and (ticker := notes.look_up(listing_key(security.ticker))):
        return replace(security, ticker=ticker)
    return security


def is_unlisted(name: str, sheet: str, notes: Notes) -> bool:
    return notes.is_listed(unlisted_key(whose(name, sheet, notes).ticker))


def as_listed(name: str, sheet: str, notes: Notes) -> Security:
    """For a row of the issuer list itself, whose listings must not be looked up in it."""
    security = identify(name, aliases_on(sheet, notes))
    _note_used(sheet, notes, name, identify(name, {}).ticker)
    return security if security.kind == "equity" or security.exchange else whose(name, sheet, notes)


def is_ignored(security: Security) -> bool:
    return security.ticker == "IGNORE"


def ticker_of(name: str, sheet: str, notes: Notes, may_be_unknown: bool = False) -> str | None:
    """For a row of a list. None if it is to be ignored, or is a firm's name whose ticker must be asked for.

    A borrower may be unknown, since its loans need an allowance all the same.
    """
    security = whose(name, sheet, notes)
    if is_ignored(security) or is_aliased(name, sheet, notes) or security.kind not in ("bare", "other"):
        return None if is_ignored(security) else security.ticker
    if ticker := notes.look_up(security.ticker) or notes.look_up(firm_key(name)):
        return ticker
    if _is_firm_name(name, security) and (security.kind == "other" or len(name) > 3):
        ask = notes.suggest if may_be_unknown else notes.withhold
        ask("no issuer in issuers.csv has this name.", ("securities", name), name=name)
        return security.ticker if may_be_unknown else None
    return security.ticker


def _stem(notes: Notes) -> str:
    notes.note_name_matters()
    return _COPY_AND_TYPE.sub("", notes.path.rsplit("/", 1)[-1]).strip()


def has_stooqs_name(notes: Notes) -> bool:
    return bool(_STOOQ.fullmatch(_stem(notes)))


def in_file_name(sheet: str, notes: Notes) -> Named:
    stem = _stem(notes)
    if match := _STOOQ.fullmatch(stem):
        symbol, country = (match[1] or match[4]).upper(), (match[2] or match[3] or "us").upper()
        suffix = {"UK": "L", "JP": "T"}.get(country, country)
        return Named(symbol if country == "US" else f"{symbol}.{suffix}", "equity")
    if identify(stem, {}).kind == "exchange_rate":
        return Named(stem)
    is_common_word = stem.upper() in _GENERIC and not (stem.isupper() and len(stem) <= 4)
    if notes.is_in_yahoo_folder and _IN_YAHOO_FOLDER.fullmatch(stem) and not is_common_word:
        return Named(stem.upper())
    named = in_name(stem, sheet, notes)
    return named if named.is_plain else Named()


def tenor_in_names(sheet: str, notes: Notes) -> int | None:
    """The months of the one tenor that the tab's name gives, or else the file's."""
    for name in (sheet, notes.path.rsplit("/", 1)[-1]):
        terms = set(map(tenor_months, _TERM.findall(re.sub(r"[\W_]+", " ", name.upper())))) - {None}
        if len(terms) == 1:
            return terms.pop()
    return None


def in_sheet(sheet: Sheet, notes: Notes) -> Named:
    """By a title that is a listed firm's name, the tab's name or the file's. A tab's prefix may be no ticker."""
    on_tab = in_name(sheet.name, sheet.name, notes)
    upright = sheet.turned() if sheet.is_turned else sheet
    for number, row in enumerate(upright.cells[:6]):
        title = re.split(r" [-:(]", " ".join(map(text, row)).strip())[0] if (row != "").sum() == 1 else ""
        is_a_firm = " " in title and LEGAL_FORM.fullmatch(title.split()[-1])
        is_only_a_prefix = on_tab.security not in ("", sheet.name) and is_ticker(on_tab.security)
        is_an_issuers = title and (notes.is_listed(firm_key(title)) or notes.is_listed(unlisted_key(title)))
        if is_an_issuers or (title and is_aliased(title, sheet.name, notes)):
            upright.used[number, row != ""] = title == text(row[row != ""][0])
            return Named(title, on_tab.kind)
        if is_a_firm and is_only_a_prefix and not notes.is_listed(on_tab.security):
            return Named(title, is_plain=False)
    return on_tab if on_tab.security else in_file_name(sheet.name, notes)


def in_name(name: str, sheet: str, notes: Notes) -> Named:
    if name and (is_aliased(name, sheet, notes) or notes.is_listed(unlisted_key(name))):
        return Named(name)
    if full := _full_security(name):
        return Named(full)
    words = _words(name)
    kind = _kind({word.upper() for word in words})
    specific = [word for word in words if not _is_generic(word)]
    if len(specific) == 1 and _is_known(specific[0], sheet, notes):
        return Named(specific[0].upper(), kind)
    if specific:
        return Named(name, is_plain=False)
    return Named(name) if is_ticker(name) and notes.is_listed(name) else Named(kind=kind)


def _is_generic(word: str) -> bool:
    return word.upper().rstrip("0123456789") in _GENERIC or bool(_NUMBERING.fullmatch(word.upper()))


def _is_known(word: str, sheet: str, notes: Notes) -> bool:
    """A word in small letters may be a firm's name, and "ford" is not FORD."""
    is_a_series = identify(word, {}).kind in ("macro", "exchange_rate", "unnamed_cds")
    return (
        is_ticker(word) or is_aliased(word, sheet, notes) or is_a_series or notes.is_listed(canonical(word))
    )


def _full_security(name: str) -> str | None:
    spaced = " ".join(name.replace("_", " ").split())
    if len(contracts := _CONTRACT.findall(spaced)) == 1:
        return str(contracts[0])
    if len(shares := _SHARE.findall(spaced)) == 1:
        ticker, exchange = shares[0]
        is_in_capitals = ticker == ticker.upper() and exchange.isupper()
        if (is_in_capitals or (spaced.islower() and len(ticker) <= 4)) and ticker.upper() not in _GENERIC:
            return f"{ticker.upper()} {exchange.upper()} Equity"
    security, (first, *rest) = identify(spaced, {}), spaced.split() or [""]
    if security.kind == "equity":
        is_whole = spaced.isupper() and len(rest) == 1 and not _is_generic(first)
    else:
        is_whole = security.kind == "macro" or security.ticker in CDS_INDICES
    has_yellow_key = bool(re.search(r"\d.* (Corp|Govt|Curncy)$|^[A-Z0-9]+ (Index|Comdty|Curncy)$", spaced))
    return spaced if is_whole or has_yellow_key else None


def _words(name: str) -> list[str]:
    """BRK-B and BTC-USD stay whole, while AAPL-prices and HistoricalQuotes come apart."""
    words = []
    for piece in re.split(r"[\s_,()\[\]]+", name):
        is_symbol = is_ticker(piece) or piece.endswith("-USD")
        is_one_word = is_symbol and re.split(r"[-.]", piece)[0] not in _GENERIC
        words += [piece] if is_one_word else re.split(r"[-.]|(?<=[a-z])(?=[A-Z])", piece)
    return [word for word in words if word]


def _kind(words: set[str]) -> str:
    """Without a word for prices, "Shares" could be share counts, and "Equity" book values."""
    if "CDS" in words:
        return "other" if words & _SHARE_WORDS else "cds"
    return "equity" if words & _SHARE_WORDS and words & _PRICE_WORDS else ""
