"""`credit export`: a table as CSV, Parquet or Excel, in which text never becomes a formula."""

from pathlib import Path
from typing import Any

import pandas as pd

from credit_dagster.errors import CreditError
from credit_dagster.text.plain_text import spreadsheet_text

EXCEL_ROWS = 1_048_575


def export_frame(frame: pd.DataFrame, file: Path, simulated: bool = False) -> None:
    """Write in the format that the file's suffix names. Simulated data gets a column that says so."""
    suffix, frame = file.suffix.lower(), frame.assign(is_simulated=True) if simulated else frame.copy()
    for name in frame.select_dtypes("datetime"):
        if (frame[name].dropna() == frame[name].dropna().dt.normalize()).all():
            frame[name] = frame[name].dt.date
    if suffix == ".parquet":
        frame.to_parquet(file, index=False)
    elif suffix == ".csv":
        for name in frame.select_dtypes("str"):
            frame[name] = frame[name].map(spreadsheet_text, na_action="ignore")
        frame.to_csv(file, index=False)
    elif suffix == ".xlsx":
        if len(frame) > EXCEL_ROWS:
            raise CreditError(
                f"{len(frame):,} rows do not fit in a worksheet. Narrow them with --ticker or --start, or use .parquet."
            )
        with pd.ExcelWriter(file, "xlsxwriter") as book:
            # Left to itself, the writer makes formulas and links of some text.
            book.book.add_worksheet("data").add_write_handler(str, _write_text)
            frame.to_excel(book, sheet_name="data", index=False, freeze_panes=(1, 0))
    else:
        raise CreditError(f"{file}: end the name with .csv, .parquet or .xlsx.")


def _write_text(sheet: Any, row: int, column: int, text: str, *style: Any) -> Any:
    return sheet.write_string(row, column, text, *style) if text else None
