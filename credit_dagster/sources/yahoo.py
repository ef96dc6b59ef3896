"""Yahoo Finance, through yfinance."""

from collections.abc import Callable
from datetime import date, timedelta
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import urlsplit

import numpy as np
import pandas as pd
import yfinance as yf
from curl_cffi import requests
from yfinance.data import YfData
from yfinance.exceptions import YFRateLimitError

from credit_dagster.settings import Feeds
from credit_dagster.sources.network import FeedError, http_error, with_backoff

T = TypeVar("T")
_LINES = {
    "BS_ST_BORROW": ("CurrentDebtAndCapitalLeaseObligation", "CurrentDebt"),
    "BS_LT_BORROW": ("LongTermDebtAndCapitalLeaseObligation", "LongTermDebt"),
    "BS_TOT_ASSET": ("TotalAssets",),
    "TOTAL_EQUITY": ("TotalEquityGrossMinorityInterest", "StockholdersEquity"),
    "EBIT": ("OperatingIncome", "EBIT"),
    "IS_INT_EXPENSE": ("InterestExpense",),
    "SALES_REV_TURN": ("TotalRevenue",),
    "BS_TOT_LIAB2": ("TotalLiabilitiesNetMinorityInterest",),
    "CASH_AND_MARKETABLE_SECURITIES": (
        "CashCashEquivalentsAndShortTermInvestments",
        "CashAndCashEquivalents",
    ),
    "BS_CUR_ASSET_REPORT": ("CurrentAssets",),
    "BS_CUR_LIAB": ("CurrentLiabilities",),
    "NET_INCOME": ("NetIncome",),
}


class _Session(requests.Session):
    """Applies the timeout and any other address, and notes faults that yfinance would swallow."""

    def __init__(self, config: Feeds) -> None:
        super().__init__(impersonate="chrome")
        self.config = config
        self.fault: FeedError | None = None

    def request(self, method: Any, url: str, *args: Any, **options: Any) -> Any:
        is_data = "/finance/" in urlsplit(url).path
        if self.config.yahoo_url:
            url = self.config.yahoo_url.rstrip("/") + urlsplit(url)._replace(scheme="", netloc="").geturl()
        options["timeout"] = self.config.timeout_seconds
        try:
            reply = super().request(method, url, *args, **options)
        except requests.RequestsError as error:
            self.fault = FeedError(f"no answer ({type(error).__name__})", transient=True)
            raise
        if is_data:
            self.fault = (
                http_error(reply.status_code, "unknown to Yahoo") if reply.status_code >= 400 else None
            )
        return reply


class YahooClient:
    def __init__(self, config: Feeds, cache_folder: Path) -> None:
        self.config, self.session = config, _Session(config)
        yf.config.debug.hide_exceptions = False
        yf.set_tz_cache_location(str(cache_folder))

    def _ask(self, ticker: str, question: Callable[[yf.Ticker], T]) -> T:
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
            currency = stock.get_history_metadata()["currency"]
            return frame.dropna(subset="Close").assign(currency=currency)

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
        frame = frame.dropna(subset=["BS_TOT_ASSET", "SALES_REV_TURN"]) / 1e6
        return frame.rename_axis("period_end").reset_index().assign(months=months)


def market_caps_mm(prices: pd.DataFrame, shares: pd.Series) -> pd.Series:
    """Shares times the price that was traded that day, which is Close with later splits undone.

    A count can lag a split by a quarter. One that has not followed a recent split is left out.
    """
    splits = prices["Stock Splits"].replace(0, 1.0)
    later = splits[::-1].cumprod()[::-1] / splits
    shares = shares[(shares.index >= prices.index[0]) & (shares.index <= prices.index[-1]) & (shares > 0)]
    keep = np.ones(len(shares), dtype=bool)
    for day, ratio in splits[splits != 1].items():
        before = shares[shares.index < day]
        recent = (shares.index >= day) & (shares.index < day + pd.Timedelta(days=120))
        moved = np.log(shares.to_numpy() / (before.iloc[-1] if len(before) else np.nan))
        keep &= ~recent | (np.abs(moved - np.log(ratio)) < np.abs(moved))
    return (shares[keep] * (prices["Close"] * later).reindex(shares.index[keep], method="ffill") / 1e6).round(
        3
    )
