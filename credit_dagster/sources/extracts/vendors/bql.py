"""Bloomberg's BQL, whose money is in dollars unless the user has divided it."""

from dataclasses import replace

from credit_dagster.sources.extracts.cells.numbers import parse_numbers
from credit_dagster.sources.extracts.cells.units import LARGEST_MM, Units
from credit_dagster.sources.extracts.cells.vocabulary import USES
from credit_dagster.sources.extracts.layouts.columns import Block
from credit_dagster.sources.extracts.notes import Notes


def plain_block(block: Block, notes: Notes) -> Block:
    if block.securities is None or "ID" not in block.labels:
        return block
    of_money = ("raw.statements", "raw.market_caps")
    money = [c.cells for c in block.columns if c.field in USES and USES[c.field].table in of_money]
    is_in_dollars = any((parse_numbers(cells, ".").values > LARGEST_MM).any() for cells in money)
    return replace(block, units=Units("units")) if is_in_dollars else block
