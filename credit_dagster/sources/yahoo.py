"""Yahoo Finance, through yfinance."""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import urlsplit

import numpy as np
import pandas as pd
import yfinance as yf
from curl_cffi import requests
from yfinance.cache import get_tz_cache
from yfinance.data import YfData
from yfinance.exceptions import YFRateLimitError

from credit_dagster import trading_days
from credit_dagster.models.share_basis import on_price_basis
from credit_dagster.settings import Feeds
from credit_dagster.sources.network import FeedError, Pacer, http_error, no_answer, with_backoff
from credit_dagster.statement_lines import ASSETS, LINES, REVENUE

T = TypeVar("T")
_LINES = {line.mnemonic: line.yahoo.split() for line in LINES if line.yahoo}


class _Session(requests.Session):
    """Applies the pace, the timeout and any other address, and notes faults that yfinance would swallow."""

    def __init__(self, config: Feeds) -> None:
        super().__init__(impersonate="chrome")
        self.config, self.pacer = config, Pacer(config.yahoo_requests_per_second)
        self.fault: FeedError | None = None

    def request(self, method: Any, url: str, *args: Any, **options: Any) -> Any:
        is_data = "/finance/" in urlsplit(url).path
        if self.config.yahoo_url:
            url = self.config.yahoo_url.rstrip("/") + urlsplit(url)._replace(scheme="", netloc="").geturl()
        options["timeout"] = self.config.timeout_seconds
        self.pacer.wait()
        try:
            reply = super().request(method, url, *args, **options)
        except requests.RequestsError as error:
            self.fault = no_answer(error)
            raise
        self.pacer.note(reply.status_code == 429)
        if is_data:
            self.fault = _fault_in(reply.status_code, reply.content)
        return reply


def _fault_in(status: int, body: bytes) -> FeedError | None:
    if b"Will be right back" in body[:20_000]:
        return FeedError("Yahoo is down for a while", transient=True)
    if status in (401, 403):
        return FeedError(f"Yahoo refused the session's crumb (HTTP {status})", transient=True)
    return http_error(status, "unknown to Yahoo" if status == 404 else "") if status >= 400 else None


@dataclass(frozen=True)
class Listing:
    """What Yahoo says that a symbol is today."""

    kind: str
    name: str
    first_day: date | None


class YahooClient:
    def __init__(self, config: Feeds, cache_folder: Path) -> None:
        self.config, self.session = config, _Session(config)
        yf.config.debug.hide_exceptions = False
        yf.set_tz_cache_location(str(cache_folder))
        logging.getLogger("yfinance").setLevel(logging.CRITICAL)  # Each fault is reported with its cause.
        self.listings: dict[str, Listing] = {}
        """From each symbol's latest reply with prices."""

    def _ask(self, ticker: str, question: Callable[[yf.Ticker], T]) -> T:
        # Otherwise each new ticker costs a request for its time zone, which only bounds the days asked for.
        if not get_tz_cache().lookup(ticker):
            get_tz_cache().store(ticker, trading_days.TIMEZONE)

        def attempt() -> T:
            YfData.cache_get.cache_clear()  # It caches error replies too, so a retry would send nothing.
            self.session.fault = None
            try:
                answer = question(yf.Ticker(ticker, session=self.session))
            except YFRateLimitError:
                raise http_error(429) from None
            except Exception as error:
                # yfinance says "possibly delisted" of any empty reply, which proves no such thing.
                raise self.session.fault or FeedError(
                    f"the reply held no data ({type(error).__name__})"
                ) from None
            if answer is None or not len(answer):  # type: ignore[arg-type]
                raise self.session.fault or FeedError("the reply held no data")
            return answer

        return with_backoff(attempt, self.config.attempts, self.config.backoff_seconds)

    def prices(self, ticker: str, start: date, end: date) -> pd.DataFrame:
        """Close, Adj Close, Volume and Stock Splits from `start` to the latest day, and at least to `end`."""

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
            return frame.dropna(subset="Close").assign(currency=about["currency"])

        frame = self._ask(ticker, history)
        if (currency := frame["currency"].iloc[0]) != "USD":
            raise FeedError(f"it is quoted in {currency}, not USD")
        frame.index = frame.index.tz_localize(None).normalize().rename("Date")
        return frame.loc[
            ~frame.index.duplicated(keep="last"), ["Close", "Adj Close", "Volume", "Stock Splits"]
        ]

    def shares(self, ticker: str, start: date) -> pd.Series:
        """Share counts, as reported on their day."""
        counts = self._ask(ticker, lambda stock: stock.get_shares_full(start=str(start)))
        return counts.groupby(counts.index.tz_localize(None).normalize()).last().astype(float)

    def profile(self, ticker: str) -> dict[str, str]:
        """Its name and sector, blank where Yahoo has none."""
        about = self._ask(ticker, lambda stock: stock.get_info())
        return {
            "name": about.get("longName") or about.get("shortName") or "",
            "sector": about.get("sector") or "",
        }

    def statements(self, ticker: str) -> pd.DataFrame:
        """Annual and quarterly statements in USD millions, under Bloomberg's mnemonics."""
        currency = self._ask(ticker, lambda stock: stock.get_info()).get("financialCurrency")
        if currency != "USD":
            raise FeedError(f"its statements are in {currency or 'an unknown currency'}, not USD")
        return pd.concat([self._statements(ticker, "yearly", 12), self._statements(ticker, "quarterly", 3)])

    def _statements(self, ticker: str, frequency: str, months: int) -> pd.DataFrame:
        balance = self._ask(ticker, lambda stock: stock.get_balance_sheet(freq=frequency))
        lines = pd.concat(
            [balance, self._ask(ticker, lambda stock: stock.get_income_stmt(freq=frequency))], sort=True
        ).T
        frame = pd.DataFrame(
            {field: lines.reindex(columns=names).bfill(axis=1).iloc[:, 0] for field, names in _LINES.items()}
        )
        frame = frame.dropna(subset=[ASSETS.mnemonic, REVENUE.mnemonic]) / 1e6
        return frame.rename_axis("period_end").reset_index().assign(months=months)


def market_caps_mm(prices: pd.DataFrame, shares: pd.Series) -> pd.Series:
    """Each count, on the basis of the closes, times its day's close.

    A recent leap in the count may be a split that the prices do not show yet, so it waits a month.
    """
    splits = prices["Stock Splits"][~prices["Stock Splits"].isin([0, 1])].dropna()
    shares = shares[(shares.index >= prices.index[0]) & (shares.index <= prices.index[-1]) & (shares > 0)]
    days, split_days = (series.index.to_numpy("datetime64[D]") for series in (shares, splits))
    counts = pd.Series(on_price_basis(days, shares.to_numpy(), split_days, splits.to_numpy()), shares.index)
    is_leap = (np.log(counts).diff().abs() > np.log(1.45)) & (
        counts.index > prices.index[-1] - timedelta(days=30)
    )
    counts = counts[~is_leap.cummax()]
    return counts * prices["Close"].reindex(counts.index, method="ffill") / 1e6
