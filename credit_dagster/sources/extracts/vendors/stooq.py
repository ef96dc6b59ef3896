"""Stooq's downloads, whose closes are adjusted for dividends."""

from dataclasses import replace

from credit_dagster.sources.extracts.cells.names import has_stooqs_name
from credit_dagster.sources.extracts.layouts.columns import Block
from credit_dagster.sources.extracts.layouts.tables import Table
from credit_dagster.sources.extracts.notes import Notes


def plain_table(table: Table) -> Table:
    return table.renamed({"PX_VOLUME": "VOL"}) if table.headers.get("VOL") == "<VOL>" else table


def plain_block(block: Block, notes: Notes) -> Block:
    closes = [column for column in block.columns if column.field == "PX_LAST"]
    if not closes or "ADJ_CLOSE" in block.labels or closes[0].security.startswith("^"):
        return block
    if closes[0].header != "<CLOSE>" and not (closes[0].origin == "name" and has_stooqs_name(notes)):
        return block
    notes.warn(
        "Stooq's closes are adjusted for dividends. They serve for returns, but a past market cap that is made "
        "from them and a filed share count is too low, and is flagged."
    )
    adjusted = [replace(column, field="ADJ_CLOSE") for column in closes]
    return replace(block, columns=[*block.columns, *adjusted], vendor="stooq")
