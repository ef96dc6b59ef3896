"""A simulated market, written as an ordinary inbox with a desk's untidiness."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from credit_dagster.arrays import Array
from credit_dagster.models.scale import BBB, RATINGS
from credit_dagster.sources.simulated.market import SimulatedMarket

_AGENCIES = {"S&P": "LT Local Issuer Credit", "Fitch": "LT Issuer Default Rating"}


def _write(path: Path, columns: dict[str, Any] | pd.DataFrame) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    table = pa.table({name: pa.array(columns[name], from_pandas=True) for name in columns})
    pyarrow.csv.write_csv(table, path, pyarrow.csv.WriteOptions(quoting_style="none", quoting_header="none"))


def write_inbox(
    market: SimulatedMarket,
    folder: Path,
    seed: int = 0,
    daily_share: float = 0.3,
    cds_share: float = 0.7,
    statements: pd.DataFrame | None = None,
) -> None:
    """Write the plain layouts. `cds_share` of issuers have CDS, and `daily_share` of those are quoted daily.

    Without `statements`, each issuer has annual ones.
    """
    rng, days, count = np.random.default_rng(seed), market.days, len(market.tickers)
    # Yahoo's Close is rebased for every later split, while statements give the shares of their day.
    split_row = np.where(rng.random(count) < 0.2, rng.integers(0, len(days), count), 0)
    shares_mm = market.equity_value_mm[0] / rng.uniform(20, 150, count)
    for i, ticker in enumerate(market.tickers):
        rows = slice(market.last_row[i] + 1)
        close, level = market.equity_value_mm[rows, i] / shares_mm[i], market.total_return_level[rows, i]
        turnover = 0.007 * np.exp(
            0.08 * (market.notch[rows, i].clip(1, 20) - BBB) + rng.normal(0, 0.3, len(close))
        )
        _write_prices(
            folder, ticker, days[rows], close, level / level[-1] * close[-1], 1e6 * shares_mm[i] * turnover
        )
    _write_prices(folder, "SPY", days, market.market_level, market.market_level, np.full(len(days), 8e7))
    yields = 200 * np.expm1(market.rate / 2)
    series = {
        "DGS1": yields,
        "DGS5": yields,
        "DGS10": yields + 0.8,
        "DPRIME": yields + 3,
        "VIXCLS": market.vix,
    }
    for name, values in series.items():
        _write(folder / f"fred/{name}.csv", {"observation_date": days, name: values.round(2)})
    months = np.arange(days[0].astype("datetime64[M]") - 15, days[-1].astype("datetime64[M]"))
    cpi = 240 * np.exp(np.cumsum(rng.normal(0.002, 0.002, len(months))))
    _write(
        folder / "fred/CPIAUCSL.csv",
        {"observation_date": months.astype("datetime64[D]"), "CPIAUCSL": cpi.round(3)},
    )
    if statements is None:
        statements = pd.concat(_statements(market, shares_mm, split_row, rng))
    _write(folder / "bloomberg/fundamentals.csv", statements)
    _write(folder / "bloomberg/rating_changes.csv", pd.DataFrame(_rating_actions(market, rng)))
    if len(failed := np.flatnonzero(market.default_row < len(days))):
        events = {"ticker": np.array(market.tickers)[failed], "date": days[market.default_row[failed]]}
        _write(folder / "credit_events.csv", events | {"event": ["bankruptcy"] * len(failed)})
    row, issuer = np.nonzero(quote_days(market, rng, daily_share, cds_share))
    quotes = {
        "date": days[row],
        "ticker": np.array(market.tickers)[issuer],
        "cds_spread_bp": market.spread_bp[row, issuer].round(3),
    }
    _write(folder / "bloomberg/cds_5y.csv", quotes)
    _write(
        folder / "bloomberg/cdx_ig.csv",
        {"date": days, "ticker": ["CDX IG"] * len(days), "cds_spread_bp": index_spread(market).round(3)},
    )
    held = slice(0, None, 3)
    loans = {
        "amount": rng.integers(5, 60, count),
        "maturity": rng.integers(1, 9, count),
        "lgd": rng.choice([0.25, 0.45, 0.6], count),
    }
    _write(
        folder / "exposures.csv",
        {"ticker": market.tickers[held]} | {name: values[held] for name, values in loans.items()},
    )
    names = [
        f"Simulated {sector} {ticker[3:]}"
        for ticker, sector in zip(market.tickers, market.sectors, strict=True)
    ]
    _write(
        folder / "issuers.csv",
        {"ticker": market.tickers, "name": names, "sector": market.sectors, "country": ["US"] * count},
    )


def _write_prices(
    folder: Path, ticker: str, days: Array, close: Array, adjusted: Array, volume: Array
) -> None:
    prices = {"Close": close.round(6).clip(1e-6), "Adj Close": adjusted.round(6).clip(1e-6)}
    _write(folder / f"yahoo/{ticker}.csv", {"Date": days, **prices, "Volume": volume.astype(np.int64)})


def quote_days(
    market: SimulatedMarket, rng: np.random.Generator, daily_share: float, cds_share: float
) -> Array:
    """The days on which each issuer's CDS is quoted: daily, every 21 days, or never."""
    rows, count = np.arange(len(market.days))[:, None], len(market.tickers)
    place = rng.permutation(count) / count
    due = (place < cds_share * daily_share) | ((rows + rng.integers(0, 21, count)) % 21 == 0)
    return due & (place < cds_share) & market.listed & (rows < market.default_row)


def index_spread(market: SimulatedMarket) -> Array:
    """The mean spread of the better half. It suffers no defaults, so its seller earns its spread for nothing."""
    better = market.notch[0] <= np.median(market.notch[0])
    return np.minimum(market.spread_bp[:, better], 1000).mean(axis=1)


def _statements(
    market: SimulatedMarket, shares_mm: Array, split_row: Array, rng: np.random.Generator
) -> Iterator[pd.DataFrame]:
    """Annual reports. Some are filed late, some have no publication date, and some have blank lines."""
    count, years = len(market.tickers), market.days[[0, -1]].astype("datetime64[Y]")
    book = market.debt_mm[0] * 1.3 + 0.35 * market.equity_value_mm[0]
    turnover, strength = rng.uniform(0.4, 1.3, count), rng.normal(0, 0.25, count)
    for period_end in np.arange(years[0], years[1] + 1).astype("datetime64[D]") - 1:
        is_opening = period_end < market.days[0]
        row = max(int(np.searchsorted(market.days, period_end, "right")) - 1, 0)
        period_end = market.days[0] if is_opening else period_end
        notch, debt = market.notch[row].clip(1, 20), market.debt_mm[row]
        interest = debt * (0.04 + 0.002 * (notch - BBB)) * rng.uniform(0.9, 1.1, count)
        lag = np.where(rng.random(count) < 0.08, rng.integers(110, 200, count), rng.integers(30, 70, count))
        assets = book * debt / market.debt_mm[0]
        frame = pd.DataFrame(
            {
                "ticker": market.tickers,
                "period_end": str(period_end),
                "published": np.where(
                    (lag < 90) & (rng.random(count) < 0.04), "", (period_end + lag).astype(str)
                ),
                "months": 12,
                "BS_ST_BORROW": 0.1 * debt,
                "BS_LT_BORROW": 0.9 * debt,
                "BS_TOT_ASSET": assets,
                "TOTAL_EQUITY": 0.8 * assets - debt * np.exp(0.05 * (notch - market.notch[0])),
                "EBIT": interest
                * (8 * np.exp(-0.2 * (notch - BBB) + strength + rng.normal(0, 0.15, count)) - 1),
                "IS_INT_EXPENSE": np.where(rng.random(count) < 0.03, np.nan, interest),
                "SALES_REV_TURN": assets * turnover * rng.uniform(0.95, 1.05, count),
                "CUR_MKT_CAP": market.equity_value_mm[row],
                "BS_SH_OUT": np.where(row < split_row, shares_mm / 2, shares_mm),
            }
        )
        yield frame[period_end + lag <= market.days[market.last_row]].round(3)


def _rating_actions(market: SimulatedMarket, rng: np.random.Generator) -> Iterator[dict[str, str]]:
    """Each agency looks about twice a year, with an opinion of its own, and moves only on a clear gap."""
    for i, ticker in enumerate(market.tickers):
        for agency, kind in _AGENCIES.items():
            opinion, state = rng.normal(0, 0.4), 0
            end = min(market.last_row[i] + 1, market.default_row[i])
            looks = [
                0,
                *np.flatnonzero(rng.random(end) < 1 / 120),
                *[market.default_row[i]] * int(end == market.default_row[i]),
            ]
            for row in dict.fromkeys(looks):
                view = 21 if row == market.default_row[i] else np.clip(market.notch[row, i] + opinion, 1, 20)
                if abs(view - state) > 0.9:
                    yield {
                        "Date": str(market.days[row]),
                        "Rating Type": kind,
                        "Agency": agency,
                        "Curr Rtg": RATINGS[round(view) - 1],
                        "Last Rtg": RATINGS[state - 1] if state else "",
                        "Security Name": f"{ticker} US Equity",
                    }
                    state = round(view)
