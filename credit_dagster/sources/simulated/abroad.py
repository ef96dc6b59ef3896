"""Some of a simulated inbox's issuers, moved to other exchanges and currencies."""

from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from credit_dagster import trading_days
from credit_dagster.arrays import TRADING_DAYS
from credit_dagster.currencies import MINOR_UNITS, SHORT_RATES, USD, major_unit
from credit_dagster.exchanges import EXCHANGES
from credit_dagster.securities import EUROPEAN_CDS_INDEX

_FIRST_PER_EURO = {USD: 1.15, "GBP": 0.87, "JPY": 128.0}
_SHORT_RATE_PERCENT = {"EUR": -0.3, "GBP": 0.7}
"""The yen has none, so that the dollar's stands in."""
_CURRENCY_VOL = 0.08
_NOT_MONEY = ["ticker", "period_end", "published", "months", "BS_SH_OUT", "currency"]


class Listing(NamedTuple):
    suffix: str
    statement_currency: str


def move_abroad(folder: Path, listings: Mapping[str, Listing], seed: int = 0) -> None:
    """Each firm's simulated figures become those in its statement currency, and its ticker gains a suffix."""
    days = pd.DatetimeIndex(pd.read_csv(folder / "yahoo/SPY.csv")["Date"])
    per_euro = _write_rates(folder, days, np.random.default_rng(seed))
    for ticker, listing in listings.items():
        _move_prices(folder, ticker, listing, per_euro)
    new_names = {ticker: f"{ticker}.{listing.suffix}" for ticker, listing in listings.items()}
    for path in [*folder.glob("*.csv"), *folder.glob("bloomberg/*.csv")]:
        rows = pd.read_csv(path, dtype={"ticker": str})
        if path.name == "rating_changes.csv":
            codes = {t: EXCHANGES[listing.suffix].bloomberg[:2] for t, listing in listings.items()}
            rows = rows.replace({f"{t} US Equity": f"{t} {code} Equity" for t, code in codes.items()})
        else:
            rows = _restated(rows, path.name, listings).replace({"ticker": new_names})
        rows.to_csv(path, index=False)
    index = pd.read_csv(folder / "bloomberg/cdx_ig.csv")
    index = index.assign(ticker=EUROPEAN_CDS_INDEX, cds_spread_bp=(0.9 * index["cds_spread_bp"]).round(3))
    index.to_csv(folder / "bloomberg/itraxx_europe.csv", index=False)


def _write_rates(folder: Path, days: pd.DatetimeIndex, rng: np.random.Generator) -> pd.DataFrame:
    steps = rng.normal(0, _CURRENCY_VOL / np.sqrt(TRADING_DAYS), (len(days), len(_FIRST_PER_EURO)))
    rates = np.array(list(_FIRST_PER_EURO.values())) * np.exp(steps.cumsum(axis=0))
    per_euro = pd.DataFrame(rates.round(4), days.rename("Date"), list(_FIRST_PER_EURO))
    (folder / "ecb").mkdir(exist_ok=True)
    per_euro.to_csv(folder / "ecb/eurofxref-hist.csv")
    months = pd.date_range(days[0] - pd.Timedelta(days=100), days[-1], freq="MS", name="observation_date")
    for currency, percent in _SHORT_RATE_PERCENT.items():
        series = next(name for name, its_currency in SHORT_RATES.items() if its_currency == currency)
        values = percent + rng.normal(0, 0.03, len(months)).cumsum()
        pd.Series(values.round(3), months, name=series).to_csv(folder / f"fred/{series}.csv")
    return per_euro.assign(EUR=1.0)


def _size(currency: str) -> float:
    """A firm keeps about its size in dollars."""
    return _FIRST_PER_EURO.get(currency, 1.0) / _FIRST_PER_EURO[USD]


def _move_prices(folder: Path, ticker: str, listing: Listing, per_euro: pd.DataFrame) -> None:
    path, exchange = folder / f"yahoo/{ticker}.csv", EXCHANGES[listing.suffix]
    prices = pd.read_csv(path, index_col="Date", parse_dates=True)
    per_major = MINOR_UNITS[exchange.currency].per_major if exchange.currency in MINOR_UNITS else 1
    rate = per_major * per_euro[major_unit(exchange.currency)] / per_euro[listing.statement_currency]
    for column in ("Close", "Adj Close"):
        prices[column] = (prices[column] * _size(listing.statement_currency) * rate).round(6)
    open_days = trading_days.sessions()[trading_days.is_open_too(exchange.calendar)]
    path.unlink()
    prices[prices.index.isin(open_days)].to_csv(path.with_name(f"{ticker}.{listing.suffix}.csv"))


def _restated(rows: pd.DataFrame, file_name: str, listings: Mapping[str, Listing]) -> pd.DataFrame:
    currency = (
        rows["ticker"].map({t: listing.statement_currency for t, listing in listings.items()}).fillna(USD)
    )
    if file_name in ("fundamentals.csv", "exposures.csv"):
        amounts = ["amount"] if file_name == "exposures.csv" else rows.columns.difference(_NOT_MONEY)
        rows[amounts] = rows[amounts].mul(currency.map(_size), axis=0).round(3)
        return rows.assign(currency=currency)
    if file_name == "issuers.csv":
        exchanges = [EXCHANGES[listings[t].suffix] if t in listings else None for t in rows["ticker"]]
        return rows.assign(
            country=[exchange.country if exchange else "US" for exchange in exchanges],
            currency=[exchange.currency if exchange else USD for exchange in exchanges],
        )
    return rows
