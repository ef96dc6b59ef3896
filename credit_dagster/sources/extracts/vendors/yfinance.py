"""Statements saved from yfinance, which are in dollars and do not say so."""

from dataclasses import replace

from credit_dagster.sources.extracts.cells.units import Units
from credit_dagster.sources.extracts.layouts.columns import Block
from credit_dagster.sources.extracts.notes import Notes

_OWN_LINES = {
    *("STOCKHOLDERS_EQUITY", "ORDINARY_SHARES_NUMBER", "TOTAL_LIABILITIES_NET_MINORITY_INTEREST"),
    *("NORMALIZED_EBITDA", "NET_INCOME_COMMON_STOCKHOLDERS", "TAX_EFFECT_OF_UNUSUAL_ITEMS"),
}


def plain_block(block: Block, notes: Notes) -> Block:
    is_own = block.securities is None and "" in block.labels and _OWN_LINES.intersection(block.labels)
    return replace(block, units=block.units | Units("units")) if is_own else block
