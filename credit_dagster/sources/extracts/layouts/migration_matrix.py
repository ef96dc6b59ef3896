"""A one-year rating migration matrix, by notch or by letter grade, in percent or fractions."""

from datetime import date
from functools import lru_cache

import numpy as np
import pandas as pd

from credit_dagster.models.scale import DEFAULT, state_of
from credit_dagster.sources.extracts.cells.numbers import decimal_mark, parse_numbers, text
from credit_dagster.sources.extracts.cells.sheets import Sheet
from credit_dagster.sources.extracts.notes import Notes

_GROUPS = {"CCC/C": 18, "CCC-C": 18, "CAA-C": 18, "CA-C": 20, "BAA": 9, "BA": 12}
_GROUPS |= {"DEFAULT": DEFAULT, "DEF": DEFAULT}
UNDATED = date(1900, 1, 1)


@lru_cache(maxsize=2**12)
def _state(cell: object) -> int | None:
    label = text(cell).upper()
    return _GROUPS.get(label.replace(" ", "")) or state_of(label)


def read_matrix(sheet: Sheet, notes: Notes) -> pd.DataFrame | None:
    """The rows of `raw.migration`, if the sheet is a matrix. Withdrawals are shared out over each row."""
    for top, header in enumerate(sheet.cells[:12, :40]):
        targets = {c: state for c, cell in enumerate(header) if (state := _state(cell))}
        if len(set(targets.values())) >= 5 and (left := min(targets)) > 0:
            labels = enumerate(sheet.cells[top + 1 : 60, left - 1], top + 1)
            origins = {r: state for r, label in labels if (state := _state(label))}
            if len(origins) >= 4:
                break
    else:
        return None
    if DEFAULT not in targets.values() or {*origins.values(), DEFAULT} != set(targets.values()):
        reason = "a migration matrix needs a column for each of its rows, and one for D."
        raise notes.refuse(reason, sheet.name, top + 1)
    if len(set(origins.values())) < len(origins) or len(set(targets.values())) < len(targets):
        raise notes.refuse("a rating appears twice in the migration matrix.", sheet.name, top + 1)
    sheet.used[np.ix_([top, *origins], [left - 1, *targets])] = True
    mark, rows = decimal_mark([sheet.cells[list(origins), left:].ravel()], sheet.delimiter, notes), []
    for r, origin in origins.items():
        numbers = parse_numbers(sheet.cells[r, list(targets)], mark)
        shares = np.nan_to_num(numbers.values)
        adds_up = 0.6 <= shares.sum() <= 1.02 or 60 <= shares.sum() <= 102
        if numbers.bad.any() or shares.min() < 0 or not adds_up:
            reason = "a matrix row must hold shares that add up to 100%, less withdrawals."
            raise notes.refuse(reason, sheet.name, r + 1)
        rows += [
            (origin, to, share / shares.sum(), r + 1)
            for to, share in zip(targets.values(), shares, strict=True)
        ]
    if (as_of := notes.hint_on(sheet.name).as_of) is None:
        reason = "the matrix has no date, so it is the prior for every day, even those in its own sample."
        notes.suggest(reason, notes.key_on(sheet.name, "as_of"))
    frame = pd.DataFrame(rows, columns=["from_state", "to_state", "probability", "row"])
    return frame.assign(date=as_of or UNDATED, sheet=sheet.name or None)
