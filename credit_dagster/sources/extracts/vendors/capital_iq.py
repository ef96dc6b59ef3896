"""Capital IQ's financials, whose title has the listing in it and whose periods are each one cell of several lines."""

import re

import numpy as np

from credit_dagster.sources.extracts.cells.dates import looks_like_date
from credit_dagster.sources.extracts.cells.numbers import text
from credit_dagster.sources.extracts.cells.sheets import Sheet

_LISTING = re.compile(r"\((?:NYSE\w*|Nasdaq\w*|AMEX|ARCA|BATS|OTC\w*): ?([A-Z][A-Z0-9.]*)\)", re.IGNORECASE)
_PERIOD = re.compile(r"(.*?) ?([A-Z][a-z]{2}-\d\d-\d{4})[AE]?")


def plain_sheet(sheet: Sheet) -> Sheet:
    """As Bloomberg's FA has it: the security in the title, and a row of period ends under a row of their labels."""
    cells = sheet.cells
    title = next((at for at, cell in np.ndenumerate(cells[:15, :3]) if _LISTING.search(str(cell))), None)
    if title is None:
        return sheet
    cells[title] = _LISTING.sub(lambda match: f"({match[1].upper()} US)", str(cells[title]))
    for row in range(title[0] + 1, min(len(cells), 20)):
        periods = {c: match for c, cell in enumerate(cells[row]) if (match := _PERIOD.fullmatch(text(cell)))}
        has_dates = periods or any(map(looks_like_date, cells[row, title[1] + 1 :]))
        if has_dates and re.fullmatch(
            r"|.*(as of:?|ending|ended)", text(cells[row, title[1]]), re.IGNORECASE
        ):
            lengths = {
                found[1]
                for match in periods.values()
                if (found := re.search(r"(\d+) months", match[1])) and "LTM" not in match[1]
            }
            cells[row, title[1]] = f"{lengths.pop()} Months Ending" if len(lengths) == 1 else "Period Ending"
            for c, match in periods.items():
                cells[row - 1, c], cells[row, c] = match[1] + " estimate" * match[0].endswith("E"), match[2]
            break
    return sheet
