"""Share prices from Yahoo: the new days, and again any stretch that was short or is flagged."""

from dataclasses import dataclass, field
from datetime import date, timedelta
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from credit_dagster.exchanges import exchange_of
from credit_dagster.ingest.downloads import IN_USE, OVERLAP, Download, Fetched, Task, history_start
from credit_dagster.ingest.yahoo_identity import (
    KnownIssuer,
    may_be_common_stock,
    why_no_common_stock,
    why_not_the_same,
)
from credit_dagster.sources.network import FeedError, NotThere
from credit_dagster.trading_days import ALWAYS, NEVER

if TYPE_CHECKING:
    from credit_dagster.sources.yahoo import YahooClient

_MONTH, _WEEK = timedelta(days=30), timedelta(days=7)
_COLUMNS = ["Close", "Adj Close"]
# Yahoo often repairs a wrong or missing price within days, so flagged days are asked for again.
_STORED_RETURNS = f"""
WITH yahoo AS NOT MATERIALIZED (FROM raw.prices {IN_USE} AND vendor = 'yahoo'),
flagged AS (
    SELECT ticker, min(coalesce(earlier.date, observed_on)) AS flagged_on
    FROM (FROM marts.data_quality WHERE date > $today - 400 AND field IN ('PX_LAST', 'ADJ_CLOSE')
        AND flag != 'stopped' AND (is_open OR flag = 'gap')) f
    ASOF LEFT JOIN (SELECT ticker AS whose, date FROM staging.prices WHERE date > $today - 800) earlier
        ON whose = f.ticker AND f.observed_on > earlier.date
    GROUP BY 1
),
spans AS (
    SELECT ticker, min(date) AS first, least(max(date), any_value(flagged_on)) - {OVERLAP.days} AS since
    FROM yahoo LEFT JOIN flagged USING (ticker) GROUP BY 1
),
moves AS (
    SELECT *, ln(value / lag(value) OVER (PARTITION BY ticker, field, file_id ORDER BY date)) AS move
    FROM yahoo JOIN spans USING (ticker) WHERE date >= since AND field != 'PX_VOLUME'
)
SELECT ticker, date, first, arg_max(move, precedence) FILTER (field = 'PX_LAST') AS "Close",
    arg_max(move, precedence) FILTER (field = 'ADJ_CLOSE') AS "Adj Close"
FROM moves GROUP BY ALL ORDER BY ALL
"""


@dataclass
class Prices:
    client: "YahooClient"
    download: Download
    issuers: dict[str, dict[str, Any]]
    symbols: dict[str, str] = field(default_factory=dict)
    """For each ticker, the symbol under which its prices were found."""

    def __post_init__(self) -> None:
        self.runner = self.download.runner
        self.today = self.runner.record.last_finished
        recent = self.runner.warehouse.frame(_STORED_RETURNS, today=self.today)
        self.stored = {ticker: rows.set_index("date") for ticker, rows in recent.groupby("ticker")}
        self.usual_start = history_start(self.runner)

    def tasks(self) -> list[Task]:
        market = self.runner.settings.data.market_ticker
        stalest_first = sorted(
            self.issuers, key=lambda ticker: (self._last_day(ticker), self._failed_last_time(ticker), ticker)
        )
        return [
            Task(ticker, "prices", partial(self._new_prices, ticker))
            for ticker in dict.fromkeys([market, *stalest_first])
            if (not self.download.is_dead(ticker, "prices") or self._listed_symbol(ticker) != ticker)
            and (
                self._last_day(ticker) < self.today or self._lacks_history(ticker) or self._is_flagged(ticker)
            )
        ]

    def _last_day(self, ticker: str) -> date:
        return self.stored[ticker].index[-1].date() if ticker in self.stored else NEVER

    def _is_flagged(self, ticker: str) -> bool:
        return self.stored[ticker].index[0].date() < self._last_day(ticker) - OVERLAP

    def _failed_last_time(self, ticker: str) -> bool:
        """Such a ticker should not be first again."""
        message = self.download.statuses.get((ticker, "prices"), {}).get("message")
        return bool(message) and not str(message).startswith("not tried")

    def _first_filing(self, ticker: str) -> date | None:
        if ticker in self.issuers:
            return self.issuers[ticker]["first_filing"]
        return min(filter(None, (row["first_filing"] for row in self.issuers.values())), default=None)

    def _wanted_start(self, ticker: str) -> date:
        filed = self._first_filing(ticker)
        return min(self.usual_start, history_start(self.runner, filed)) if filed else self.usual_start

    def _lacks_history(self, ticker: str) -> bool:
        """Yahoo may have given too few days. Or filings came after the prices did, and reach further back."""
        if ticker not in self.stored:
            return True
        whole_from = self.download.reached(ticker, "prices") or str(
            self.stored[ticker]["first"].iloc[0].date()
        )
        wanted_from = max(self._first_filing(ticker) or self.today, self.runner.settings.data.first_day)
        return str(wanted_from) < whole_from

    def _listed_symbol(self, ticker: str) -> str:
        """The ticker, unless the SEC now lists the firm's shares under another."""
        listed = self.issuers[ticker]["sec_symbols"] if ticker in self.issuers else []
        shares = [symbol for symbol in listed if may_be_common_stock(symbol)]
        if ticker in listed or not shares or exchange_of(ticker):
            return ticker
        return next((symbol for symbol in shares if symbol.startswith(ticker)), shares[0])

    def _new_prices(self, ticker: str) -> Fetched:
        """New days, after one stored day so that the first new return lies within this file.

        Yahoo rebases its history at each split and dividend, but returns within one download do
        not depend on the basis. So stored days are written again only from the first that differs.
        """
        known = None if self._lacks_history(ticker) else self.stored[ticker][_COLUMNS]
        start = self._wanted_start(ticker) if known is None else known.index[0].date()
        rows = on_the_basis_of(self.today, self._under_any_symbol(ticker, start))
        if known is None:
            began = max(start, self.client.listings[self.symbols[ticker]].first_day or NEVER)
            is_whole = len(rows) > 250 or (len(rows) > 0 and rows.index[0].date() < began + _MONTH)
            return Fetched(rows.reset_index().assign(Ticker=ticker), str(start if is_whole else ALWAYS))
        rows = rows.loc[known.index[0] :]
        # Older days are rewritten for a repair, and not for their rounding.
        tolerance = np.where(rows.index >= known.index[-1] - OVERLAP, 2e-6, 1e-3)[:, None]
        differs = ~np.isclose(
            np.log(rows[_COLUMNS]).diff(), known.reindex(rows.index), rtol=0, atol=tolerance
        ).all(axis=1)[1:]
        rows = rows.iloc[differs.argmax() :] if differs.any() else rows[rows.index > known.index[-1]]
        if rows.empty and self._last_day(ticker) < self.today - _MONTH:
            raise NotThere(f"it has had no price since {self._last_day(ticker)}, and seems to be delisted")
        return Fetched(rows.reset_index().assign(Ticker=ticker), self.download.reached(ticker, "prices"))

    def _under_any_symbol(self, ticker: str, start: date) -> pd.DataFrame:
        """A firm in bankruptcy trades on with a Q added. That is tried when its own symbol has stopped."""
        can_move = ticker in self.issuers and ticker in self.stored and not exchange_of(ticker)
        found, fault = pd.DataFrame(), None
        for symbol in dict.fromkeys([self._listed_symbol(ticker), ticker, *([f"{ticker}Q"] * can_move)]):
            try:
                prices = self._checked_prices(ticker, symbol, start)
            except NotThere as error:
                fault = fault or error
                continue
            if found.empty or prices.index[-1] > found.index[-1]:
                found, self.symbols[ticker] = prices, symbol
            if found.index[-1].date() >= self.today - _WEEK:
                break
        if found.empty and fault:
            raise fault if ticker in self.issuers else FeedError(str(fault))  # The market is never given up.
        self.download.statuses.pop((ticker, "advice"), None)
        if (used := self.symbols.get(ticker, ticker)) != ticker:
            self.download.note(ticker, "advice", "failed", f"{ticker} is priced by Yahoo's {used}")
        return found

    def _checked_prices(self, ticker: str, symbol: str, start: date) -> pd.DataFrame:
        prices, row = self.client.prices(symbol, start, self.today), self.issuers.get(ticker)
        if row is None:
            return prices
        issuer, listing = (
            KnownIssuer(symbol, row["names"], row["first_price_on"], row["last_price_on"]),
            self.client.listings[symbol],
        )
        if symbol != ticker and ticker in self.stored:
            # Another symbol is the same share if its past agrees. With no past in common, the name must.
            gaps = (np.log(prices["Close"]).diff() - self.stored[ticker]["Close"]).dropna().abs()
            if len(gaps) and gaps.median() > 1e-3:
                raise NotThere(f"Yahoo's {symbol} has another past than {ticker}")
            if len(gaps):
                return prices
            issuer = KnownIssuer(symbol, row["names"] or [ticker], None, None)
        if symbol != ticker and (reason := why_no_common_stock(symbol, listing, prices["Close"])):
            raise NotThere(reason)
        if symbol != ticker and ticker in self.stored and symbol in row["sec_symbols"]:
            return prices
        if reason := why_not_the_same(issuer, listing, self.today):
            raise (FeedError if symbol == ticker and listing.kind in ("EQUITY", "") else NotThere)(reason)
        return prices


def on_the_basis_of(day: date, prices: pd.DataFrame) -> pd.DataFrame:
    """The rows through a day. A split in the session since then is undone, since the file cannot list it."""
    later = prices.loc[pd.Timestamp(day) + pd.Timedelta(days=1) :, "Stock Splits"].replace(0, 1.0).prod()
    rows = prices.loc[: pd.Timestamp(day)]
    return rows.assign(Close=rows["Close"] * later, Volume=rows["Volume"] / later) if later != 1 else rows
