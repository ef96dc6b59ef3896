"""CRSP's daily and monthly stock files, in either format."""

from dataclasses import replace

import numpy as np
import pandas as pd

from credit_dagster.arrays import Array
from credit_dagster.sources.extracts.cells.units import Units
from credit_dagster.sources.extracts.layouts.tables import Table

_LEAST_SPLIT = np.log(1.2)


def plain_table(table: Table) -> Table:
    """Its closes are as traded, and negative where they are the middle of the bid and the ask."""
    if not (table.first_of("DLYPRC MTHPRC DLYCLOSE") or ("PERMNO" in table and "PRC" in table)):
        return table
    table.require("a CRSP extract", DATE="date")
    table = table.named_by("PERMNO").renamed({"PX_LAST": "DLYPRC MTHPRC PRC DLYCLOSE", "PX_VOLUME": "DLYVOL"})
    traded = np.abs(table.numbers("PX_LAST"))
    rows = pd.DataFrame(
        {
            "share": table.texts(table.first_of("PERMNO SECURITY")),
            "ticker": table.texts("SECURITY"),
            "date": table.dates("DATE"),
            "traded": np.where(traded > 0, traded, np.nan),
            "factor": table.numbers("DLYCUMFACPR MTHCUMFACPR CFACPR"),
            "total": _log_return(table.numbers("DLYRET MTHRET RET")),
            "price": _log_return(table.numbers("DLYRETX MTHRETX RETX")),
        }
    ).sort_values(["share", "date"])
    if rows[["factor", "total", "price"]].isna().all(axis=None):
        reason = "it has no returns and no adjustment factor, so its prices are not adjusted for splits."
        table.notes.warn(reason)
    splits = _later_splits(rows).sort_index().to_numpy()
    rows["close"] = rows["traded"] / splits[rows.index]
    cap = table.numbers("DLYCAP MTHCAP")
    cap = _of_all_classes(table, np.where(np.isnan(cap), traded * table.numbers("SHROUT"), cap))
    table = table.with_columns(
        SECURITY=_latest_tickers(rows).sort_index().to_numpy(object),
        PX_LAST=traded / splits,
        PX_VOLUME=table.numbers("PX_VOLUME") * splits,
        CUR_MKT_CAP=cap,
        TOT_RETURN_INDEX_GROSS_DVDS=_total_return_index(rows).sort_index().to_numpy(),
    )
    return replace(table, kind="equity", units={"CUR_MKT_CAP": Units("thousands")})


def _of_all_classes(table: Table, caps: Array) -> Array:
    """CRSP counts each class of shares by itself. A firm's are those with one PERMCO."""
    if np.isnan(caps).all():
        return caps
    shares = table.texts(table.first_of("PERMNO SECURITY"))
    rows = pd.DataFrame(
        {"share": shares, "firm": table.texts("PERMCO"), "day": table.texts("DATE"), "cap": caps}
    )
    rows["firm"] = rows["firm"].mask(rows["firm"] == "", "share " + rows["share"])
    has_a_class = ~np.isin(table.texts(table.first_of("SHRCLS SHARECLASS")), ["", "NCS"])
    is_alone = rows.groupby("firm")["share"].transform("nunique") == 1
    if "PERMCO" not in table or (has_a_class & is_alone).any():
        reason = "a market cap here may be that of one class of shares. Export all classes, with PERMCO."
        table.notes.warn(reason)
    totals = rows.drop_duplicates(["share", "day"]).groupby(["firm", "day"])["cap"].sum(skipna=False)
    return rows.join(totals.rename("total"), on=["firm", "day"])["total"].to_numpy()


def _log_return(returns: Array) -> Array:
    """CRSP writes -66, -77, -88 and -99 for unknown ones."""
    return np.log1p(np.where(returns > -1, returns, np.nan))


def _step(rows: pd.DataFrame, column: str) -> pd.Series:
    """The log change since the share's last known value."""
    known = np.log(rows[column].dropna())
    return known.groupby(rows["share"]).diff().reindex(rows.index)


def _later_splits(rows: pd.DataFrame) -> pd.Series:
    """Today's shares for each share of a row's day: from the factor, or from where the return and the price part."""
    by_share = rows["share"]
    factor = rows["factor"].where(rows["factor"] > 0).groupby(by_share).ffill()
    gap = rows["price"].fillna(rows["total"]) - _step(rows, "traded")
    days_apart = rows["date"].groupby(by_share).diff().dt.days
    is_next_period = days_apart <= days_apart.groupby(by_share).transform("median") + 5
    split = gap.where((gap.abs() > _LEAST_SPLIT) & is_next_period, 0.0)
    from_returns = np.exp(split.groupby(by_share).transform("sum") - split.groupby(by_share).cumsum())
    return (factor / factor.groupby(by_share).transform("last")).fillna(from_returns)


def _total_return_index(rows: pd.DataFrame) -> pd.Series:
    """It starts at the first close. Where the file skips days, a return covers only the last, and the price serves."""
    by_share, step = rows["share"], _step(rows, "close")
    is_whole = (rows["total"] - step).abs() < _LEAST_SPLIT
    level = rows["total"].where(is_whole, step).fillna(0.0).groupby(by_share).cumsum()
    index = rows["close"].groupby(by_share).transform("first") * np.exp(level)
    has_returns = rows["total"].notna().groupby(by_share).transform("any")
    return index.where(has_returns & rows["close"].notna())


def _latest_tickers(rows: pd.DataFrame) -> pd.Series:
    """A share keeps its last ticker throughout. Of several with one ticker, only the last to trade keeps it."""
    shares = rows[rows["ticker"] != ""].groupby("share").agg(ticker=("ticker", "last"), last=("date", "max"))
    is_latest = shares["last"] == shares.groupby("ticker")["last"].transform("max")
    is_alone = is_latest.groupby(shares["ticker"]).transform("sum") == 1
    return rows["share"].map(shares["ticker"][is_latest & is_alone]).fillna("PERMNO " + rows["share"])
