"""Downloads what is new from FRED and Yahoo, into files under HOME/feeds that load like any other."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, timedelta
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from credit_dagster.engine.plan import Request
from credit_dagster.engine.runner import Runner
from credit_dagster.home import Home, write_atomically
from credit_dagster.ingest.files import ingest
from credit_dagster.sources.extracts.vocabulary import FRED_SERIES
from credit_dagster.sources.fred import MONTHLY, FredClient
from credit_dagster.sources.network import FeedError

if TYPE_CHECKING:
    from credit_dagster.sources.yahoo import YahooClient

OVERLAP = timedelta(days=14)
"""How far back a download looks for revisions and late dividends."""
GIVE_UP_AFTER = 3
"""Passing faults in a row after which the service is taken to be down."""
_IN_USE = "JOIN raw.files USING (file_id) WHERE in_use"
_ROWS_PER_FILE = 250_000


@dataclass
class _Download:
    """One pass over a service: its new rows, and a status for each item."""

    runner: Runner
    home: Home
    service: str
    statuses: list[dict[str, Any]] = field(default_factory=list)
    waiting: dict[str, list[pd.DataFrame]] = field(default_factory=lambda: defaultdict(list))
    faults_in_a_row: int = 0

    def attempt(self, ticker: str, part: str, fetch: Callable[[], pd.DataFrame]) -> None:
        status: dict[str, Any] = {
            "ticker": ticker,
            "part": part,
            "status": "ok",
            "new_rows": 0,
            "message": None,
        }
        try:
            if self.faults_in_a_row >= GIVE_UP_AFTER:
                raise FeedError("not tried, since the service seems to be down", transient=True)
            rows = fetch()
            status["new_rows"], self.faults_in_a_row = len(rows), 0
            if len(rows):
                self.waiting[ticker if self.service == "fred" else part].append(rows)
        except FeedError as error:
            status |= {"status": "unavailable" if error.transient else "failed", "message": str(error)}
            self.faults_in_a_row = self.faults_in_a_row + 1 if error.transient else 0
        self.statuses.append(status | {"checked_at": datetime.now(UTC).replace(tzinfo=None)})
        if sum(len(rows) for rows in self.waiting["prices"]) > _ROWS_PER_FILE:
            self.write()

    def write(self) -> None:
        stamp = f"{datetime.now(UTC):%Y%m%dT%H%M%S%f}"
        for name, parts in self.waiting.items():
            if parts:
                write_atomically(
                    self.home.feeds / self.service / f"{name}-{stamp}.csv",
                    pd.concat(parts).to_csv(index=False),
                )
        self.waiting.clear()

    def finish(self) -> bool:
        """Store the files and the statuses. Returns whether trying again might fetch more."""
        self.write()
        with self.runner.warehouse.transaction():
            self.runner.warehouse.replace(f"feeds.{self.service}", pd.DataFrame(self.statuses))
        return any(status["status"] == "unavailable" for status in self.statuses)


def _history_start(runner: Runner) -> date:
    start = runner.record.last_finished - timedelta(days=round(365.25 * runner.settings.feeds.history_years))
    return max(
        min(start, span[0]) if (span := runner.record.span()) else start, runner.settings.data.first_day
    )


def download_fred(runner: Runner, home: Home, client: FredClient) -> bool:
    """Fetch each series from a little before its last stored value."""
    ingest(runner, home)
    download = _Download(runner, home, "fred")
    for series in FRED_SERIES:
        download.attempt(series, "values", partial(_new_observations, runner, client, series))
    return download.finish()


def _new_observations(runner: Runner, client: FredClient, series: str) -> pd.DataFrame:
    stored = runner.warehouse.frame(
        "SELECT date, arg_max(value, (coalesce(published, date), precedence)) AS value, max(published) AS published "
        f"FROM raw.macro {_IN_USE} AND ticker = $series GROUP BY date ORDER BY date",
        series=series,
    ).set_index("date")
    start = _history_start(runner) - timedelta(days=3 * 366)  # The rating model reads three years of VIX.
    if len(stored) and stored.index[0].date() <= _history_start(runner) + OVERLAP:
        start = stored.index[-1].date() - (timedelta(days=400) if series in MONTHLY else OVERLAP)
    released = stored["published"].max()
    fetched = client.observations(series, start, None if pd.isna(released) else released.date())
    known = stored["value"].reindex(fetched["date"]).to_numpy()
    new = fetched.assign(is_revised=np.isfinite(known))[fetched["value"].to_numpy() != known]
    if series in MONTHLY:  # A revision counts from the day that it was seen, and leaves the past as it was.
        new.loc[new["is_revised"] & new["published"].isna(), "published"] = pd.Timestamp(date.today())
    columns = ["date", "published", "value"] if series in MONTHLY else ["date", "value"]
    return new[columns].rename(columns={"value": series})


def download_yahoo(runner: Runner, home: Home, client: "YahooClient") -> bool:
    """Fetch new prices for every issuer, and statements and market caps for those that have no others."""
    ingest(runner, home)
    runner.run(Request(only=["staging.issuers"]))
    warehouse, download = runner.warehouse, _Download(runner, home, "yahoo")
    stored = _Stored(runner)
    tickers = warehouse.frame("SELECT ticker FROM staging.issuers ORDER BY 1")["ticker"].tolist()
    for ticker in dict.fromkeys([runner.settings.data.market_ticker, *tickers]):
        fetch = _TickerFetch(runner, client, stored, ticker)
        download.attempt(ticker, "prices", fetch.new_prices)
        if ticker not in tickers or fetch.prices is None:
            continue
        if ticker not in stored.has_other["market_caps"]:
            download.attempt(ticker, "market_caps", fetch.new_market_caps)
        if ticker not in stored.has_other["statements"] and stored.statement_is_due(ticker):
            download.attempt(ticker, "statements", fetch.new_statements)
    return download.finish()


class _Stored:
    """What the warehouse already has from Yahoo, and for whom it has something better."""

    def __init__(self, runner: Runner) -> None:
        warehouse, self.today = runner.warehouse, runner.record.last_finished
        recent = warehouse.frame(
            f"""
            WITH yahoo AS NOT MATERIALIZED (FROM raw.prices {_IN_USE} AND vendor = 'yahoo'),
            moves AS (
                SELECT *, ln(value / lag(value) OVER (PARTITION BY ticker, field, file_id ORDER BY date)) AS move
                FROM yahoo JOIN (SELECT ticker, max(date) AS last FROM yahoo GROUP BY 1) USING (ticker)
                WHERE date >= last - {OVERLAP.days} AND field != 'PX_VOLUME'
            )
            SELECT ticker, date, arg_max(move, precedence) FILTER (field = 'PX_LAST') AS "Close",
                arg_max(move, precedence) FILTER (field = 'ADJ_CLOSE') AS "Adj Close"
            FROM moves GROUP BY ALL ORDER BY ALL
            """
        )
        self.returns = {
            ticker: rows.set_index("date").drop(columns="ticker") for ticker, rows in recent.groupby("ticker")
        }
        self.dates: dict[str, dict[str, set[Any]]] = {}
        self.has_other = {}
        for table in ("market_caps", "statements"):
            rows = f"FROM raw.{table} {_IN_USE}"
            own = f"SELECT ticker, list(DISTINCT (date, months)) {rows} AND vendor = 'yahoo' GROUP BY 1"
            self.dates[table] = defaultdict(
                set, {t: set(keys) for t, keys in warehouse.execute(own).fetchall()}
            )
            other = f"SELECT DISTINCT ticker {rows} AND vendor != 'yahoo' AND date > $day - 460"
            self.has_other[table] = {
                ticker for (ticker,) in warehouse.execute(other, day=self.today).fetchall()
            }

    def last(self, table: str, ticker: str) -> date | None:
        return max((day for day, _ in self.dates[table][ticker]), default=None)

    def statement_is_due(self, ticker: str) -> bool:
        last = self.last("statements", ticker)
        return last is None or (self.today - last).days > 105


@dataclass
class _TickerFetch:
    runner: Runner
    client: "YahooClient"
    stored: _Stored
    ticker: str
    prices: pd.DataFrame | None = None

    def new_prices(self) -> pd.DataFrame:
        """New days, after one stored day so that the first new return lies within this file.

        Yahoo rebases its history at each split and dividend, but returns within one download do
        not depend on the basis. So stored days are written again only from the first that differs.
        """
        known, last = self.stored.returns.get(self.ticker), self.runner.record.last_finished
        start = _history_start(self.runner) if known is None else known.index[0].date()
        if (
            self.ticker not in self.stored.has_other["market_caps"]
            and self.ticker != self.runner.settings.data.market_ticker
        ):
            last_cap = self.stored.last("market_caps", self.ticker)
            start = min(start, last_cap - timedelta(days=400) if last_cap else _history_start(self.runner))
        self.prices = self.client.prices(self.ticker, start, last)
        rows = self.prices.loc[: pd.Timestamp(last), ["Close", "Adj Close", "Volume"]]
        if known is not None:
            rows = rows.loc[known.index[0] :]
            moves = np.log(rows[known.columns]).diff()
            differs = ~np.isclose(moves, known.reindex(rows.index), rtol=0, atol=2e-6).all(axis=1)[1:]
            rows = rows.iloc[differs.argmax() :] if differs.any() else rows[rows.index > known.index[-1]]
        return rows.reset_index().assign(Ticker=self.ticker)

    def new_market_caps(self) -> pd.DataFrame:
        from credit_dagster.sources.yahoo import market_caps_mm

        assert self.prices is not None
        caps = market_caps_mm(self.prices, self.client.shares(self.ticker, self.prices.index[0].date()))
        after = pd.Timestamp(self.stored.last("market_caps", self.ticker) or "1900-01-01")
        caps = caps[(caps.index > after) & (caps.index <= pd.Timestamp(self.runner.record.last_finished))]
        return pd.DataFrame({"date": caps.index, "ticker": self.ticker, "CUR_MKT_CAP": caps.to_numpy()})

    def new_statements(self) -> pd.DataFrame:
        """Only periods not seen before: a later restatement must not replace what was known at the time."""
        rows, seen = self.client.statements(self.ticker), self.stored.dates["statements"][self.ticker]
        is_new = [
            (end.date(), months) not in seen
            for end, months in zip(rows["period_end"], rows["months"], strict=True)
        ]
        return rows.loc[is_new].assign(ticker=self.ticker)
