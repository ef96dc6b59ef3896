"""The ECB's reference rates: a column for each currency, in units per euro."""

import re

import numpy as np

from credit_dagster.currencies import CODES, USD
from credit_dagster.sources.extracts.cells.numbers import text
from credit_dagster.sources.extracts.cells.sheets import Sheet

_DOLLARS_PER_EURO = re.compile(r"0[.,][789]\d*|1[.,][0-7]\d*")


def plain_sheet(sheet: Sheet) -> Sheet:
    """Its dollar column tells it from a table of rates against another currency, or of shares."""
    if len(sheet.cells) < 2 or text(sheet.cells[0, 0]).upper() != "DATE":
        return sheet
    headers = [text(cell) for cell in sheet.cells[0, 1:]]
    named = [header for header in headers if header]
    is_of_currencies = (
        all(re.fullmatch("[A-Z]{3}", header) for header in named) and len(CODES & {*named}) > len(named) / 2
    )
    if USD not in named or "EUR" in named or not is_of_currencies:
        return sheet
    dollars = [text(cell) for cell in sheet.cells[1:, 1 + headers.index(USD)]]
    plausible = [bool(_DOLLARS_PER_EURO.fullmatch(rate)) for rate in dollars if rate]
    if len(set(dollars) - {"1", "1.0"}) == 0 or np.mean(plausible or [False]) < 0.9:
        return sheet
    sheet.cells[0, 1:] = [header and f"EUR{header} ECB" for header in headers]
    return sheet
