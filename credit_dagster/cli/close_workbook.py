"""A close as a workbook. Its totals are formulas over its rows, so that an auditor can foot them."""

import json
from collections.abc import Sequence
from datetime import date
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import xlsxwriter
from xlsxwriter.utility import xl_col_to_name

from credit_dagster.cli.export import EXCEL_ROWS
from credit_dagster.errors import CreditError
from credit_dagster.home import Home
from credit_dagster.ingest.closes import close_file, tables_in
from credit_dagster.models.portfolio import ASSUMABLE, CAUSES
from credit_dagster.report.cautions import hindsight
from credit_dagster.text.formats import words
from credit_dagster.text.plain_text import SIMULATED
from credit_dagster.warehouse.contracts import contracts

_STAGES = (1, 2, 3)
_TOTALLED = ("drawn", "undrawn", "amount", "loss_12m", "loss_lifetime", "allowance", "overlay", "capital")
Formula = tuple[str, float]
"""With its value, for a reader that computes nothing."""


def export_close(home: Home, day: date | None, file: Path) -> date:
    """That of a day, or else the last. Returns its day."""
    days = sorted(path.stem for path in home.closes.glob("????-??-??.parquet"))
    if not days or (day and str(day) not in days):
        raise CreditError(
            f"there is no such close. `credit close DAY` makes one. Closed: {', '.join(days) or 'none'}."
        )
    if file.suffix.lower() != ".xlsx":
        raise CreditError(f"{file}: a close is a workbook, so end the name with .xlsx.")
    day = day or date.fromisoformat(days[-1])
    try:
        tables = {
            name: rows.to_pandas() for name, rows in tables_in(close_file(home, day).read_bytes()).items()
        }
    except (pa.ArrowException, OSError):
        raise CreditError(f"{close_file(home, day)}: it is damaged. Restore it from a backup.") from None
    if (
        max(len(tables.get("movements", ())), len(tables["raw.closed_facilities"]["exposure"].unique()))
        > EXCEL_ROWS
    ):
        raise CreditError("this close has more rows than a worksheet. Query raw.closed_facilities instead.")
    with (
        file.open("wb") as stream,
        xlsxwriter.Workbook(
            stream, {"strings_to_formulas": False, "strings_to_urls": False, "constant_memory": True}
        ) as book,
    ):
        _Writer(book, tables).write()
    return day


def _sum_of(sheet: str, rows: pd.DataFrame, column: str, **where: Any) -> Formula:
    """Over a sheet that holds `rows` under a header."""

    def cells(name: str) -> str:
        letter = xl_col_to_name(list(rows.columns).index(name))
        return f"{sheet}!${letter}$2:${letter}${len(rows) + 1}"

    conditions = "".join(f",{cells(name)},{json.dumps(value)}" for name, value in where.items())
    chosen = rows[rows[list(where)].eq(pd.Series(where)).all(axis=1)] if where else rows
    return f"={'SUMIFS' if where else 'SUM'}({cells(column)}{conditions})", float(chosen[column].sum())


class _Writer:
    def __init__(self, book: xlsxwriter.Workbook, tables: dict[str, pd.DataFrame]) -> None:
        self.book, self.tables, self.about = book, tables, tables["raw.closes"].iloc[0]
        self.bold, self.money, self.day = (
            book.add_format(style)
            for style in ({"bold": True}, {"num_format": "#,##0.00"}, {"num_format": "yyyy-mm-dd"})
        )
        every, self.settings = tables["raw.closed_facilities"], json.loads(self.about["settings"])
        self.scenarios = list(every["scenario"].unique())
        names = [name for name in contracts()["marts.portfolio_risk"].column_names if name != "scenario"]
        self.facilities = (
            every[every["scenario"] == "base"].reindex(columns=names).set_index("exposure", drop=False)
        )
        for scenario, rows in (
            every[every["scenario"] != "base"].set_index("exposure").groupby("scenario", sort=False)
        ):
            self.facilities[[f"stage, {scenario}", f"allowance, {scenario}"]] = rows.reindex(
                columns=["stage", "allowance"]
            )

    def sheet(self, name: str, rows: Sequence[Sequence[Any]], first_width: int = 34) -> None:
        """The first row is the header."""
        sheet = self.book.add_worksheet(name)
        sheet.set_column(0, 0, first_width)
        sheet.set_column(1, max(map(len, rows[:40])), 17)
        sheet.freeze_panes(1, 1)
        sheet.write_row(0, 0, rows[0], self.bold)
        for number, row in enumerate(rows[1:], 1):
            for column, cell in enumerate(row):
                if isinstance(cell, tuple):
                    sheet.write_formula(number, column, cell[0], self.money, cell[1])
                elif isinstance(cell, str):
                    sheet.write_string(number, column, cell)
                elif isinstance(cell, date):
                    sheet.write_datetime(number, column, cell, self.day)
                elif cell is not None and cell == cell:
                    sheet.write(number, column, cell)

    def frame(self, name: str, rows: pd.DataFrame) -> None:
        self.sheet(name, [list(rows.columns), *rows.to_numpy(object).tolist()], 17)

    def write(self) -> None:
        self.sheet("Summary", self._summary())
        self.frame("Facilities", self.facilities)
        self.sheet("Roll-forward", self._roll_forward())
        if "movements" in self.tables:
            self.frame("Movements", self.tables["movements"])
        self.sheet("Scenarios", self._scenarios())
        self.sheet("Assumptions", self._assumptions())
        self.frame("Files", self.tables["files"])

    def _total(self, column: str, **where: Any) -> Formula:
        return _sum_of("Facilities", self.facilities, column, **where)

    def _summary(self) -> list[list[Any]]:
        parts: dict[str, dict[str, Any]] = {f"Stage {stage}": {"stage": stage} for stage in _STAGES}
        parts["Total"] = {}
        parts |= {
            "Of which on the fallback, no figures": {"status": "unrated"},
            "Of which on the fallback, ended": {"status": "ended"},
        }
        unconverted = (
            self.facilities[self.facilities["status"] == "no_exchange_rate"]
            .groupby("currency")["local_allowance"]
            .sum()
        )
        return [
            [
                f"Close of {self.about['day']}",
                *(words(name).replace("Amount", "Exposure at default") for name in _TOTALLED),
            ],
            *([title, *(self._total(name, **where) for name in _TOTALLED)] for title, where in parts.items()),
            *(
                [f"Allowance left out, in {currency}, for want of a rate", total]
                for currency, total in unconverted.items()
            ),
            [],
            ["Currency", next(iter(self.facilities["reporting_currency"].dropna()), "The tape's own unit")],
            ["Tape as of", next(iter(self.facilities["as_of"].dropna()), "Undated")],
            ["Closed at, UTC", f"{self.about['closed_at']:%Y-%m-%d %H:%M}"],
            ["Release", self.about["release"]],
            [hindsight(self.about["day"])],
            [SIMULATED] if self.settings.get("simulated") else [],
        ]

    def _roll_forward(self) -> list[list[Any]]:
        if (moved := self.tables.get("movements")) is None:
            return [["This is the first close, so there is no earlier one to roll forward from."]]
        stages = [*({"stage": stage} for stage in _STAGES), {}]
        rows: list[list[Any]] = [
            [words(cause), *(_sum_of("Movements", moved, "amount", cause=cause, **where) for where in stages)]
            for cause in ("opening", *CAUSES)
        ]
        last, letters = len(rows) + 1, "BCDE"
        closing = [
            (f"=SUM({letter}2:{letter}{last})", sum(row[at][1] for row in rows))
            for at, letter in enumerate(letters, 1)
        ]
        reported = [self._total("allowance", **where) for where in stages]
        gaps = [
            (f"=ROUND({letter}{last + 1}-{letter}{last + 2},2)", round(a[1] - b[1], 2))
            for letter, a, b in zip(letters, closing, reported, strict=True)
        ]
        header = [f"Since {moved['since'].iloc[0]}", *(f"Stage {stage}" for stage in _STAGES), "Total"]
        return [header, *rows, ["Closing", *closing], ["By facility", *reported], ["Difference", *gaps]]

    def _scenarios(self) -> list[list[Any]]:
        shocks = ("weight", "equity", "volatility", "rates", "spreads")
        rows: list[list[Any]] = [["Scenario", "Allowance", *map(words, shocks)]]
        for name in self.scenarios:
            total = self._total("allowance" if name == "base" else f"allowance, {name}")
            rows.append(
                [name, total, *(self.settings["stress"].get(name, {}).get(shock) for shock in shocks)]
            )
        return rows

    def _assumptions(self) -> list[list[Any]]:
        assumed = self.facilities["assumed"].astype("string").fillna("")
        counts = [
            [
                f"Facilities with no {words(term).lower()} given",
                int(assumed.str.contains(rf"\b{term}\b").sum()),
            ]
            for term in ASSUMABLE
        ]
        sections = {name: self.settings[name] for name in ("portfolio", "default_risk", "data")}
        settings = [
            [f"{section}.{name}", value] for section, keys in sections.items() for name, value in keys.items()
        ]
        return [["Assumption", "Value"], *counts, [], *settings]
