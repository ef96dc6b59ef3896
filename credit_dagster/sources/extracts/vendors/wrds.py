"""Extracts from CRSP and Compustat, turned into the plain layouts."""

from dataclasses import replace

import numpy as np
import pandas as pd

from credit_dagster.arrays import Array
from credit_dagster.sources.extracts.cells.dates import day_comes_first, parse_dates
from credit_dagster.sources.extracts.cells.numbers import decimal_mark, parse_numbers
from credit_dagster.sources.extracts.cells.vocabulary import ROLES
from credit_dagster.sources.extracts.layouts.columns import Units
from credit_dagster.sources.extracts.layouts.tables import Records
from credit_dagster.sources.extracts.layouts.value_tables import ENDS_YEAR
from credit_dagster.sources.extracts.notes import Notes
from credit_dagster.statement_lines import LINES

_COMPUSTAT_LINES = {
    **{line.mnemonic: line.compustat for line in LINES if line.compustat},
    "BS_TOT_EQY": "SEQ",
    "TOT_COMMON_EQY": "CEQ",
    "CUR_MKT_CAP": "MKVALT",
    "CURRENCY": "CURCD",
}
"""The annual items. The quarterly ones end in Q."""
_STANDARD_VIEW = {"INDFMT": "INDL", "DATAFMT": "STD", "CONSOL": "C"}
_LEAST_SPLIT = np.log(1.2)


def as_plain(records: Records, notes: Notes) -> Records:
    is_crsp = _find(records, "DLYPRC MTHPRC DLYCLOSE") or {"PERMNO", "PRC"} <= records.columns.keys()
    if not is_crsp and records.headers.get("DATE", "").upper() != "DATADATE":
        return records
    amounts = (cells for name, cells in records.columns.items() if name not in ROLES)
    records = replace(records, mark=decimal_mark(amounts, records.sheet.delimiter, notes))
    if is_crsp:
        return _crsp(records, notes)
    records = _standard_view(_named_by(records, "GVKEY"), notes)
    return _compustat_prices(records) if _find(records, "PRCCD PRCCM") else _compustat_statements(records)


def _find(records: Records, names: str) -> str | None:
    return next((name for name in names.split() if name in records.columns), None)


def _numbers(records: Records, names: str) -> Array:
    """NaN throughout if there is no such column."""
    name = _find(records, names)
    return (
        parse_numbers(records.columns[name], records.mark).values
        if name
        else np.full(len(records.rows), np.nan)
    )


def _renamed(records: Records, names: dict[str, str]) -> Records:
    """Each new name goes to the first of its old ones that is there."""
    new_name = {old: new for new, olds in names.items() if (old := _find(records, olds))}
    return replace(
        records,
        columns={new_name.get(name, name): cells for name, cells in records.columns.items()},
        headers={new_name.get(name, name): header for name, header in records.headers.items()},
    )


def _with(records: Records, name: str, values: Array) -> Records:
    """With a computed column. A close that is no number stays as written, to be reported."""
    cells = values.astype(object)
    cells[pd.isna(values)] = ""
    if name == "PX_LAST":
        is_bad = parse_numbers(records.columns[name], records.mark).bad
        cells[is_bad] = records.columns[name][is_bad]
    return replace(records, columns=records.columns | {name: cells}, headers={name: name} | records.headers)


def _named_by(records: Records, identifier: str) -> Records:
    """With no tickers, the vendor's number names the security, and an alias can map it."""
    if "SECURITY" in records.columns or identifier not in records.columns:
        return records
    return _with(records, "SECURITY", f"{identifier} " + records.texts(identifier))


def _standard_view(records: Records, notes: Notes) -> Records:
    for name, standard in _STANDARD_VIEW.items():
        is_standard = np.isin(records.texts(name), [standard, ""])
        if not is_standard.all():
            notes.warn(f"rows whose {name.lower()} is not {standard} were left out.")
            records = records.where(is_standard)
    return records


def _compustat_statements(records: Records) -> Records:
    names = " ".join(_COMPUSTAT_LINES.values()).replace("CURCD", "").split()
    is_quarterly = any(f"{name}Q" in records.columns for name in names)
    if not is_quarterly and not any(name in records.columns for name in names):
        return records
    suffix = "Q" if is_quarterly else ""
    lines = {new: " ".join(old + suffix for old in olds.split()) for new, olds in _COMPUSTAT_LINES.items()}
    records = _renamed(records, lines | {"PERIOD_END": "DATE", "PUBLISHED": "RDQ"})
    records = _with(records, "MONTHS", np.full(len(records.rows), 3 if is_quarterly else 12))
    if "FQTR" in records.columns:
        quarter = _numbers(records, "FQTR")
        ends_year = np.where(np.isnan(quarter), np.nan, quarter == 4)
        records = replace(records, columns=records.columns | {ENDS_YEAR: ends_year})
    return replace(records, units=Units("millions"))


def _compustat_prices(records: Records) -> Records:
    """Its closes are as traded, beside a cumulative factor for splits and another for dividends."""
    splits = np.nan_to_num(_numbers(records, "AJEXDI AJEXM"), nan=1.0)
    splits[splits == 0] = 1.0
    traded, dividends = _numbers(records, "PRCCD PRCCM"), _numbers(records, "TRFD TRFM")
    volume, shares = _numbers(records, "CSHTRD"), _numbers(records, "CSHOC")
    records = _renamed(
        records, {"PX_LAST": "PRCCD PRCCM", "PX_VOLUME": "CSHTRD", "CURRENCY": "CURCDD CURCDM"}
    )
    records = _with(records, "PX_LAST", traded / splits)
    records = _with(records, "PX_VOLUME", volume * splits)
    records = _with(records, "TOT_RETURN_INDEX_GROSS_DVDS", traded / splits * dividends)
    return _with(records, "CUR_MKT_CAP", traded * shares / 1e6)


def _crsp(records: Records, notes: Notes) -> Records:
    """Its closes are as traded, and negative where they are the middle of the bid and the ask."""
    records.require(notes, "a CRSP extract", DATE="date")
    records = _named_by(records, "PERMNO")
    days = parse_dates(records.columns["DATE"], day_comes_first([records.columns["DATE"]], notes))
    traded = np.abs(_numbers(records, "DLYPRC MTHPRC PRC DLYCLOSE"))
    rows = pd.DataFrame(
        {
            "share": records.texts("PERMNO" if "PERMNO" in records.columns else "SECURITY"),
            "ticker": records.texts("SECURITY"),
            "date": days,
            "traded": np.where(traded > 0, traded, np.nan),
            "factor": _numbers(records, "DLYCUMFACPR MTHCUMFACPR CFACPR"),
            "total": _log_return(_numbers(records, "DLYRET MTHRET RET")),
            "price": _log_return(_numbers(records, "DLYRETX MTHRETX RETX")),
        }
    ).sort_values(["share", "date"])
    if rows[["factor", "total", "price"]].isna().all(axis=None):
        notes.warn("it has no returns and no adjustment factor, so its prices are not adjusted for splits.")
    splits = _later_splits(rows).sort_index().to_numpy()
    rows["close"] = rows["traded"] / splits[rows.index]
    volume = _numbers(records, "DLYVOL")
    cap = _numbers(records, "DLYCAP MTHCAP")
    cap = np.where(np.isnan(cap), traded * _numbers(records, "SHROUT"), cap)
    records = _renamed(
        records,
        {
            "PX_LAST": "DLYPRC MTHPRC PRC DLYCLOSE",
            "PX_VOLUME": "DLYVOL",
            "CUR_MKT_CAP": "DLYCAP MTHCAP SHROUT",
            "TOT_RETURN_INDEX_GROSS_DVDS": "DLYRET MTHRET RET",
        },
    )
    for name, values in {
        "SECURITY": _latest_tickers(rows).sort_index().to_numpy(object),
        "PX_LAST": traded / splits,
        "PX_VOLUME": volume * splits,
        "CUR_MKT_CAP": cap,
        "TOT_RETURN_INDEX_GROSS_DVDS": _total_return_index(rows).sort_index().to_numpy(),
    }.items():
        records = _with(records, name, values)
    return replace(records, column_units={"CUR_MKT_CAP": Units("thousands")})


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
