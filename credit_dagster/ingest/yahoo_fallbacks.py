"""Market caps and statements from Yahoo, for issuers that have none from a better source."""

from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, timedelta
from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd

from credit_dagster.currencies import MINOR_UNITS, major_unit
from credit_dagster.exchanges import exchange_of
from credit_dagster.ingest.downloads import IN_USE, Download, Fetched, Task
from credit_dagster.ingest.yahoo_prices import on_the_basis_of
from credit_dagster.sources.network import FeedError, NotThere
from credit_dagster.statement_lines import ASSETS, BY_MNEMONIC, EBIT, LONG_DEBT, REVENUE
from credit_dagster.trading_days import NEVER

if TYPE_CHECKING:
    from credit_dagster.sources.yahoo import YahooClient

_MONTH, _WEEK = timedelta(days=30), timedelta(days=7)
_EXPECTED = {line.mnemonic for line in (ASSETS, LONG_DEBT, REVENUE, EBIT)}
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
    SELECT date, arg_max(value / later, precedence) AS "Close",
        arg_max(coalesce(currency, 'USD'), precedence) AS "Currency"
    FROM raw.prices JOIN bases USING (file_id) {IN_USE} AND ticker = $ticker AND field = 'PX_LAST' GROUP BY 1
)
SELECT date, "Close", "Currency", coalesce(ratio, 0) AS "Stock Splits"
FROM closes LEFT JOIN splits USING (date) ORDER BY date
"""


@dataclass
class Fallbacks:
    """After the first download, each counts from the day on which it was seen."""

    client: "YahooClient"
    download: Download
    issuers: dict[str, dict[str, Any]]
    symbols: dict[str, str]
    """For each ticker, the symbol under which its prices were found."""

    def __post_init__(self) -> None:
        self.runner = self.download.runner
        warehouse, self.today = self.runner.warehouse, self.runner.record.last_finished
        self.periods: dict[str, dict[str, set[Any]]] = {}
        self.has_better = {}
        for table, filed_field in (("market_caps", "EQY_SH_OUT"), ("statements", LONG_DEBT.mnemonic)):
            rows = f"FROM raw.{table} {IN_USE}"
            own = warehouse.execute(
                f"SELECT ticker, list(DISTINCT (date, months, field)) {rows} AND vendor = 'yahoo' GROUP BY 1"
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
        overdue = [
            t
            for t in sound
            if self._last("statements", t) < self.today - timedelta(days=105) or self._is_partial(t)
        ]
        due = self._due(overdue, "statements", _WEEK)
        return caps + [Task(t, "statements", partial(self._new_statements, t)) for t in due]

    def _due(self, tickers: list[str], part: str, every: timedelta) -> list[str]:
        for ticker in self.has_better[part]:
            self.download.statuses.pop((ticker, part), None)
        due = [t for t in tickers if t not in self.has_better[part] and self.download.age(t, part) > every]
        return sorted(due, key=lambda ticker: (self._last(part, ticker), ticker))

    def _last(self, table: str, ticker: str) -> date:
        return max((day for day, *_ in self.periods[table][ticker]), default=NEVER)

    def _is_partial(self, ticker: str) -> bool:
        """Yahoo gives a new period in parts. Whether the latest lacks a main line that an earlier one has."""
        seen, last = self.periods["statements"][ticker], self._last("statements", ticker)
        return bool(
            _EXPECTED & {line for _, _, line in seen} - {line for day, _, line in seen if day == last}
        )

    def _seen_on(self, table: str, ticker: str) -> date | None:
        return self.today if self.periods[table][ticker] else None

    def _new_caps(self, ticker: str) -> Fetched:
        from credit_dagster.sources.yahoo import market_caps_mm

        last, first_priced = self._last("market_caps", ticker), self.issuers[ticker]["first_price_on"]
        prices = self.runner.warehouse.frame(_CLOSES_AND_SPLITS, ticker=ticker).set_index("date")
        if prices.empty or (last == NEVER and prices.index[0].date() > first_priced + _MONTH):
            # Its prices are from files that list no splits.
            start = first_priced if last == NEVER else last - timedelta(days=400)
            prices = on_the_basis_of(
                self.today, self.client.prices(self.symbols.get(ticker, ticker), start, self.today)
            )
        start = max(prices.index[0].date(), last - timedelta(days=400))
        counts = self.client.shares(self.symbols.get(ticker, ticker), start)
        ratio = self.issuers[ticker]["shares_per_receipt"]
        caps = market_caps_mm(prices, counts, self._listed_shares(ticker), ratio)
        caps = caps[caps.index > pd.Timestamp(last)]
        quoted_in = prices["Currency"].reindex(caps.index, method="ffill")
        per_major = [MINOR_UNITS[unit].per_major if unit in MINOR_UNITS else 1 for unit in quoted_in]
        columns = {
            "date": caps.index,
            "ticker": ticker,
            "CUR_MKT_CAP": caps.to_numpy() / per_major,
            "currency": [major_unit(unit) for unit in quoted_in],
        }
        return Fetched(pd.DataFrame(columns).assign(published=self._seen_on("market_caps", ticker)))

    def _listed_shares(self, ticker: str) -> float | None:
        """By Yahoo's own market cap. A foreign firm in New York may be priced in receipts, and needs it."""
        issuer, exchange = self.issuers[ticker], exchange_of(ticker)
        is_home_listing = exchange is not None and exchange.suffix != "IL"
        is_foreign, listed_shares = issuer["is_outside_us"], None
        with suppress(NotThere):
            profile = self.client.profile(self.symbols.get(ticker, ticker))
            is_foreign, listed_shares = is_foreign or profile.foreign_country, profile.listed_shares
        if not listed_shares and (issuer["shares_per_receipt"] or (is_foreign and not is_home_listing)):
            raise FeedError(
                "it may be a depositary receipt, and Yahoo gives no market cap to check its share count by"
            )
        return listed_shares

    def _new_statements(self, ticker: str) -> Fetched:
        """Only lines not seen before: a later restatement must not replace what was known at the time."""
        rows = self.client.statements(self.symbols.get(ticker, ticker)).reset_index(drop=True)
        seen, periods = (
            self.periods["statements"][ticker],
            list(zip(rows["period_end"].dt.date, rows["months"], strict=True)),
        )
        lines = [name for name in rows if name in BY_MNEMONIC]
        for line in lines:
            rows[line] = rows[line].mask([(*period, line) in seen for period in periods])
        new = rows.dropna(subset=lines, how="all")
        return Fetched(new.assign(ticker=ticker, published=self._seen_on("statements", ticker)))
