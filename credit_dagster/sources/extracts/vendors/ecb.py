"""The ECB's reference rates: a column for each currency, in units per euro."""

import re

import numpy as np

from credit_dagster.currencies import CODES, USD
from credit_dagster.sources.extracts.cells.numbers import parse_numbers
from credit_dagster.sources.extracts.cells.sheets import Sheet
from credit_dagster.sources.extracts.cells.vocabulary import key


def plain_sheet(sheet: Sheet) -> Sheet:
    """Its dollar column tells it from a table of rates against another currency, or of shares."""
    top = next((r for r, row in enumerate(sheet.cells[:12]) if {"DATE", USD} <= set(map(key, row))), None)
    if top is None:
        return sheet
    codes = {c: key(cell) for c, cell in enumerate(sheet.cells[top]) if re.fullmatch("[A-Z]{3}", key(cell))}
    if "EUR" in codes.values() or 2 * len(CODES.intersection(codes.values())) <= len(codes):
        return sheet
    cells = sheet.cells[top + 1 :, next(c for c in codes if codes[c] == USD)]
    dollars = np.fmin(parse_numbers(cells, ".").values, parse_numbers(cells, ",").values)
    dollars = dollars[~np.isnan(dollars)]
    if (dollars != 1).any() and np.mean((dollars >= 0.7) & (dollars < 1.8)) > 0.7:
        sheet.cells[top, list(codes)] = [f"EUR{code} ECB" for code in codes.values()]
    return sheet
