"""Downloads from Yahoo: prices first, the stalest first, and then what issuers have from no better source."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import date, timedelta
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from credit_dagster.engine.plan import Request
from credit_dagster.engine.runner import Runner
from credit_dagster.home import Home
from credit_dagster.ingest.downloads import IN_USE, OVERLAP, Download, Fetched, Task, history_start
from credit_dagster.ingest.files import ingest
from credit_dagster.ingest.yahoo_identity import KnownIssuer, why_not_the_same
from credit_dagster.sources.network import FeedError, NotThere
from credit_dagster.statement_lines import ASSETS
from credit_dagster.trading_days import NEVER

if TYPE_CHECKING:
    from credit_dagster.sources.yahoo import YahooClient

VIX = "^VIX"
_MONTH, _WEEK = timedelta(days=30), timedelta(days=7)
_ISSUERS = f"""
WITH priced AS (
    SELECT ticker, min(date) AS first_price_on, max(date) AS last_price_on
    FROM raw.prices JOIN staging.issuers USING (ticker) {IN_USE} AND field = 'PX_LAST' AND date >= coalesce(start, date)
    GROUP BY 1
),
filed AS (SELECT ticker, min(published) AS first_filing FROM staging.filing_facts WHERE months IS NOT NULL GROUP BY 1),
sec AS (
    SELECT substr(ticker, 4)::BIGINT AS cik, list(DISTINCT name) AS sec_names FROM raw.sec_firms {IN_USE} GROUP BY 1
)
SELECT ticker, list_filter([name] || coalesce(sec_names, []), lambda each: each != ticker) AS names,
    first_price_on, last_price_on, first_filing
FROM staging.issuers LEFT JOIN priced USING (ticker) LEFT JOIN filed USING (ticker) LEFT JOIN sec USING (cik)
WHERE coalesce("end" > last_price_on + 7 OR "end" >= $today, "end" IS NULL OR last_price_on IS NULL)
"""
_RECENT_RETURNS = f"""
WITH yahoo AS NOT MATERIALIZED (FROM raw.prices {IN_USE} AND vendor = 'yahoo'),
moves AS (
    SELECT *, ln(value / lag(value) OVER (PARTITION BY ticker, field, file_id ORDER BY date)) AS move
    FROM yahoo JOIN (SELECT ticker, min(date) AS first, max(date) AS last FROM yahoo GROUP BY 1) USING (ticker)
    WHERE date >= last - {OVERLAP.days} AND field != 'PX_VOLUME'
)
SELECT ticker, date, first, arg_max(move, precedence) FILTER (field = 'PX_LAST') AS "Close",
    arg_max(move, precedence) FILTER (field = 'ADJ_CLOSE') AS "Adj Close"
FROM moves GROUP BY ALL ORDER BY ALL
"""
# Each file's closes are on the basis of its own last day. This puts them all on that of the latest.
_CLOSES_AND_SPLITS = f"""
WITH listing AS (FROM raw.splits {IN_USE} AND ticker = $ticker),
splits AS (SELECT date, arg_max(value, precedence) AS ratio FROM listing WHERE value != 1 GROUP BY 1),
files AS (
    SELECT file_id, max(date) AS last FROM raw.prices
    WHERE ticker = $ticker AND file_id IN (SELECT file_id FROM listing) GROUP BY 1
),
bases AS (SELECT file_id, coalesce(product(ratio), 1) AS later FROM files LEFT JOIN splits ON date > last GROUP BY 1),
closes AS (
    SELECT date, arg_max(value / later, precedence) AS "Close"
    FROM raw.prices JOIN bases USING (file_id) {IN_USE} AND ticker = $ticker AND field = 'PX_LAST' GROUP BY 1
)
SELECT date, "Close", coalesce(ratio, 0) AS "Stock Splits" FROM closes LEFT JOIN splits USING (date) ORDER BY date
"""


def download_yahoo(runner: Runner, home: Home, client: "YahooClient", is_retry: bool = False) -> bool:
    """Returns whether trying again might fetch more."""
    download, market = Download(runner, home, "yahoo", is_retry), runner.settings.data.market_ticker
    prices = _Prices(runner, client, download, _issuers(runner, home))
    if download.work_through(prices.tasks()):
        issuers = _issuers(runner, home)
        live = [t for t, row in issuers.items() if row["last_price_on"] and not download.is_dead(t, "prices")]
        download.work_through(_Fallbacks(runner, client, download, issuers).tasks(live))
    return download.finish([market, VIX, *prices.issuers])


def _issuers(runner: Runner, home: Home) -> dict[str, dict[str, Any]]:
    """Those that may still trade, after loading what has come so far."""
    ingest(runner, home)
    runner.run(Request(only=["staging.issuers", "staging.filing_facts"]))
    return {
        row["ticker"]: row for row in runner.warehouse.records(_ISSUERS, today=runner.record.last_finished)
    }


@dataclass
class _Prices:
    runner: Runner
    client: "YahooClient"
    download: Download
    issuers: dict[str, dict[str, Any]]

    def __post_init__(self) -> None:
        self.today = self.runner.record.last_finished
        recent = self.runner.warehouse.frame(_RECENT_RETURNS)
        self.stored = {ticker: rows.set_index("date") for ticker, rows in recent.groupby("ticker")}
        self.usual_start = history_start(self.runner)

    def tasks(self) -> list[Task]:
        market = self.runner.settings.data.market_ticker
        stalest_first = sorted(
            self.issuers, key=lambda ticker: (self._last_day(ticker), self._failed_last_time(ticker), ticker)
        )
        tasks = [
            Task(ticker, "prices", partial(self._new_prices, ticker))
            for ticker in dict.fromkeys([market, *stalest_first])
            if not self.download.is_dead(ticker, "prices")
            and (self._last_day(ticker) < self.today or self._lacks_history(ticker))
        ]
        last_vix = self.runner.warehouse.scalar(
            f"SELECT max(date) FROM raw.macro {IN_USE} AND ticker = 'VIXCLS'"
        )
        if (last_vix or NEVER) < self.today:
            tasks.insert(1, Task(VIX, "prices", partial(self._new_vix, last_vix), file="vix"))
        return tasks

    def _last_day(self, ticker: str) -> date:
        return self.stored[ticker].index[-1].date() if ticker in self.stored else NEVER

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
        """Filings may come after prices did, and reach further back."""
        if ticker not in self.stored or not (filed := self._first_filing(ticker)):
            return ticker not in self.stored
        asked_from = self.download.reached(ticker, "prices") or str(
            self.stored[ticker]["first"].iloc[0].date()
        )
        return str(max(filed, self.runner.settings.data.first_day)) < asked_from

    def _new_vix(self, last_stored: date | None) -> Fetched:
        """FRED has the VIX only the next morning. Days that it has already given stand."""
        closes = self.client.prices(VIX, (last_stored or self.usual_start) - OVERLAP, self.today)["Close"]
        new = closes[pd.Timestamp(last_stored or NEVER) + pd.Timedelta(days=1) : pd.Timestamp(self.today)]
        return Fetched(new.round(2).rename("VIXCLS").reset_index())

    def _new_prices(self, ticker: str) -> Fetched:
        """New days, after one stored day so that the first new return lies within this file.

        Yahoo rebases its history at each split and dividend, but returns within one download do
        not depend on the basis. So stored days are written again only from the first that differs.
        """
        known = None if self._lacks_history(ticker) else self.stored[ticker][["Close", "Adj Close"]]
        start = self._wanted_start(ticker) if known is None else known.index[0].date()
        rows = _on_the_basis_of(self.today, self._checked_prices(ticker, start))
        if known is None:
            return Fetched(rows.reset_index().assign(Ticker=ticker), str(start))
        rows = rows.loc[known.index[0] :]
        moves = np.log(rows[known.columns]).diff()
        differs = ~np.isclose(moves, known.reindex(rows.index), rtol=0, atol=2e-6).all(axis=1)[1:]
        rows = rows.iloc[differs.argmax() :] if differs.any() else rows[rows.index > known.index[-1]]
        if rows.empty and self._last_day(ticker) < self.today - _MONTH:
            raise NotThere(f"it has had no price since {self._last_day(ticker)}, and seems to be delisted")
        return Fetched(rows.reset_index().assign(Ticker=ticker), self.download.reached(ticker, "prices"))

    def _checked_prices(self, ticker: str, start: date) -> pd.DataFrame:
        is_recent = self._last_day(ticker) >= self.today - _WEEK
        try:
            prices = self.client.prices(ticker, start, self.today)
        except FeedError as error:
            if error.transient or (ticker not in self.issuers and not isinstance(error, NotThere)):
                raise
            # One bad reply does not bury a share that has only just traded, or the market.
            is_spared = is_recent or ticker not in self.issuers
            raise (FeedError if is_spared else NotThere)(str(error)) from None
        if row := self.issuers.get(ticker):
            issuer = KnownIssuer(ticker, row["names"], row["first_price_on"], row["last_price_on"])
            if reason := why_not_the_same(issuer, self.client.listings[ticker], self.today):
                is_fund = self.client.listings[ticker].kind not in ("EQUITY", "")
                raise (NotThere if is_fund else FeedError)(reason)
        return prices


def _on_the_basis_of(day: date, prices: pd.DataFrame) -> pd.DataFrame:
    """The rows through a day. A split in the session since then is undone, since the file cannot list it."""
    later = prices.loc[pd.Timestamp(day) + pd.Timedelta(days=1) :, "Stock Splits"].replace(0, 1.0).prod()
    rows = prices.loc[: pd.Timestamp(day)]
    return rows.assign(Close=rows["Close"] * later, Volume=rows["Volume"] / later) if later != 1 else rows


@dataclass
class _Fallbacks:
    """Market caps and statements. After the first download, each counts from the day on which it was seen."""

    runner: Runner
    client: "YahooClient"
    download: Download
    issuers: dict[str, dict[str, Any]]

    def __post_init__(self) -> None:
        warehouse, self.today = self.runner.warehouse, self.runner.record.last_finished
        self.periods: dict[str, dict[str, set[Any]]] = {}
        self.has_better = {}
        for table, filed_field in (("market_caps", "EQY_SH_OUT"), ("statements", ASSETS.mnemonic)):
            rows = f"FROM raw.{table} {IN_USE}"
            own = warehouse.execute(
                f"SELECT ticker, list(DISTINCT (date, months)) {rows} AND vendor = 'yahoo' GROUP BY 1"
            )
            self.periods[table] = defaultdict(set, {ticker: set(keys) for ticker, keys in own.fetchall()})
            better = warehouse.execute(
                f"SELECT ticker {rows} AND vendor != 'yahoo' AND date > $day - 460 "
                "UNION SELECT ticker FROM staging.filing_facts WHERE field = $field AND date > $day - 460",
                day=self.today,
                field=filed_field,
            )
            self.has_better[table] = {ticker for (ticker,) in better.fetchall()}

    def tasks(self, tickers: list[str]) -> list[Task]:
        sound = [
            t for t in tickers if self.download.statuses.get((t, "prices"), {}).get("status") != "failed"
        ]
        caps = [
            Task(t, "market_caps", partial(self._new_caps, t))
            for t in self._due(sound, "market_caps", _MONTH)
        ]
        overdue = [t for t in sound if self._last("statements", t) < self.today - timedelta(days=105)]
        due = self._due(overdue, "statements", _WEEK)
        return caps + [Task(t, "statements", partial(self._new_statements, t)) for t in due]

    def _due(self, tickers: list[str], part: str, every: timedelta) -> list[str]:
        for ticker in self.has_better[part]:
            self.download.statuses.pop((ticker, part), None)
        due = [t for t in tickers if t not in self.has_better[part] and self.download.age(t, part) > every]
        return sorted(due, key=lambda ticker: (self._last(part, ticker), ticker))

    def _last(self, table: str, ticker: str) -> date:
        return max((day for day, _ in self.periods[table][ticker]), default=NEVER)

    def _seen_on(self, table: str, ticker: str) -> date | None:
        return self.today if self.periods[table][ticker] else None

    def _new_caps(self, ticker: str) -> Fetched:
        from credit_dagster.sources.yahoo import market_caps_mm

        last, first_priced = self._last("market_caps", ticker), self.issuers[ticker]["first_price_on"]
        prices = self.runner.warehouse.frame(_CLOSES_AND_SPLITS, ticker=ticker).set_index("date")
        if prices.empty or (last == NEVER and prices.index[0].date() > first_priced + _MONTH):
            # Its prices are from files that list no splits.
            start = first_priced if last == NEVER else last - timedelta(days=400)
            prices = _on_the_basis_of(self.today, self.client.prices(ticker, start, self.today))
        start = max(prices.index[0].date(), last - timedelta(days=400))
        caps = market_caps_mm(prices, self.client.shares(ticker, start))
        caps = caps[caps.index > pd.Timestamp(last)]
        columns = {"date": caps.index, "ticker": ticker, "CUR_MKT_CAP": caps.to_numpy()}
        return Fetched(pd.DataFrame(columns).assign(published=self._seen_on("market_caps", ticker)))

    def _new_statements(self, ticker: str) -> Fetched:
        """Only periods not seen before: a later restatement must not replace what was known at the time."""
        rows, seen = self.client.statements(ticker), self.periods["statements"][ticker]
        is_new = [
            (end.date(), months) not in seen
            for end, months in zip(rows["period_end"], rows["months"], strict=True)
        ]
        return Fetched(rows.loc[is_new].assign(ticker=ticker, published=self._seen_on("statements", ticker)))
