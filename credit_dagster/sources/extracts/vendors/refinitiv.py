"""Refinitiv's price histories."""

from dataclasses import replace

from credit_dagster.sources.extracts.layouts.columns import Block
from credit_dagster.sources.extracts.notes import Notes


def plain_block(block: Block, notes: Notes) -> Block:
    if "EXCHANGE_DATE" not in block.labels:  # Its word, for what trades on an exchange.
        return block
    return replace(block, columns=[replace(column, kind="equity") for column in block.columns])
