"""Compustat's fundamentals and prices."""

from dataclasses import replace

import numpy as np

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
            table = table.leaving_out(~is_standard)
    return _prices(table) if table.first_of("PRCCD PRCCM") else _statements(table)


def _statements(table: Table) -> Table:
    items = " ".join(_ITEMS.values()).split()
    suffix = "Q" if any(f"{item}Q" in table for item in items) else ""
    if not any(item + suffix in table for item in items):
        return table
    lines = {line: " ".join(item + suffix for item in each.split()) for line, each in _ITEMS.items()}
    table = table.renamed(lines | {"PERIOD_END": "DATE", "PUBLISHED": "RDQ", "CURRENCY": f"CURCD{suffix}"})
    quarter = table.numbers("FQTR")
    table = table.with_columns(
        MONTHS=np.full(len(quarter), 3 if suffix else 12),
        ends_year=np.where(np.isnan(quarter), np.nan, quarter == 4),
    )
    return replace(table, units=dict.fromkeys(lines, Units("millions")))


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
