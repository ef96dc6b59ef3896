"""Compustat's fundamentals and prices."""

from dataclasses import replace

import numpy as np
import pandas as pd

from credit_dagster.arrays import Array
from credit_dagster.sources.extracts.cells.units import Units
from credit_dagster.sources.extracts.layouts.tables import Table
from credit_dagster.statement_lines import LINES

_ITEMS = {line.mnemonic: line.compustat for line in LINES if line.compustat}
"""The annual ones. The quarterly ones end in Q."""
_ITEMS |= {"BS_TOT_EQY": "SEQ", "TOT_COMMON_EQY": "CEQ", "CUR_MKT_CAP": "MKVALT"}
_STANDARD_VIEW = {"INDFMT": "INDL", "DATAFMT": "STD", "CONSOL": "C"}


def plain_table(table: Table) -> Table:
    if table.headers.get("DATE", "").upper() != "DATADATE":
        return table
    table = replace(table.named_by("GVKEY"), kind="equity")
    for name, standard in _STANDARD_VIEW.items():
        if not (is_standard := np.isin(table.texts(name), [standard, ""])).all():
            table.notes.warn(f"rows whose {name.lower()} is not {standard} were left out.")
            table = table.passing_over(~is_standard)
    return _prices(table) if table.first_of("PRCCD PRCCM") else _statements(table)


def _statements(table: Table) -> Table:
    items = " ".join(_ITEMS.values()).split()
    suffix = "Q" if any(table.first_of(f"{item}Q {item}Y") for item in items) else ""
    if not (suffix or any(item in table for item in items)):
        return table
    lines = {line: " ".join(item + suffix for item in each.split()) for line, each in _ITEMS.items()}
    table = table.renamed(lines | {"PERIOD_END": "DATE", "PUBLISHED": "RDQ", "CURRENCY": f"CURCD{suffix}"})
    quarter = _fiscal_quarters(table)
    for line in (line for line in LINES if suffix and line.kind == "flow" and line.mnemonic not in table):
        if item := table.first_of(" ".join(f"{item}Y" for item in line.compustat.split())):
            table = table.with_columns(**{line.mnemonic: _differenced(table, item, quarter)})
    table = table.with_columns(
        MONTHS=np.full(len(quarter), 3 if suffix else 12),
        ends_year=np.where(np.isnan(quarter), np.nan, quarter == 4),
    )
    return replace(table, units=dict.fromkeys(lines, Units("millions")))


def _fiscal_quarters(table: Table) -> Array:
    labelled = pd.to_numeric(pd.Series(table.texts("DATAFQTR")).str[-1:], errors="coerce").to_numpy(float)
    return table.numbers("FQTR") if "FQTR" in table else labelled


def _differenced(table: Table, item: str, quarter: Array) -> Array:
    """Items that end in Y are for the year to date. A quarter needs the one before it."""
    month = table.dates("PERIOD_END").astype("datetime64[M]").astype(int)
    firms, to_date = table.texts("SECURITY"), table.numbers(item)
    known = dict(zip(zip(firms, month, strict=True), to_date, strict=True))
    before = np.array([known.get(key, np.nan) for key in zip(firms, month - 3, strict=True)])
    values = to_date - np.select([quarter == 1, quarter > 1], [0.0, before], np.nan)
    if (np.isnan(values) & ~np.isnan(to_date)).any():
        table.notes.warn(
            f"{item.lower()} is for the year to date, and is left out where fqtr or the quarter before is missing. "
            f"Export {item.lower()[:-1]}q."
        )
    return values


def _prices(table: Table) -> Table:
    """Its closes are as traded, beside a cumulative factor for splits and another for dividends."""
    table = table.renamed({"PX_LAST": "PRCCD PRCCM", "PX_VOLUME": "CSHTRD", "CURRENCY": "CURCDD CURCDM"})
    traded, splits = table.numbers("PX_LAST"), table.numbers("AJEXDI AJEXM")
    splits = np.where(splits > 0, splits, 1.0)
    return table.with_columns(
        PX_LAST=traded / splits,
        PX_VOLUME=table.numbers("PX_VOLUME") * splits,
        TOT_RETURN_INDEX_GROSS_DVDS=traded / splits * table.numbers("TRFD TRFM"),
        CUR_MKT_CAP=traded * table.numbers("CSHOC") / 1e6,
    )
