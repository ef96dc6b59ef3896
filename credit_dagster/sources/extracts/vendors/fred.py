"""FRED's downloads, in which each column is a series, whatever it is called."""

from dataclasses import replace

from credit_dagster.sources.extracts.cells.vocabulary import field_of
from credit_dagster.sources.extracts.layouts.columns import Block, Column
from credit_dagster.sources.extracts.notes import Notes


def plain_block(block: Block, notes: Notes) -> Block:
    if "OBSERVATION_DATE" not in block.labels or block.securities is not None:
        return block
    return replace(block, columns=[_as_a_series(column) for column in block.columns])


def _as_a_series(column: Column) -> Column:
    """A formula's name, such as DGS10_DGS2, looks like a mnemonic."""
    is_taken_for_a_field = column.field and not field_of(column.field) and column.origin != "cells"
    if (column.security and not is_taken_for_a_field) or field_of(column.header):
        return column
    return replace(column, security=column.header, field="VALUE", origin="cells")
