"""`credit export`: a table as CSV, Parquet or Excel, in which text never becomes a formula."""

from pathlib import Path
from typing import Any

import duckdb
import pandas as pd

from credit_dagster.errors import CreditError
from credit_dagster.home import Home
from credit_dagster.models.hindsight import fitted_through
from credit_dagster.text.plain_text import spreadsheet_text
from credit_dagster.warehouse.contracts import USERS_SCHEMA
from credit_dagster.warehouse.database import sql_text
from credit_dagster.warehouse.published import open_published, published_through

EXCEL_ROWS = 1_048_575
_OF_THE_DEFAULT_MODEL = {
    "date": "default_risk default_drivers relative_value bond_values facility_history allowance_history",
    "as_of": "latest latest_bonds",
    "": "portfolio_risk portfolio_losses portfolio_loss_shares allowance_movements stress_issuers cds_curves",
}
"""The marts that follow from it, by the column that dates their rows. Those with none are of the last day."""


def _dated_by(table: str) -> str | None:
    name = table.removeprefix("marts.")
    return next((column for column, tables in _OF_THE_DEFAULT_MODEL.items() if name in tables.split()), None)


def with_hindsight(frame: pd.DataFrame, table: str, home: Home) -> pd.DataFrame:
    """With a column that says whether each row's day is among those that the default model was fitted on."""
    if (column := _dated_by(table)) is None:
        return frame
    days = frame[column] if column else pd.Timestamp(published_through(home.published))
    return frame.assign(uses_hindsight=days <= pd.Timestamp(fitted_through()))


def export_all(home: Home, folder: Path) -> int:
    """Every mart and user's model, all from one publication. Returns the number of files."""
    mark = ", true AS is_simulated" * home.settings().simulated
    with open_published(home.published) as warehouse:
        tables = warehouse.execute(
            "SELECT table_schema, table_name FROM information_schema.tables "
            "WHERE table_catalog = current_database() AND table_schema IN ('marts', $users) ORDER BY ALL",
            users=USERS_SCHEMA,
        ).fetchall()
        folder.mkdir(parents=True, exist_ok=True)
        for schema, table in tables:
            file = folder / f"{schema}.{table}.parquet".removeprefix("marts.")
            marks = mark
            if (column := _dated_by(f"{schema}.{table}")) is not None:
                day = column or "(SELECT max(as_of) FROM marts.latest)"
                marks += f", {day} <= DATE '{fitted_through()}' AS uses_hindsight"
            warehouse.execute(
                f'COPY (SELECT *{marks} FROM {schema}."{table}") TO {sql_text(file)} (FORMAT parquet, COMPRESSION zstd)'
            )
    return len(tables)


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
            frame[name] = frame[name].astype("category").map(spreadsheet_text, na_action="ignore")
        flags = dict.fromkeys(frame.select_dtypes(["bool", "boolean"]), "str")
        duckdb.from_df(frame.astype(flags)).write_csv(str(file))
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
