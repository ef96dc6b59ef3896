"""Yahoo Finance, through yfinance."""

import json
import logging
import sqlite3
import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import quote, urlsplit

import numpy as np
import pandas as pd
import yfinance as yf
from curl_cffi import requests
from yfinance.cache import _CookieCacheManager, _TzCacheManager, get_tz_cache
from yfinance.data import YfData

from credit_dagster import trading_days
from credit_dagster.currencies import MINOR_UNITS, code_of
from credit_dagster.exchanges import exchange_of
from credit_dagster.models.share_basis import on_price_basis, times_applied
from credit_dagster.models.share_counts import in_listed_shares
from credit_dagster.settings import Feeds
from credit_dagster.sources.network import FeedError, NotThere, Reply, Service, is_timeout, no_answer
from credit_dagster.sources.yahoo_statements import SERIES, statements_in

T = TypeVar("T")
_TIME_SERIES = "https://query2.finance.yahoo.com/ws/fundamentals-timeseries/v1/finance/timeseries/"
_FIRST_STATEMENT = 1483142400
"""The end of 2016, as yfinance asks. Yahoo gives four years or five quarters whatever the range."""


class _Session(requests.Session):
    """Applies the pace, the timeout and any other address, and notes faults that yfinance would swallow."""

    def __init__(self, service: Service) -> None:
        super().__init__(impersonate="chrome")
        self.service = service
        self.fault: FeedError | None = None
        self.is_closed = False
        """After a rate limit or a timeout, yfinance would go on to try other ways in."""
        self.goes_without_cookie = False
        """Once the request for one has timed out. Prices need none, and each would wait for it again."""

    def request(self, method: Any, url: str, *args: Any, **options: Any) -> Any:
        config, is_data = self.service.config, "/finance/" in urlsplit(url).path
        if self.is_closed:
            raise requests.RequestsError("not sent")
        if self.goes_without_cookie and not is_data:
            raise requests.exceptions.Timeout("not sent")
        if config.yahoo_url:
            url = config.yahoo_url.rstrip("/") + urlsplit(url)._replace(scheme="", netloc="").geturl()
        options["timeout"] = config.timeout_seconds
        self.service.pace()
        try:
            reply = super().request(method, url, *args, **options)
        except requests.RequestsError as error:
            self.fault, self.is_closed = no_answer(error), is_timeout(error) and is_data
            self.goes_without_cookie |= is_timeout(error) and not is_data
            raise
        self.is_closed = reply.status_code == 429
        self.goes_without_cookie &= reply.status_code not in (401, 403)
        if is_data or self.is_closed:
            self.fault = _fault_in(Reply(reply.status_code, reply.content, reply.headers.get("Retry-After")))
        return reply


def _fault_in(reply: Reply) -> FeedError | None:
    if b"Will be right back" in reply.body[:20_000]:
        return FeedError("Yahoo is down for a while", transient=True)
    if reply.status in (401, 403):
        return FeedError(f"Yahoo refused the session's crumb (HTTP {reply.status})", transient=True)
    if reply.status >= 400:
        return reply.error("unknown to Yahoo" if reply.status == 404 else "")
    try:
        json.loads(reply.body)
    except ValueError:
        return FeedError("the reply is cut short, or is a page and no data", transient=True)
    return None


def _keep_caches_in(folder: Path) -> None:
    """yfinance dies on a corrupt cache, and builds a missing one."""
    yf.set_tz_cache_location(str(folder))
    # Else it would go on using the folder of the first home that this process downloaded for.
    _TzCacheManager._tz_cache = _CookieCacheManager._Cookie_cache = None
    for path in folder.glob("*.db"):
        try:
            with closing(sqlite3.connect(path)) as database:
                is_sound = database.execute("PRAGMA quick_check").fetchone() == ("ok",)
        except sqlite3.DatabaseError:
            is_sound = False
        for part in () if is_sound else folder.glob(f"{path.name}*"):
            part.unlink()


@dataclass(frozen=True)
class Listing:
    """What Yahoo says that a symbol is today."""

    kind: str
    name: str
    first_day: date | None


@dataclass(frozen=True)
class Profile:
    """Blank where Yahoo has none."""

    name: str
    sector: str
    foreign_country: str
    listed_shares: float | None
    """Its market cap, which is in pounds, over its price, which is in pence. For a receipt, a count of receipts."""


class YahooClient:
    def __init__(self, config: Feeds, cache_folder: Path) -> None:
        self.session = _Session(Service(config, config.yahoo_requests_per_second))
        yf.config.debug.hide_exceptions = False
        _keep_caches_in(cache_folder)
        logging.getLogger("yfinance").setLevel(logging.CRITICAL)  # Each fault is reported with its cause.
        self.listings: dict[str, Listing] = {}
        """From each symbol's latest reply with prices."""

    def _ask(self, ticker: str, question: Callable[[yf.Ticker], T]) -> T:
        # Otherwise each new ticker costs a request for its time zone, which only bounds the days asked for.
        if not get_tz_cache().lookup(ticker):
            get_tz_cache().store(ticker, trading_days.TIMEZONE)

        def attempt() -> T:
            YfData.cache_get.cache_clear()  # It caches error replies too, so a retry would send nothing.
            self.session.fault, self.session.is_closed = None, False
            try:
                answer = question(yf.Ticker(ticker, session=self.session))
            except Exception as error:
                # yfinance says "possibly delisted" of any empty reply, which proves no such thing.
                raise self.session.fault or NotThere(
                    f"the reply held no data ({type(error).__name__})"
                ) from None
            if answer is None or not len(answer):  # type: ignore[arg-type]
                raise self.session.fault or NotThere("the reply held no data")
            return answer

        return self.session.service.call(attempt)

    def prices(self, ticker: str, start: date, end: date) -> pd.DataFrame:
        """Close, Adj Close, Volume, Stock Splits and Currency from `start` to the latest day, and at least to `end`."""

        # The days asked for begin at New York's midnight, by when Asia has opened.
        start -= timedelta(days=1 if exchange_of(ticker) else 0)

        def history(stock: yf.Ticker) -> pd.DataFrame:
            # Close is rebased for a split as soon as it happens, so today's must be seen too.
            frame = stock.history(
                start=start, end=max(end, date.today()) + timedelta(days=1), auto_adjust=False
            )
            about = stock.get_history_metadata()
            first = about.get("firstTradeDate")
            first_day = (
                None
                if first is None
                else pd.Timestamp(first, unit="s" if isinstance(first, int) else None).date()
            )
            name = about.get("longName") or about.get("shortName") or ""
            self.listings[ticker] = Listing(about.get("instrumentType") or "", name, first_day)
            return (
                frame.assign(currency=about.get("currency") or "")
                if frame["Close"].notna().any()
                else frame[:0]
            )

        frame = self._ask(ticker, history)
        if not (currency := frame["currency"].iloc[0]):
            raise FeedError("the reply names no currency")
        frame.index = frame.index.tz_localize(None).normalize().rename("Date")
        days = frame.loc[
            ~frame.index.duplicated(keep="last"), ["Close", "Adj Close", "Volume", "Stock Splits"]
        ]
        return _with_splits_applied(days).assign(Currency=code_of(currency))

    def shares(self, ticker: str, start: date) -> pd.Series:
        """Share counts, as reported on their day."""
        counts = self._ask(ticker, lambda stock: stock.get_shares_full(start=str(start)))
        return counts.groupby(counts.index.tz_localize(None).normalize()).last().astype(float)

    def profile(self, ticker: str) -> Profile:
        about = self._ask(ticker, lambda stock: stock.get_info())
        country, cap, price = (
            about.get("country") or "",
            about.get("marketCap"),
            about.get("regularMarketPrice"),
        )
        minor = MINOR_UNITS.get(code_of(about.get("currency") or ""))
        return Profile(
            name=about.get("longName") or about.get("shortName") or "",
            sector=about.get("sector") or "",
            foreign_country="" if country == "United States" else country,
            listed_shares=cap / price * (minor.per_major if minor else 1) if cap and price else None,
        )

    def statements(self, ticker: str) -> pd.DataFrame:
        """Statements in millions of each figure's own currency. yfinance's own tables leave that currency out."""

        def figures(stock: yf.Ticker) -> pd.DataFrame:
            query = {
                "symbol": ticker,
                "type": ",".join(SERIES),
                "period1": _FIRST_STATEMENT,
                "period2": int(time.time()),
            }
            reply = YfData(session=self.session).get_raw_json(_TIME_SERIES + quote(ticker), query)
            return statements_in(reply, lambda: stock.get_info().get("financialCurrency"))

        return self._ask(ticker, figures)


def _with_splits_applied(prices: pd.DataFrame) -> pd.DataFrame:
    """The days with a close. A split on another day moves to the next, and each is applied exactly once."""
    is_priced, ratios = prices["Close"].notna(), prices["Stock Splits"].replace(0, 1.0).fillna(1.0)
    next_priced = prices.index.to_series().where(is_priced).bfill().fillna(prices.index[is_priced][-1])
    rows = prices[is_priced].copy()
    rows["Stock Splits"] = ratios.groupby(next_priced.to_numpy()).prod()
    for column in ("Close", "Adj Close"):
        splits = rows["Stock Splits"]
        excess = splits ** (times_applied(rows[column] / rows[column].shift(), splits) - 1)
        rows[column] *= excess[::-1].cumprod()[::-1] / excess
    return rows.replace({"Stock Splits": {1.0: 0.0}})


def market_caps_mm(
    prices: pd.DataFrame,
    shares: pd.Series,
    listed_shares: float | None = None,
    shares_per_receipt: float | None = None,
) -> pd.Series:
    """Each count, on the basis of the closes and checked against Yahoo's market cap, times its day's close.

    A recent leap in the count may be a split that the prices do not show yet, so it waits a month.
    """
    splits = prices["Stock Splits"][~prices["Stock Splits"].isin([0, 1])].dropna()
    shares = shares[(shares.index >= prices.index[0]) & (shares.index <= prices.index[-1]) & (shares > 0)]
    days, split_days = (series.index.to_numpy("datetime64[D]") for series in (shares, splits))
    rebased = on_price_basis(days, shares.to_numpy(), split_days, splits.to_numpy())
    if listed_shares and len(shares):
        rebased = in_listed_shares(shares.to_numpy(), rebased, listed_shares, shares_per_receipt)
    counts = pd.Series(rebased, shares.index)
    is_leap = (np.log(counts).diff().abs() > np.log(1.45)) & (
        counts.index > prices.index[-1] - timedelta(days=30)
    )
    counts = counts[~is_leap.cummax()]
    return counts * prices["Close"].reindex(counts.index, method="ffill") / 1e6
