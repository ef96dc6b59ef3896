"""Stooq's downloads."""

from credit_dagster.sources.extracts.layouts.tables import Table


def plain_table(table: Table) -> Table:
    return table.renamed({"PX_VOLUME": "VOL"}) if table.headers.get("VOL") == "<VOL>" else table
